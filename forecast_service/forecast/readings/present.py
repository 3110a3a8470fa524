"""The latest readings, as the forecast may see them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from forecast_service.forecast.road.model import Model
from ingest.arrays import Floats, Ints
from ingest.calibration.estimate import believable
from ingest.detectors.grid import STEP_S, Grid, epoch_seconds, to_grid
from ingest.detectors.health import screen

LOOK_BACK_S = 65 * 60  # long enough to tell a stuck detector
FRESH_S = 20 * 60  # a reading whose interval ended longer ago says nothing of the present
ROWS = 3


class Present(NamedTuple):
    """Speeds and whole-road flows of the last three intervals, oldest first, by detector.

    A late detector's last value stands in for what it has yet to send. A dead or faulty one has NaN.
    """

    at_s: int
    speed_mps: Floats
    flow_vps: Floats
    observed: Floats
    """By detector: the share of its recent readings that was measured rather than imputed."""
    overdue_s: Floats
    """By detector: how long its next reading has been due, to five minutes; inf if it has no recent one."""


def unobserved(at_s: int, detectors: int) -> Present:
    """A moment of which only the calendar is known."""
    nothing = np.full((ROWS, detectors), np.nan)
    return Present(at_s, nothing, nothing, np.ones(detectors), np.full(detectors, np.inf))


def ended_by(readings: pd.DataFrame, at_s: int) -> pd.DataFrame:
    """The readings whose interval had ended at that time."""
    return readings[epoch_seconds(readings.timestamp) + readings.interval_s.to_numpy() <= at_s]


def believed_grid(model: Model, readings: pd.DataFrame, at_s: int) -> Grid:
    """What is believed of the readings that had ended. Its times count from `at_s`, where one ends."""
    readings, shift_s = ended_by(readings, at_s), -at_s % STEP_S
    if shift_s:
        readings = readings.assign(timestamp=readings.timestamp + pd.Timedelta(seconds=shift_s))
    grid = to_grid(readings, pd.Index(model.detectors.detector))
    grid = believable(screen(grid, model.detectors, model.network), model.verdicts)
    return replace(grid, ends_s=grid.ends_s - at_s - shift_s)


def observe(model: Model, readings: pd.DataFrame, at_s: int) -> Present:
    """Nothing later than `at_s` gets past this function, whatever `readings` holds."""
    readings = ended_by(readings[epoch_seconds(readings.timestamp) >= at_s - LOOK_BACK_S], at_s)
    grid = believed_grid(model, readings, at_s)
    age_s = -grid.ends_s
    known = np.isfinite(grid.speed_mps) | np.isfinite(grid.flow_vps)
    newest_s = np.where(known, age_s[:, None], np.inf).min(axis=0, initial=np.inf)
    interval_s = readings.groupby("detector").interval_s.last().reindex(model.detectors.detector).to_numpy()
    overdue_s = np.where(newest_s <= FRESH_S, newest_s - np.fmax(interval_s, STEP_S), np.inf)
    observed = (grid.observed * known).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    return Present(at_s, _latest(grid.speed_mps, age_s), _latest(grid.flow_vps, age_s), observed, overdue_s)


def _latest(values: Floats, age_s: Ints) -> Floats:
    rows = np.full((ROWS, values.shape[1]), np.nan)
    for row, ago_s in enumerate(range((ROWS - 1) * STEP_S, -1, -STEP_S)):
        for known in values[(age_s >= ago_s) & (age_s <= ago_s + FRESH_S)]:
            rows[row] = np.where(np.isfinite(known), known, rows[row])
    for row in range(ROWS - 2, -1, -1):
        rows[row] = np.where(np.isfinite(rows[row]) & np.isfinite(rows[-1]), rows[row], rows[row + 1])
    return rows
