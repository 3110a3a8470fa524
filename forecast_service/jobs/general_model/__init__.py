"""Trains the general model that ships with the package, from measured corridors."""
