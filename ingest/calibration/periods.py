"""Time of day and day type: the half hours of a weekday, then those of a weekend day."""

import numpy as np
import pandas as pd

from ingest.arrays import Bools, Ints

PERIOD_S = 1800
DAY_S = 86_400
PERIODS_A_DAY = DAY_S // PERIOD_S
ALL = -1  # the mean over every period


def local_clock(times_s: Ints, timezone: str) -> tuple[Ints, Bools]:
    """The local seconds since midnight, and whether it is a weekend."""
    local = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(timezone).tz_localize(None)
    local_s = local.to_numpy("datetime64[s]").astype(np.int64)
    return local_s % DAY_S, (local_s // DAY_S + 3) % 7 >= 5  # 1970 began on a Thursday


def period_of(times_s: Ints, timezone: str) -> Ints:
    clock_s, weekend = local_clock(times_s, timezone)
    return np.asarray(clock_s // PERIOD_S + weekend * PERIODS_A_DAY)


def period_name(period: int) -> str:
    """Such as "weekday 07:30", after the period's start."""
    if period == ALL:
        return "all"
    weekend, half_hour = divmod(period, PERIODS_A_DAY)
    hour, minute = divmod(half_hour * PERIOD_S // 60, 60)
    return f"{'weekend' if weekend else 'weekday'} {hour:02}:{minute:02}"
