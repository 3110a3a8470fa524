"""What calibration finds of bottlenecks and of drivers' response to queues."""

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    pass
