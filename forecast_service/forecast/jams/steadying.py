"""Turns the members' votes into queues along each carriageway, whose fronts move as waves do.

One threshold on one minute makes fronts jump wherever traffic hovers near it. So a queue is labelled in space
and time together: lulls and narrow gaps stay part of it, fragments are dropped, and a front follows the
solver's at no more than the speed of a wave.
"""

from itertools import pairwise

import numpy as np

from forecast_service.forecast.jams import settings
from forecast_service.forecast.jams.consensus import Spans, Votes, agree
from forecast_service.forecast.jams.following import follow
from forecast_service.forecast.road.intervals import Timeline, containing, covered, joined, touching
from ingest.arrays import Floats


def steady_queues(timeline: Timeline, votes: Votes, before: Spans, horizon_min: int) -> Spans:
    """Return the stretches to publish. `before` are the places that the last run had jammed when issued."""
    jammed = _without_lulls(timeline, _likeliest(timeline, agree(votes)), before)
    jammed = _with_hysteresis(timeline, jammed, before, horizon_min)
    tracks = follow(timeline, jammed, np.arange(len(jammed[0])))
    lasting = tracks.lasting(horizon_min)[tracks.track]
    possible = votes.share >= settings.POSSIBLE - 1e-9
    active = joined(votes.start[possible], votes.end[possible], 0.0)[:2]
    return _as_waves(timeline, (jammed[0][lasting], jammed[1][lasting]), active, horizon_min)


def _likeliest(timeline: Timeline, agreed: Votes) -> Spans:
    """Keep a queue that is likely at some time only while it is, and an unlikely one only on its own.

    A doubtful stretch just upstream of a likelier one is dropped, or it would become that one's tail.
    """
    track = follow(timeline, (agreed.start, agreed.end), np.arange(len(agreed.start))).track
    peak = np.zeros(len(track))
    np.maximum.at(peak, track, agreed.share)
    likely = agreed.share >= settings.LIKELY - 1e-9
    near = touching(
        agreed.start[likely], agreed.end[likely], agreed.start - settings.PART_M, agreed.end + settings.PART_M
    )[0]
    kept = likely | ((peak[track] < settings.LIKELY - 1e-9) & ~np.isin(np.arange(len(track)), near))
    start, end, share = (part[kept] for part in agreed)
    doubtful = np.zeros(len(start), bool)
    doubtful[:-1] = (start[1:] - end[:-1] < settings.PART_M) & (
        share[:-1] < np.minimum(share[1:], settings.FIRM)
    )
    return start[~doubtful], end[~doubtful]


def _without_lulls(timeline: Timeline, jammed: Spans, before: Spans) -> Spans:
    """Add the road that is jammed shortly before and shortly after: a morphological closing in time."""
    shift = np.arange(settings.LULL_MIN + 1)[:, None] * timeline.span_m
    start, end = np.hstack([[timeline.key(np.array([-1]), place_m) for place_m in before], jammed])
    start, end = covered((start + shift).ravel(), (end + shift).ravel())
    start, end = covered((start - shift).ravel(), (end - shift).ravel(), len(shift))
    kept = (start > 0) & (end - start > 1)
    return start[kept], end[kept]


def _with_hysteresis(timeline: Timeline, jammed: Spans, before: Spans, horizon_min: int) -> Spans:
    """Close the narrow gaps between stretches, and the wider ones that open inside a queue."""
    minutes = [before]
    for start, end in _by_minute(timeline, jammed, horizon_min):
        if len(start) > 1:
            gap_m = start[1:] - end[:-1]
            inside = containing(*minutes[-1], end[:-1] + gap_m / 2) >= 0
            parts = gap_m > np.where(inside, settings.PART_M, settings.JOIN_M)
            start, end = start[np.append(True, parts)], end[np.append(parts, True)]
        minutes.append((start, end))
    return _on_timeline(timeline, minutes[1:])


def _as_waves(timeline: Timeline, jammed: Spans, active: Spans, horizon_min: int) -> Spans:
    """Let each front follow its target at no more than the speed of a wave.

    A head stays at its bottleneck while that is `active`. A new queue grows from its head, and one that has
    lost its target shrinks to its head.
    """
    step_m, minutes = settings.WAVE_M_PER_MIN, _by_minute(timeline, jammed, horizon_min)
    for minute, held in enumerate(_by_minute(timeline, active, horizon_min)[1:], 1):
        (was_start, was_end), (start, end) = minutes[minute - 1], minutes[minute]
        if not len(was_start) + len(start):
            continue
        new, old = touching(was_start, was_end, start - settings.BRIDGE_M, end + settings.BRIDGE_M)
        from_start, from_end = end.copy(), end.copy()
        from_start[new[::-1]], from_end[new] = was_start[old[::-1]], was_end[old]
        parts = np.flatnonzero(old[1:] == old[:-1])  # where a queue parts, the two inner fronts are new
        from_end[new[parts]], from_start[new[parts + 1]] = end[new[parts]], start[new[parts + 1]]
        pinned = containing(*held, from_end - settings.SHORTEST_M) >= 0
        end = np.where(pinned, np.maximum(end, from_end), end)
        lost = np.ones(len(was_start), bool)
        lost[old] = False
        start = np.append(_towards(from_start, start), was_start[lost] + step_m)
        end = np.append(_towards(from_end, end), was_end[lost])
        order = np.flatnonzero(end > start)[np.argsort(start[end > start])]
        minutes[minute] = joined(start[order], np.maximum.accumulate(end[order]), settings.BRIDGE_M)[:2]
    return _on_timeline(timeline, minutes)


def _towards(place_m: Floats, target_m: Floats) -> Floats:
    return np.minimum(
        np.maximum(target_m, place_m - settings.WAVE_M_PER_MIN), place_m + settings.WAVE_M_PER_MIN
    )


def _by_minute(timeline: Timeline, spans: Spans, horizon_min: int) -> list[Spans]:
    """Return the places of each minute's stretches, from minute 0 on."""
    minute, start_m = timeline.split(spans[0])
    end_m, bounds = start_m + (spans[1] - spans[0]), np.searchsorted(minute, np.arange(horizon_min + 2))
    return [(start_m[low:high], end_m[low:high]) for low, high in pairwise(bounds)]


def _on_timeline(timeline: Timeline, minutes: list[Spans]) -> Spans:
    minute = np.repeat(np.arange(len(minutes)), [len(start) for start, _ in minutes])
    start_m, end_m = (np.concatenate(part) for part in zip(*minutes, strict=True))
    return timeline.key(minute, start_m), timeline.key(minute, end_m)
