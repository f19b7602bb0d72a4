"""Many plants' history in plain rows, for a utility's own SQL.

Plants on older releases go on writing here, so later revisions may only add tables, indexes, and
columns that have a default.
"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "points",
        sa.Column("id", sa.Integer, sa.Identity(), primary_key=True),
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("units", sa.Text, nullable=False),
        sa.Column("description", sa.Text, nullable=False),
        sa.UniqueConstraint("plant", "name"),
    )
    op.create_table(
        "samples",
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("value", sa.Double),
        sa.Column("point", sa.Integer, nullable=False),
        sa.Column("status", sa.SmallInteger, nullable=False),
    )
    op.create_index("samples_by_point", "samples", ["point", "time"])
    op.create_table(
        "events",
        sa.Column("plant", sa.Text, nullable=False),
        sa.Column("time", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("owner", sa.Text, nullable=False),
        sa.Column("source", sa.Text, nullable=False),
        sa.Column("message", sa.Text, nullable=False),
        sa.Column("severity", sa.Integer, nullable=False),
        sa.Column("user_name", sa.Text, nullable=False),
        sa.Column("data", JSONB, nullable=False),
    )
    op.create_index("events_by_plant", "events", ["plant", "time"])
    op.create_table(
        "received",
        sa.Column("plant", sa.Text, primary_key=True),
        sa.Column("stream", sa.Text, primary_key=True),
        sa.Column("run", sa.BigInteger, primary_key=True),
        sa.Column("last_id", sa.BigInteger, nullable=False),
    )
