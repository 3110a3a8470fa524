"""Incidents from feeds, and message signs."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    with op.batch_alter_table("incidents", table_kwargs={"sqlite_autoincrement": True}) as incidents:
        for name in ("edge", "offset_m", "position_m", "lanes"):
            incidents.alter_column(name, nullable=True)
        for name in ("kind", "source", "source_id", "situation_id", "feed", "reason", "opposite_edge"):
            incidents.add_column(sa.Column(name, sa.Text()))
        incidents.add_column(sa.Column("opposite_offset_m", sa.Double()))
        incidents.add_column(sa.Column("lanes_open", sa.Integer()))
        incidents.add_column(sa.Column("updated_at", sa.BigInteger()))
        incidents.add_column(sa.Column("published_at", sa.BigInteger()))
        incidents.add_column(sa.Column("periods", sa.JSON()))
        incidents.add_column(sa.Column("location", sa.JSON()))
    op.create_index(op.f("ix_incidents_source"), "incidents", ["source", "source_id"], unique=True)
    op.create_table(
        "signs",
        sa.Column("sign", sa.Text(), nullable=False),
        sa.Column("place", sa.JSON(), nullable=False),
        sa.Column("to", sa.Text(), nullable=False),
        sa.Column("to_name", sa.Text(), nullable=False),
        sa.Column("template", sa.Text(), nullable=False),
        sa.Column("network_id", sa.Integer()),
        sa.Column("way", sa.JSON()),
        sa.PrimaryKeyConstraint("sign", name=op.f("pk_signs")),
    )
    op.create_table(
        "sign_messages",
        sa.Column("run_id", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        *(sa.Column(name, sa.Text(), nullable=False) for name in ("sign", "to", "text", "reason")),
        sa.Column("shown", sa.JSON(), nullable=False),
        sa.Column("edge", sa.Integer()),
        sa.Column("jam", sa.Integer()),
        *(
            sa.Column(name, sa.Double())
            for name in ("offset_m", "distance_to_tail_m", "travel_s", "travel_low_s", "travel_high_s")
        ),
        sa.ForeignKeyConstraint(
            ["run_id"], ["runs.id"], name=op.f("fk_sign_messages_run_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("run_id", "number", name=op.f("pk_sign_messages")),
    )
