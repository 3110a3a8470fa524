"""Blocks for the readings of days that are over.

`Database` packs the stored readings in the same transaction, once the tables are those that the code knows.
"""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.create_table(
        "reading_blocks",
        sa.Column("first_s", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("last_s", sa.BigInteger(), nullable=False),
        sa.Column("first_live_s", sa.BigInteger()),
        sa.Column("readings", sa.Integer(), nullable=False),
        sa.Column("parquet", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("first_s", name=op.f("pk_reading_blocks")),
    )
    op.create_index(op.f("ix_reading_blocks_first_live_s"), "reading_blocks", ["first_live_s"])
    if op.get_bind().dialect.name == "postgresql":  # it need not try to compress them again
        op.execute("ALTER TABLE reading_blocks ALTER COLUMN parquet SET STORAGE EXTERNAL")
