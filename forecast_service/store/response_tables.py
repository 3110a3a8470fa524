"""The table of response plans."""

from sqlalchemy import JSON, Table

from forecast_service.store.incident_tables import incidents
from forecast_service.store.tables import metadata, part_of, required

# The newest answer of `respond` for each incident, as its --json prints it.
responses = Table("responses", metadata, *part_of(incidents.name), *required(JSON, "summary"))
