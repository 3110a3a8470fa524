"""A nightly calibration takes the place of the stored one only if it rests on as much history."""

import numpy as np
import pandas as pd

from forecast_service.store.calibrations import load_calibration, load_history
from forecast_service.store.coverages import Coverage, load_coverage, predecessor_id, save_coverage
from forecast_service.store.database import Connection
from ingest.arrays import Ints
from ingest.detectors.grid import STEP_S, Grid

# A full window holds a little more on one night and a little less on the next.
_AS_MUCH = 0.9


class LessHistoryError(Exception):
    """The new calibration must not be kept."""


def check_successor(connection: Connection, calibration_id: int, history: Grid, *, now_s: int) -> None:
    """Refuse a calibration that was just saved if its `history` falls short of its predecessor's.

    The better of the two coverages is handed on, so that a small loss each night cannot add up.
    """
    reporting = _reporting(history)
    best = _coverage(reporting)
    if (before_id := predecessor_id(connection, calibration_id, now_s)) is not None:
        required = load_coverage(connection, before_id) or _stored_coverage(connection, before_id)
        intervals = _intervals(reporting, required.detectors)
        if intervals < _AS_MUCH * required.intervals:
            raise LessHistoryError(
                f"Calibration {before_id} stays: a new one would rest on {_hours(intervals)} hours of "
                f"readings, against {_hours(required.intervals)}. To replace it anyway, run `calibrate`."
            )
        best = max(best, required, key=lambda coverage: coverage.detectors * coverage.intervals)
    save_coverage(connection, calibration_id, best)


def _stored_coverage(connection: Connection, calibration_id: int) -> Coverage:
    detectors = pd.Index(load_calibration(connection, calibration_id).detectors.detector)
    hours = (load_history(connection, calibration_id, detectors, [hour]) for hour in range(24))
    return _coverage(np.concatenate([_reporting(history) for history in hours]))


def _reporting(history: Grid) -> Ints:
    """Count the detectors that have a valid reading in each interval."""
    return np.asarray((np.isfinite(history.flow_vps) | np.isfinite(history.speed_mps)).sum(axis=1))


def _coverage(reporting: Ints) -> Coverage:
    usual = int(np.median(reporting[reporting > 0])) if reporting.any() else 0
    return Coverage(usual, _intervals(reporting, usual))


def _intervals(reporting: Ints, detectors: int) -> int:
    return int(np.count_nonzero(reporting >= max(detectors / 2, 1)))


def _hours(intervals: int) -> str:
    return f"{intervals * STEP_S / 3600:,.1f}"
