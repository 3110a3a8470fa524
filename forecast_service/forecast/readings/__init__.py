"""Stage 1: the latest readings, as a forecast may see them."""
