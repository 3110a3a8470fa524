"""Where the members agree that the road is jammed, and how far they differ on each end."""

from typing import NamedTuple

import numpy as np

from forecast_service.forecast.ensemble.run import Stretches
from forecast_service.forecast.road.intervals import Timeline, containing, joined, touching
from ingest.arrays import Floats, Ints

BRIDGE_M = 300.0  # a shorter gap does not split a jam
_SHORTEST_M = 30.0
POSSIBLE = 1 / 3  # the least probability of a jam that is reported


class Agreed(NamedTuple):
    """Jammed stretches of a carriageway, sorted by minute and place. Ranges are columns of low and high."""

    minute: Ints
    start_m: Floats
    end_m: Floats
    probability: Floats
    start_range_m: Floats
    end_range_m: Floats


def by_member(timeline: Timeline, stretches: Stretches, members: int) -> list[tuple[Floats, Floats]]:
    """Each member's jammed intervals on the timeline."""
    start, end = (timeline.key(stretches.minute, place_m) for place_m in (stretches.start_m, stretches.end_m))
    own = [stretches.member == member for member in range(members)]
    return [joined(start[mine], end[mine], BRIDGE_M)[:2] for mine in own]


def agree(timeline: Timeline, members: list[tuple[Floats, Floats]]) -> Agreed:
    """A likely jam is where most members have one. A less likely one is where most of its members have it."""
    starts, ends = (np.concatenate(part) for part in zip(*members, strict=True))
    order = np.argsort(np.r_[starts, ends], kind="stable")
    marks = np.r_[starts, ends][order]
    count = np.cumsum(np.where(order < len(starts), 1, -1))[:-1]
    kept = (count >= POSSIBLE * len(members)) & (np.diff(marks) > 0)
    low, high, count = marks[:-1][kept], marks[1:][kept], count[kept]

    start, end, first = joined(low, high, BRIDGE_M)
    peak = np.maximum.reduceat(count, first) if len(first) else count
    kept = count >= np.minimum(len(members) / 2, 0.75 * peak)[containing(start, end, low)]
    start, end, first = joined(low[kept], high[kept], BRIDGE_M)
    peak = np.maximum.reduceat(count[kept], first) if len(first) else count
    long = end - start >= _SHORTEST_M
    start, end, peak = start[long], end[long], peak[long]

    minute, start_m = timeline.split(start)
    shift = (start_m - start)[:, None]
    start_range, end_range = _ranges(members, start, end)
    return Agreed(
        minute, start_m, end + shift[:, 0], peak / len(members), start_range + shift, end_range + shift
    )


def _ranges(members: list[tuple[Floats, Floats]], start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The extremes of the members' own ends. A member that lacks the jam has it shrunk to its head."""
    starts, ends = [start], [end]
    for own_start, own_end in members:
        agreed, own = touching(own_start, own_end, start, end)
        first, last = np.full(len(start), np.inf), np.full(len(start), -np.inf)
        np.minimum.at(first, agreed, own_start[own])
        np.maximum.at(last, agreed, own_end[own])
        starts.append(np.where(np.isfinite(first), first, end))
        ends.append(np.where(np.isfinite(last), last, end))
    return (
        np.column_stack([np.min(starts, axis=0), np.max(starts, axis=0)]),
        np.column_stack([np.min(ends, axis=0), np.max(ends, axis=0)]),
    )
