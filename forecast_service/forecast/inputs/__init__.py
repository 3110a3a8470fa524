"""Stage 4: the solver's demands, turning shares and flow limits."""
