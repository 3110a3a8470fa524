"""The closure-windows command: in which hours lanes can be closed without too long a queue."""
