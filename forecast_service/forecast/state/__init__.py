"""Stage 2: the traffic on the road now."""
