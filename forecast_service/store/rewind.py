"""Turning a database back to an earlier time, for a replay that starts again."""

from sqlalchemy import Connection

from forecast_service.store import run_tables
from forecast_service.store.incident_tables import incidents
from forecast_service.store.worker_tables import scores


def rewind(connection: Connection, to_s: int) -> None:
    """Delete the runs issued after then, and all scores and incidents. Readings and calibrations stay."""
    connection.execute(scores.delete())
    connection.execute(incidents.delete())
    connection.execute(run_tables.runs.delete().where(run_tables.runs.c.issued_at > to_s))
