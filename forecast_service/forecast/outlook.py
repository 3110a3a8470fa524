"""What the detectors may read over the coming intervals: what followed similar moments, moved to today.

Each ensemble member takes one quantile of those speeds, at every detector and time. The members thus run from
a heavy day to a light one, and their median is the median of all the moments.
"""

from typing import NamedTuple

import numpy as np

from forecast_service.forecast.gaps import fill_gaps
from forecast_service.forecast.history import History, Moments
from forecast_service.forecast.present import Present
from ingest.arrays import Floats
from ingest.detectors.grid import STEP_S

_FADE_S = 3600.0
# Some offsets last and some vanish. The moments take these multiples of the fading time in turn.
_FADE_SPREAD = np.array([1, 2, 1 / 2, 4, 1 / 4])
_BAND = 0.08  # a member's speed is the mean over this much probability on each side of its quantile
_CRAWL_MPS = 2.0


class Outlook(NamedTuple):
    """Step 0 is the present. NaN where a detector gives nothing."""

    speed_mps: Floats
    """By step, member and detector."""
    flow_vps: Floats
    """By step and detector."""


def member_quantiles(members: int) -> Floats:
    """The first and the last member bound the central 80%."""
    return np.linspace(0.1, 0.9, members) if members > 1 else np.array([0.5])


def look_ahead(history: History, present: Present, moments: Moments, steps: int, members: int) -> Outlook:
    """A detector that has no history is expected to stay as it is."""
    detectors = np.arange(moments.row.shape[1])
    speeds, flows = np.empty((steps + 1, members, len(detectors))), np.empty((steps + 1, len(detectors)))
    speed, flow = np.tile(present.speed_mps[-1], (members, 1)), present.flow_vps.mean(axis=0)
    fastest = np.fmax(np.nanmax(history.speed_mps[moments.row, detectors], axis=0, initial=0), speed[0])
    fade_s = _FADE_S * np.resize(_FADE_SPREAD, len(moments.row))[:, None]
    for step in range(steps + 1):
        rows = history.rows_after(moments.row, step)
        then = history.speed_mps[rows, detectors]
        if step > 1:  # with half its neighbours in time: that day's stop-and-go waves will not recur
            beside = sum(
                history.speed_mps[history.rows_after(moments.row, step + k), detectors] for k in (-1, 1)
            )
            then = _or(then / 2 + beside / 4, then)
        moved = then + moments.speed_offset_mps * np.exp(-step * STEP_S / fade_s)
        moved = np.clip(moved, np.minimum(_CRAWL_MPS, then), np.fmax(fastest, then))
        quantiles = member_quantiles(members) if step else np.full(members, 0.5)
        speeds[step] = speed = _or(_quantiles(moved, moments.weight, quantiles), speed)
        moved = history.flow_vps[rows, detectors] + moments.flow_offset_vps * np.exp(-step * STEP_S / _FADE_S)
        flows[step] = flow = _or(np.maximum(_mean(moved, moments.weight), 0), flow)
    speeds[0] = _or(present.speed_mps[-1], speeds[0])
    return Outlook(fill_gaps(history.model, speeds, present.observed), flows)


def _or(values: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isfinite(values), values, otherwise)


def _normalized(values: Floats, weight: Floats) -> Floats:
    weight = np.where(np.isfinite(values), weight, 0)
    total = weight.sum(axis=0)
    return np.asarray(weight / np.where(total > 0, total, np.nan))


def _mean(values: Floats, weight: Floats) -> Floats:
    return np.asarray((np.nan_to_num(values) * _normalized(values, weight)).sum(axis=0))


def _quantiles(values: Floats, weight: Floats, quantiles: Floats) -> Floats:
    """By quantile and column; NaN for a column with no value."""
    order = np.argsort(values, axis=0)
    weight = np.take_along_axis(_normalized(values, weight), order, axis=0)
    top = np.cumsum(weight, axis=0)
    low, high = (quantiles - _BAND)[:, None, None], (quantiles + _BAND)[:, None, None]
    overlap = np.maximum(np.minimum(top, high) - np.maximum(top - weight, low), 0)
    ordered = np.nan_to_num(np.take_along_axis(values, order, axis=0))
    return np.asarray((overlap * ordered).sum(axis=1) / (2 * _BAND))
