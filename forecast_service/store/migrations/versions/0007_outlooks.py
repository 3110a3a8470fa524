"""The learned outlook of a calibration."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "outlook_trees",
        sa.Column("calibration_id", sa.Integer(), nullable=False),
        sa.Column("general_checksum", sa.BigInteger(), nullable=False),
        sa.Column("trees", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["calibration_id"],
            ["calibrations.id"],
            name=op.f("fk_outlook_trees_calibration_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("calibration_id", name=op.f("pk_outlook_trees")),
    )
