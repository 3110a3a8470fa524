"""Windows of time that count only the days that have readings, so that a gap costs no history."""

import math
from datetime import datetime, time
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from sqlalchemy import Connection

from forecast_service.store import tables
from ingest.calibration.periods import DAY_S
from ingest.times import local

_TIME = tables.readings.c.timestamp


def window_start_s(
    connection: Connection, end_s: int, days: float, timezone: str, *which: sa.ColumnElement[bool]
) -> int:
    """Go back `days` from `end_s`, and a day more for each local day without such readings on the way."""
    if math.isinf(days):
        return 0
    newest = sa.select(_TIME).where(*which).order_by(_TIME.desc()).limit(1)
    day, empty_days = local(end_s, timezone).date(), 0
    for _ in range(math.ceil(days)):
        midnight_s = int(datetime.combine(day, time(), ZoneInfo(timezone)).timestamp())
        earlier_s = connection.scalar(newest.where(midnight_s > _TIME))
        if earlier_s is None:
            return 0
        earlier = local(earlier_s, timezone).date()
        day, empty_days = earlier, empty_days + (day - earlier).days - 1
    return max(int(end_s - (days + empty_days) * DAY_S), 0)
