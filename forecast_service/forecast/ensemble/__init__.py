"""Stage 5: the particle solver's run of every ensemble member."""
