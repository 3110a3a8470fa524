"""Past moments at this time of day, and how near each is to the present around each detector."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from forecast_service.forecast.readings.present import ROWS, Present
from forecast_service.forecast.road.model import Model
from ingest.arrays import Bools, Floats, Ints, spread
from ingest.calibration.periods import DAY_S, local_clock
from ingest.detectors.grid import STEP_S, Grid

WINDOW_S = 3600  # each way around this time of day
_NEAREST = 50
_BRIDGED_ROWS = 3
_NEIGHBOURHOOD_M = 10_000.0
# Distances are in m/s of mean speed difference. These weigh the other differences against that.
_EARLIER_SPEED = 0.3
_TREND = 0.7
_OWN_SPEED = 0.15
_FLOW_MPS = 25.0  # for a difference of the whole capacity
_CLOCK_MPS = 0.22 / STEP_S
_DAY_TYPE_MPS = 1.5
_STEADYING = 0.25  # the weight of the ten minutes before in today's offset
_BANDWIDTH = 0.4  # of the mean distance of the nearest


class Moments(NamedTuple):
    """For each detector, its nearest past moments. Arrays are by moment and detector."""

    row: Ints
    weight: Floats
    speed_offset_mps: Floats
    """Today less then. For a detector that is dead today, its neighbours' offset."""
    flow_offset_vps: Floats
    load: Floats
    """By detector: the flow of the free traffic around it, over that of its moments."""


@dataclass(frozen=True, eq=False)
class History:
    """The believable readings of a calibration, with a column for each detector of the model."""

    model: Model
    grid: Grid

    @cached_property
    def speed_mps(self) -> Floats:
        """With short gaps bridged, and a last row of NaN for times that are absent."""
        return self._bridged(self.grid.speed_mps)

    @cached_property
    def flow_vps(self) -> Floats:
        return self._bridged(self.grid.flow_vps)

    @cached_property
    def _clock(self) -> tuple[Ints, Bools]:
        return local_clock(self.grid.ends_s, self.model.network.timezone)

    @cached_property
    def _neighbourhood(self) -> sparse.csr_array:
        """Weights that fall with the distance along the carriageway."""
        place_m = self.model.sites.place_m
        order = np.argsort(place_m)
        low, high = (np.searchsorted(place_m[order], place_m + k * _NEIGHBOURHOOD_M) for k in (-3, 3))
        row, rank = spread(high - low)
        column = order[low[row] + rank]
        weight = np.exp(-np.abs(place_m[row] - place_m[column]) / _NEIGHBOURHOOD_M)
        return sparse.csr_array((weight, (row, column)), shape=(len(order), len(order)))

    def rows_after(self, rows: Ints, steps: int) -> Ints:
        """The rows so many intervals later; −1 where there is none."""
        ends_s = self.grid.ends_s
        wanted_s = ends_s[rows] + steps * STEP_S
        found = np.minimum(np.searchsorted(ends_s, wanted_s), len(ends_s) - 1)
        return np.where(ends_s[found] == wanted_s, found, -1)

    def candidates(self, at_s: int) -> tuple[Ints, Floats]:
        """The rows near this time of day on earlier days, and their distance by the calendar alone."""
        clock_s, weekend = self._clock
        now_s, now_weekend = local_clock(np.array([at_s]), self.model.network.timezone)
        apart_s = np.abs((clock_s - now_s + DAY_S // 2) % DAY_S - DAY_S // 2)
        rows = np.flatnonzero((apart_s <= WINDOW_S) & (self.grid.ends_s < at_s - DAY_S // 2))
        if len(rows):
            rows = rows[self.rows_after(rows, ROWS) >= 0]
        return rows, _CLOCK_MPS * apart_s[rows] + _DAY_TYPE_MPS * (weekend[rows] != now_weekend)

    def days(self, at_s: int) -> tuple[int, int]:
        """How many past days have readings at this time of day, and how many of them are of this type."""
        rows = self.candidates(at_s)[0]
        days_ago = np.round((at_s - self.grid.ends_s[rows]) / DAY_S)
        alike = self._clock[1][rows] == local_clock(np.array([at_s]), self.model.network.timezone)[1]
        return len(np.unique(days_ago)), len(np.unique(days_ago[alike]))

    def knows(self, at_s: int) -> Bools:
        """By detector: whether it has past readings at this time of day."""
        rows = self.candidates(at_s)[0]
        return np.asarray((np.isfinite(self.speed_mps[rows]) | np.isfinite(self.flow_vps[rows])).any(axis=0))

    def serves(self, present: Present) -> bool:
        """Whether it knows at least half of the detectors that are live."""
        known = self.knows(present.at_s)
        live = np.isfinite(present.speed_mps[-1]) | np.isfinite(present.flow_vps[-1])
        return bool(known.any() and 2 * (known & live).sum() >= live.sum())

    def nearest(self, present: Present) -> Moments:
        rows, calendar = self.candidates(present.at_s)
        before = [self.rows_after(rows, step) for step in range(1 - ROWS, 1)]
        speed = present.speed_mps[:, None] - self.speed_mps[before]
        speed, earlier = speed[-1], speed[:-1].mean(axis=0)
        flow = present.flow_vps[:, None] - self.flow_vps[before]
        capacity = self.model.detector_fluxes.capacity
        flow = np.where(np.isfinite(flow), flow, flow[-1]).mean(axis=0) / capacity

        distance = self._distance(speed, earlier, flow) + calendar[:, None]
        seen = np.isfinite(self.speed_mps[rows]) | np.isfinite(self.flow_vps[rows])
        best = np.argsort(np.where(seen, distance, np.inf), axis=0, kind="stable")[:_NEAREST]
        offsets = np.stack([np.where(np.isnan(earlier), speed, speed + _STEADYING * (earlier - speed)), flow])
        offsets = np.where(np.isnan(offsets), np.nan_to_num(self._around(offsets)), offsets)
        distance, seen, speed, flow = np.take_along_axis(np.stack([distance, seen, *offsets]), best[None], 1)

        weight = seen * np.exp(
            (distance.min(axis=0) - distance) / (_BANDWIDTH * distance.mean(axis=0) + 1e-9)
        )
        weight /= weight.sum(axis=0) + 1e-12
        load = self._load(present, (weight * flow).sum(axis=0) * capacity)
        return Moments(rows[best], weight, speed, flow * capacity, load)

    def _distance(self, speed: Floats, earlier: Floats, flow: Floats) -> Floats:
        """From today's differences in speed, in the speed before that, and in flow over capacity."""
        apart = _or_typical(self._around(np.abs(np.stack([speed, earlier, flow]))))
        return np.asarray(
            np.tensordot([1, _EARLIER_SPEED, _FLOW_MPS], apart, 1)
            + _TREND * np.nan_to_num(np.abs(self._around(speed - earlier)))
            + _OWN_SPEED * np.nan_to_num(np.abs(speed))
        )

    def _load(self, present: Present, flow_offset_vps: Floats) -> Floats:
        today = present.flow_vps.mean(axis=0)
        today[self.model.queued(present.speed_mps[-1], today)] = np.nan
        today, then = self._around(np.stack([today, today - flow_offset_vps]))
        return np.where(np.isnan(today), 1.0, today / np.maximum(then, 1e-9))

    def _bridged(self, values: Floats) -> Floats:
        padded = np.vstack([values, np.full(values.shape[1], np.nan)])
        filled = padded.copy()
        for back in range(1, _BRIDGED_ROWS + 1):
            earlier = padded[self.rows_after(np.arange(len(values)), -back)]
            filled[:-1] = np.where(np.isnan(filled[:-1]), earlier, filled[:-1])
        return filled

    def _around(self, values: Floats) -> Floats:
        """The weighted mean over each detector's neighbourhood, along the last axis, leaving out NaN."""
        flat = values.reshape(-1, values.shape[-1]).T
        weight = self._neighbourhood @ np.isfinite(flat).astype(np.float64)
        mean = self._neighbourhood @ np.nan_to_num(flat) / np.where(weight > 0, weight, np.nan)
        return np.asarray(mean.T.reshape(values.shape))


def _or_typical(apart: Floats) -> Floats:
    """A moment must not seem near for lack of readings: it gets the mean distance of those that have them."""
    known = np.isfinite(apart)
    mean = np.nan_to_num(apart).sum(axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return np.where(known, apart, mean)
