"""The bottlenecks command: where queues start in the readings, how often, and what they cost."""
