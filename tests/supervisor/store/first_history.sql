-- Format 0001 as users have it on disk. Never edit this file: add one for each new format.
CREATE TABLE alembic_version (
    version_num VARCHAR(32) NOT NULL, CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO alembic_version VALUES ('0001');
CREATE TABLE points (
    id INTEGER NOT NULL, name TEXT NOT NULL, type TEXT NOT NULL, units TEXT NOT NULL,
    description TEXT NOT NULL, PRIMARY KEY (id), UNIQUE (name)
);
CREATE TABLE log (
    id INTEGER NOT NULL, run BIGINT NOT NULL, last_ms BIGINT NOT NULL, data BLOB NOT NULL,
    PRIMARY KEY (id)
);
CREATE TABLE packed (log_id INTEGER NOT NULL);
CREATE TABLE chunks (
    id INTEGER NOT NULL, point INTEGER NOT NULL, step_s INTEGER NOT NULL, first_ms BIGINT NOT NULL,
    last_ms BIGINT NOT NULL, good INTEGER NOT NULL, other INTEGER NOT NULL, mean DOUBLE, low DOUBLE,
    high DOUBLE, data BLOB NOT NULL, PRIMARY KEY (id)
);
CREATE INDEX chunks_by_point ON chunks (point, first_ms, last_ms);
CREATE INDEX chunks_by_age ON chunks (step_s, first_ms);
INSERT INTO points VALUES (1, 'Retired', 'float', '', ''), (2, 'DO', 'float', 'mg/L', 'Oxygen');
INSERT INTO packed VALUES (4);
INSERT INTO log VALUES (5, 77, 1775001604000,
    x'789cdbf142829bf94f38c37f3786ff7319fe3332fc67802274c023a4e4e0e0c0c0c4c0c4c40817040017650aff');
INSERT INTO chunks VALUES (1, 2, 3600, 1774828800000, 1774828800000, 3000, 600, 1.25, 0.5, 2.0,
    x'789c63f0e0b299cbc800055fec21f40328cde0b0839b81218209c802006cec04dc');
INSERT INTO chunks VALUES (2, 2, 60, 1774915200000, 1774915260000, 60, 60, 2.25, 2.0, 3.0,
    x'789c634858f2ca80c191612e0323033a60fae1508f2280c6e700f26d601c18831b00abe708b0');
INSERT INTO chunks VALUES (3, 2, 0, 1775001600000, 1775001602001, 2, 1, 0.2, 0.1, 0.3,
    x'789c6378f1928199399c81c18d81612e0303230314cc62309e898a76ca5cb63f60cfc0c70000fc740ad0');
