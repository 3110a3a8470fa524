"""Views for other programs. No table changes: `store/views.py` makes the views after every upgrade."""

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    pass
