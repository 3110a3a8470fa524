"""What a forecast says."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from forecast_service.forecast.road.speeds import Speeds


class JamTables(NamedTuple):
    """The tables of a `Forecast`, in its order."""

    jams: pd.DataFrame
    fronts: pd.DataFrame
    arrivals: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Forecast:
    """In the tables, `minute` counts from the issue time. `lacked` says what data was missing."""

    issued_s: int
    horizon_min: int
    members: int
    jams: pd.DataFrame
    fronts: pd.DataFrame
    arrivals: pd.DataFrame
    speeds: Speeds
    lacked: list[str]
    balance_error: float
    solve_seconds: float
