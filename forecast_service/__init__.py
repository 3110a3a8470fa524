"""Forecasts of freeway jams."""
