"""Reported incidents in the database."""

from typing import Any

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store.frames import insert_row, select_frame
from forecast_service.store.incident_tables import incidents

_INCIDENTS = incidents.c


def save_incident(connection: Connection, **values: Any) -> int:
    return insert_row(connection, incidents, **values)


def load_incidents(
    connection: Connection, *, incident_id: int | None = None, open_at_s: int | None = None
) -> pd.DataFrame:
    """Newest first. An open one has neither ended by then nor been cleared, and may have yet to start."""
    query = sa.select(incidents).order_by(_INCIDENTS.id.desc())
    if incident_id is not None:
        query = query.where(_INCIDENTS.id == incident_id)
    if open_at_s is not None:
        lasts = _INCIDENTS.ends_at.is_(None) | (_INCIDENTS.ends_at > open_at_s)
        query = query.where(lasts, _INCIDENTS.cleared_at.is_(None))
    return select_frame(connection, query)


def clear_incident(connection: Connection, incident_id: int, now_s: int) -> None:
    """Clearing it again changes nothing."""
    wanted = _INCIDENTS.id == incident_id, _INCIDENTS.cleared_at.is_(None)
    connection.execute(incidents.update().where(*wanted).values(cleared_at=now_s))


def prune_incidents(connection: Connection, before_s: int) -> int:
    """Delete those that had ended or been cleared by then, and count them."""
    over = (_INCIDENTS.ends_at < before_s) | (_INCIDENTS.cleared_at < before_s)
    return connection.execute(incidents.delete().where(over)).rowcount
