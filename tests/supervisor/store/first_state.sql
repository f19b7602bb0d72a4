-- Format 0001 as users have it on disk. Never edit this file: add one for each new format.
CREATE TABLE alembic_version (
    version_num VARCHAR(32) NOT NULL, CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO alembic_version VALUES ('0001');
CREATE TABLE state ("key" TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY ("key"));
CREATE TABLE events (
    id INTEGER NOT NULL, run BIGINT NOT NULL, time_ms BIGINT NOT NULL, kind TEXT NOT NULL,
    owner TEXT NOT NULL, source TEXT NOT NULL, message TEXT NOT NULL, severity INTEGER NOT NULL,
    user TEXT NOT NULL, data TEXT NOT NULL, PRIMARY KEY (id)
);
CREATE INDEX events_by_time ON events (time_ms);
INSERT INTO state VALUES ('SBR1.Mode', '2');
INSERT INTO events VALUES
    (1, 77, 1775001600250, 'audit', 'SBR1', 'SBR1.Mode', 'To Auto', 100, 'operator', '{"old": 0.0, "new": 2.0}');
