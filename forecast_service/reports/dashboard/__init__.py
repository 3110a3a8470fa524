"""What the dashboard draws, as compact columns: the roads, the traffic on them, and the jams in words."""
