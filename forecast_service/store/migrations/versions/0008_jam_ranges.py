"""The range of a jam's clearing time, and the conditions that alerts have been raised for."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("jams", sa.Column("clears_earliest_minute", sa.Integer()))
    op.add_column("jams", sa.Column("clears_latest_minute", sa.Integer()))
    op.add_column("jams", sa.Column("clears_probability", sa.Double()))
    op.add_column("jams", sa.Column("reported", sa.Boolean()))
    with op.batch_alter_table("alerts") as alerts:
        alerts.drop_constraint(op.f("pk_alerts"), type_="primary")
        alerts.create_primary_key(op.f("pk_alerts"), ["rule", "jam", "run_id"])
    op.create_table(
        "conditions",
        sa.Column("rule", sa.Text(), nullable=False),
        sa.Column("jam", sa.Integer(), nullable=False),
        sa.Column("network_id", sa.Integer(), nullable=False),
        sa.Column("met_at", sa.BigInteger(), nullable=False),
        sa.Column("from_m", sa.Double()),
        sa.Column("to_m", sa.Double()),
        sa.PrimaryKeyConstraint("rule", "jam", name=op.f("pk_conditions")),
    )
    # A jam that stands during the upgrade, and has had its alert, does not get another.
    op.execute(
        """INSERT INTO conditions (rule, jam, network_id, met_at)
        SELECT a.rule, a.jam, r.network_id, r.issued_at
        FROM alerts a JOIN jams j ON j.jam = a.jam JOIN runs r ON r.id = j.run_id
        WHERE r.id = (SELECT max(id) FROM runs)"""
    )
