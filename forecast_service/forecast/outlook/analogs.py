"""What the detectors may read over the coming intervals: what followed similar moments, moved to today.

Each ensemble member takes one quantile of those speeds, at every detector and time. The members thus run from
a heavy day to a light one, and their median is the median of all the moments. With `vary_flows` their flows
differ too: by one factor for all detectors, since the gaps between separate quantiles would go to ramps.
"""

from typing import NamedTuple

import numpy as np

from forecast_service.forecast.outlook.history import History, Moments
from forecast_service.forecast.readings.present import Present, unobserved
from forecast_service.forecast.state.gaps import fill_gaps
from ingest.arrays import Floats
from ingest.detectors.grid import STEP_S

_FADE_S = 3600.0
# Some offsets last and some vanish. The moments take these multiples of the fading time in turn.
_FADE_SPREAD = np.array([1, 2, 1 / 2, 4, 1 / 4])
_BAND = 0.08  # a member's speed is the mean over this much probability on each side of its quantile
_CRAWL_MPS = 2.0
_QUIET_LOADS = (0.7, 0.85)
_LOAD_RANGE = (0.5, 1.5)  # a ratio of a few vehicles at night can be anything
_FIRST_LEG, _LEG = 72, 36  # steps


class Outlook(NamedTuple):
    """Step 0 is the present. NaN where a detector gives nothing."""

    speed_mps: Floats
    """By step, member and detector."""
    flow_vps: Floats
    """By step and detector."""
    load: Floats
    """By step and member: a factor on the flows."""


def member_quantiles(members: int) -> Floats:
    """The first and the last member bound the central 80%."""
    return np.linspace(0.1, 0.9, members) if members > 1 else np.array([0.5])


def look_ahead(
    history: History,
    present: Present,
    moments: Moments,
    steps: int,
    members: int,
    *,
    vary_flows: bool = False,
) -> Outlook:
    """After six hours today says nothing more, and the moments are chosen anew by the calendar.

    So a Thursday runs into a Friday, where some of its own moments would run into a Saturday.
    """
    speeds, flows, loads = _leg(history, present, moments, min(steps, _FIRST_LEG), members, vary_flows)
    while (done := len(flows) - 1) < steps:
        later = unobserved(present.at_s + done * STEP_S, len(flows[0]))
        leg = speeds[-1:] * 2, flows[-1:] * 2, loads[-1:] * 2
        if history.serves(later):
            leg = _leg(history, later, history.nearest(later), min(steps - done, _LEG), members, vary_flows)
        for so_far, new in zip((speeds, flows, loads), leg, strict=True):
            for values in new[1:]:  # the same detectors must give values throughout
                so_far.append(np.where(np.isfinite(values + so_far[-1]), values, so_far[-1]))
    filled = fill_gaps(history.model, np.array(speeds), present.observed)
    return Outlook(filled, np.array(flows), np.array(loads))


def _leg(
    history: History, present: Present, moments: Moments, steps: int, members: int, vary_flows: bool
) -> tuple[list[Floats], list[Floats], list[Floats]]:
    """Speeds, flows and loads by step. A detector that has no history is expected to stay as it is."""
    now, flow = present.speed_mps[-1], present.flow_vps.mean(axis=0)
    # Far less traffic than history knows, as on a holiday, will not make history's queues.
    quiet = np.interp(moments.load, _QUIET_LOADS, [1, 0])
    speed = _or(now, _quantiles(_speeds_after(history, moments, now, 0), moments.weight, np.array([0.5])))
    speeds, flows = [np.repeat(speed, members, axis=0)], []
    for step in range(1, steps + 1):
        moved = _speeds_after(history, moments, now, step)
        moved += quiet * np.maximum(speed - moved, 0)
        speeds.append(_or(_quantiles(moved, moments.weight, member_quantiles(members)), speeds[-1]))
    loads, passed = [np.ones(members)] * (steps + 1), np.zeros(moments.weight.shape)
    for step in range(steps + 1):
        then = np.take_along_axis(history.flow_vps, history.rows_after(moments.row, step), axis=0)
        moved = then + moments.flow_offset_vps * np.exp(-step * STEP_S / _FADE_S)
        moved += quiet * (then * moments.load - moved)
        flow = _or(np.maximum(_mean(moved, moments.weight), 0), flow)
        flows.append(flow)
        if vary_flows and step:
            passed += _or(np.maximum(moved, 0), flow)
            loads[step] = _loads(passed, moments.weight, members)
    return speeds, flows, loads


def _loads(passed: Floats, weight: Floats, members: int) -> Floats:
    """Heaviest first, over the middle member's. `passed` sums the flows so far, by moment and detector."""
    total = np.nansum(_quantiles(passed, weight, member_quantiles(members)[::-1]), axis=1)
    middle = total[members // 2]
    return np.asarray(np.clip(total / middle, *_LOAD_RANGE)) if middle > 0 else np.ones(members)


def _speeds_after(history: History, moments: Moments, now_mps: Floats, step: int) -> Floats:
    """By moment and detector: what followed then, plus what is left of today's offset."""

    def then(step: int) -> Floats:
        return np.take_along_axis(history.speed_mps, history.rows_after(moments.row, step), axis=0)

    speed = then(step)
    if step > 1:  # with half its neighbours in time: that day's stop-and-go waves will not recur
        speed = _or(speed / 2 + (then(step - 1) + then(step + 1)) / 4, speed)
    fade_s = _FADE_S * np.resize(_FADE_SPREAD, len(speed))[:, None]
    moved = speed + moments.speed_offset_mps * np.exp(-step * STEP_S / fade_s)
    fastest = np.fmax(np.nanmax(then(0), axis=0, initial=0), now_mps)
    return np.asarray(np.clip(moved, np.minimum(_CRAWL_MPS, speed), np.fmax(fastest, speed)))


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
