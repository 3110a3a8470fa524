"""The forecast-service program."""
