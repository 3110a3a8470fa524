"""What counts as a jam."""

LULL_MIN = 10  # road that is jammed again within this time stays in its jam
MEMORY_MIN = 30  # a jam that is back within this time has its old number
