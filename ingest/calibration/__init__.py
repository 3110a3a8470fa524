"""Flux parameters, turning shares, merging shares and entry demand from past readings."""
