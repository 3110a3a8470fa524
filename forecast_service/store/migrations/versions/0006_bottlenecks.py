"""Each bottleneck's capacity before breakdown, and its queue discharge after."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.add_column("calibrated_edges", sa.Column("breakdown_vps", sa.Double))
    op.add_column("calibrated_edges", sa.Column("discharge_vps", sa.Double))
    op.add_column("calibrated_edges", sa.Column("discharge_source", sa.Text))
