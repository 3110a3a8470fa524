"""The readings of one detector."""

import pandas as pd
import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import tables
from forecast_service.store.frames import select_frame

_READINGS = tables.readings.c


def load_detector_readings(
    connection: Connection, detector_id: int, from_s: int, until_s: int
) -> pd.DataFrame:
    """Those that start and end in that span, oldest first. All detectors' rows of the span are scanned."""
    query = sa.select(tables.readings).where(
        _READINGS.detector_id == detector_id,
        _READINGS.timestamp.between(from_s, until_s),
        _READINGS.timestamp + _READINGS.interval_s <= until_s,
    )
    return select_frame(connection, query.order_by(_READINGS.timestamp))
