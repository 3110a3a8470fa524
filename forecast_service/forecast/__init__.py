"""Readings to state, to inputs, to a run, to jam fronts. No database and no clock."""
