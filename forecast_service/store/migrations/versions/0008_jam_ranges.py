"""The range of a jam's clearing time, and alerts that last."""

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    pass
