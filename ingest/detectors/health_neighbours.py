"""The faults that show only beside the detectors upstream and downstream.

Readings are compared as hourly means. Over an hour noise averages out, and a queue stores few vehicles
beside those that pass, so even in a jam neighbours count much the same.
"""

import numpy as np
import pandas as pd

from ingest.arrays import Bools, Floats, Ints
from ingest.detectors.grid import Grid
from ingest.network.model import Network

Faults = dict[int, str]  # the reason, by column of the grid

REACH_M = 5000.0
DAY_HOURS = 20  # enough of a day to hold both peaks and a night
JAM_MPS = 64 / 3.6
FREE_MPS = 80 / 3.6
SLOW_RATIO = 0.7
LIGHT_RATIO = 0.5
LOW_COUNT_RATIO = 0.55
NO_COUNT_RATIO = 0.1
OTHER_PATTERN = 0.06
FAR_PATTERN = 0.15
MIN_QUEUE_HOURS = 4


class Comparison:
    """Each detector's hourly means beside those of its two nearest neighbours on either side.

    Arrays are by hour and detector. Their last column is NaN, and index −1 stands for no neighbour.
    """

    def __init__(self, grid: Grid, detectors: pd.DataFrame, network: Network, left_out: list[int]) -> None:
        self.flow, self.speed = _hourly(grid, grid.flow_vps), _hourly(grid, grid.speed_mps)
        self.flow[:, left_out] = self.speed[:, left_out] = np.nan
        sites = _sites(detectors, network)
        has_data = (np.isfinite(self.flow) | np.isfinite(self.speed))[:, :-1].any(axis=0)
        witnesses = sites[sites.comparable & np.asarray(has_data)]
        self.up, self.up2, self.down, self.down2 = (
            _neighbour(witnesses, step, len(sites)) for step in (1, 2, -1, -2)
        )
        self.lanes, self.limit_mps, self.ramps, self.connectors = (
            np.append(sites[name].to_numpy(np.float64), np.nan)
            for name in ("lanes", "limit_mps", "ramps", "connectors")
        )

    def speed_faults(self) -> Faults:
        """Detectors that are always slow, or never change their speed."""
        return self._always_slow() | self._stuck_speed()

    def low_counts(self) -> Faults:
        """Detectors that count about half of what passes both before and after them, or less."""
        up, up2, down, down2 = (self._count_ratio(n) for n in (self.up, self.up2, self.down, self.down2))
        # The busier neighbour speaks for its side, so that two faults in a row do not excuse each other.
        both_sides = np.maximum(np.fmin(up, up2), np.fmin(down, down2))
        ratio = np.where(self._inside_interchange(), np.nan, both_sides)
        # One side is enough where no ramp lies between, or where next to nothing is counted.
        for near, one_side in ((self.up, np.maximum(up, up2)), (self.down, np.maximum(down, down2))):
            decisive = (self.ramps[near] == self.ramps) | (one_side < NO_COUNT_RATIO)
            ratio = np.where(np.isnan(ratio) & decisive, one_side, ratio)
        return {
            i: f"counts {ratio[i]:.0%} of its neighbours' flow"
            for i in np.flatnonzero(ratio < LOW_COUNT_RATIO).tolist()
        }

    def wrong_carriageway(self) -> Faults:
        """Detectors whose peaks and queues come at other times than on both sides, while those agree."""
        before, after = self.flow[:, self.up], self.flow[:, self.down]
        common = np.isfinite(self.flow + before + after)
        gap = np.minimum(_pattern_gap(self.flow, before, common), _pattern_gap(self.flow, after, common))
        their_gap = _pattern_gap(before, after, common)
        other_peaks = (gap > 3 * their_gap) & (common.sum(axis=0) >= DAY_HOURS) & ~self._inside_interchange()
        shared, missed, alone = self._queue_hours()
        # Each sign alone can be real: a busy ramp, a gap between two queues, or a short queue of its own.
        faulty = (missed + alone >= 3 * shared) & (
            other_peaks & (gap > FAR_PATTERN)
            | other_peaks & (gap > OTHER_PATTERN) & (missed + alone >= 2)
            | (np.minimum(missed, alone) >= MIN_QUEUE_HOURS)
        )
        faults = {}
        for i in np.flatnonzero(faulty).tolist():
            signs = {
                f"{gap[i]:.0%} of its traffic comes at other hours than its neighbours'": other_peaks[i],
                f"free for {missed[i]:,} h with a queue on both sides": missed[i],
                f"in a queue for {alone[i]:,} h with both sides free": alone[i],
            }
            faults[i] = "seems to be on the wrong carriageway: " + "; ".join(s for s in signs if signs[s])
        return faults

    def sees_the_same_queues(self) -> Bools:
        """Whether a detector's speed has followed its neighbours', both into queues and out of them."""
        before, after = self.speed[:, self.up], self.speed[:, self.down]
        slower, faster = np.minimum(before, after), np.maximum(before, after)
        close = (self.speed > 0.8 * slower) & (self.speed < 1.25 * faster)
        known = np.isfinite(self.speed + slower)
        queue = known & (faster < FREE_MPS)
        follows = (_mean(close, known) > 0.9) & (_mean(close, queue) > 0.75) & (queue.sum(axis=0) >= 2)
        return np.asarray(follows[:-1])

    def _always_slow(self) -> Faults:
        """Slow between free neighbours, in light traffic too: a real queue needs heavy traffic."""
        around = np.fmin(self.speed[:, self.up], self.speed[:, self.down])
        lower_limit = np.fmin(self.limit_mps / np.fmin(self.limit_mps[self.up], self.limit_mps[self.down]), 1)
        slow = (self.speed < SLOW_RATIO * around * lower_limit) & (self.speed < FREE_MPS)
        free = (around > FREE_MPS) & np.isfinite(self.speed)
        flow = np.fmax(self.flow[:, self.up], self.flow[:, self.down])
        light = free & (flow < LIGHT_RATIO * np.fmax.reduce(flow, axis=0, initial=0))
        share, hours = _mean(slow, free), free.sum(axis=0)
        # Within one day an incident can do as much, unless it is slow right through the night.
        lasting = (hours >= 2 * DAY_HOURS) | (hours >= DAY_HOURS) & (share > 0.9)
        faulty = lasting & (share > 0.5) & (_mean(slow, light) > 0.25)
        own_kmh, around_kmh = _mean(self.speed, free & slow) * 3.6, _mean(around, free & slow) * 3.6
        return {
            i: f"always slow: {own_kmh[i]:.0f} km/h against its neighbours' {around_kmh[i]:.0f}, "
            f"in {share[i]:.0%} of the {hours[i]:,} hours in which they flow freely"
            for i in np.flatnonzero(faulty).tolist()
        }

    def _stuck_speed(self) -> Faults:
        highest = np.fmax.reduce(self.speed, axis=0, initial=-np.inf)
        spread = highest - np.fmin.reduce(self.speed, axis=0, initial=np.inf)
        hours = np.isfinite(self.speed).sum(axis=0)
        theirs = np.where(hours > 0, spread, np.nan)
        others_vary = np.minimum(theirs[self.up], theirs[self.down]) > 1
        faulty = (hours >= DAY_HOURS) & (spread < 1e-6) & others_vary
        return {
            i: f"stuck at {highest[i] * 3.6:.0f} km/h for {hours[i]:,} hours"
            for i in np.flatnonzero(faulty).tolist()
        }

    def _queue_hours(self) -> tuple[Ints, Ints, Ints]:
        """The hours in a queue that a neighbour sees too, free between queues, and in a queue alone."""
        before, after = self.speed[:, self.up], self.speed[:, self.down]
        queue, slower = self.speed < JAM_MPS, np.minimum(before, after)
        shared = queue & (slower <= FREE_MPS)
        missed = (self.speed > FREE_MPS) & (np.maximum(before, after) < JAM_MPS)
        return shared.sum(axis=0), missed.sum(axis=0), (queue & (slower > FREE_MPS)).sum(axis=0)

    def _count_ratio(self, neighbour: Ints) -> Floats:
        """The count over a neighbour's, for each lane where the road is narrower than there."""
        other = self.flow[:, neighbour]
        common = np.isfinite(self.flow + other)
        theirs = _mean(other, common)
        ratio = _mean(self.flow, common) / np.where(theirs > 0, theirs, np.nan)
        narrower = np.fmax(self.lanes[neighbour] / self.lanes, 1)
        return np.where(common.sum(axis=0) >= DAY_HOURS, ratio * narrower, np.nan)

    def _inside_interchange(self) -> Bools:
        """With a connector on either side, any share of the traffic may have gone round the detector."""
        passed = self.connectors
        before = np.fmin(passed[self.up], passed[self.up2])
        after = np.fmax(passed[self.down], passed[self.down2])
        return np.asarray((before < passed) & (passed < after))


def _hourly(grid: Grid, values: Floats) -> Floats:
    _, starts = np.unique((grid.ends_s - 1) // 3600, return_index=True)
    means = np.full((len(starts), values.shape[1] + 1), np.nan)
    for hour, block in enumerate(np.split(values, starts)[1:]):
        means[hour, :-1] = _mean(block, np.isfinite(block))
    return means


def _mean(values: Floats | Bools, chosen: Bools) -> Floats:
    """The mean of each column's chosen values, NaN where there are none."""
    count = chosen.sum(axis=0)
    return np.asarray(np.where(chosen, values, 0.0).sum(axis=0) / np.where(count > 0, count, np.nan))


def _pattern_gap(one: Floats, other: Floats, common: Bools) -> Floats:
    """The share of one's traffic that would have to move to another hour to match the other's pattern."""
    one, other = (flow / np.maximum(_mean(flow, common), 1e-9) for flow in (one, other))
    return _mean(np.abs(one - other), common) / 2


def _sites(detectors: pd.DataFrame, network: Network) -> pd.DataFrame:
    """Where each detector stands on its carriageway, and how many ramps and connectors lie before it."""
    edges = network.edges
    source, target = network.turns.from_edge.to_numpy(np.int64), network.turns.to_edge.to_numpy(np.int64)
    chain, kind = edges.carriageway.to_numpy(), edges.kind.to_numpy()
    branches = chain[source] != chain[target]
    major = np.isin(kind, ["mainline", "connector"])

    def passed(turn: Bools) -> pd.Series:
        joins = pd.Series(np.bincount(target[turn], minlength=len(edges)))
        leaves = pd.Series(np.bincount(source[turn], minlength=len(edges)))
        in_order = (joins + leaves).iloc[np.argsort(edges.position_m.to_numpy())]
        return in_order.groupby(edges.carriageway).cumsum().sort_index() - leaves

    edge = detectors.edge.to_numpy(np.int64)
    sites = pd.DataFrame(
        {
            "carriageway": chain,
            "position_m": edges.position_m,
            "lanes": edges.lanes.where(edges.lanes_known),
            "limit_mps": edges.speed_limit_mps,
            "ramps": passed(branches),
            "connectors": passed(branches & major[source] & major[target]),
        }
    ).iloc[edge]
    return sites.reset_index(drop=True).assign(
        position_m=sites.position_m.to_numpy() + detectors.offset_m.to_numpy(np.float64),
        comparable=(detectors.kind == "mainline").to_numpy() & major[edge],
    )


def _neighbour(witnesses: pd.DataFrame, step: int, count: int) -> Ints:
    """The column of the detector `step` places upstream of each, or −1 if there is none within reach."""
    along = witnesses.assign(column=witnesses.index).sort_values("position_m", kind="stable")
    other = along.groupby("carriageway")[["position_m", "column"]].shift(step)
    near = other.column[(other.position_m - along.position_m).abs() <= REACH_M]
    return near.reindex(range(count + 1), fill_value=-1).to_numpy(np.int64)
