"""Which readings came from a live feed, and how much history the worker's calibrations must have.

The origin of the readings that are stored already is unknown, so they count as imported by hand.
"""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("readings", sa.Column("live", sa.Boolean()))  # neither engine rewrites a row for this
    # Files that were given up for a fault of the machine get another try.
    op.execute("DELETE FROM feed_files WHERE error LIKE '%cannot be read: %'")
    op.create_table(
        "live_times",
        sa.Column("timestamp", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("timestamp", name=op.f("pk_live_times")),
    )
    op.create_table(
        "coverages",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("detectors", sa.Integer(), nullable=False),
        sa.Column("intervals", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"],
            ["calibrations.id"],
            name=op.f("fk_coverages_calibration_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_coverages")),
    )
