"""Maps and detector files to plain tables. Internal: the public API is `forecast_service`."""
