"""The calibrated road that every stage works on."""
