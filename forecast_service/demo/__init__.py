"""A made-up network with simulated readings."""
