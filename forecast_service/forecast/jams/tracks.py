"""Joins jammed stretches through junctions into jams, and follows each jam from minute to minute."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from forecast_service.forecast.ensemble.run import Stretches
from forecast_service.forecast.jams.consensus import BRIDGE_M, POSSIBLE, Agreed
from forecast_service.forecast.road.intervals import Timeline, containing, take, touching
from forecast_service.forecast.road.model import Model
from ingest.arrays import Bools, Floats, Ints, spread

_AT_NODE_M = 20.0
_SHORTEST_JAM_M = 100.0
_MEMORY_MIN = 10  # a jam that is back within this time is the same jam
_LASTING_MIN, _LASTING_M = 10, 300.0  # a future jam that is briefer or shorter is not reported


class Jams(NamedTuple):
    """Arrays by agreed stretch. `jam` is −1 for a stretch that is too slight to report."""

    jam: Ints
    has_tail: Bools
    has_head: Bools
    queue_m: Floats
    """From the stretch's start to the head of its jam, along the road."""


def find_jams(model: Model, timeline: Timeline, agreed: Agreed, horizon_min: int) -> Jams:
    jams = join_stretches(model, timeline, agreed)
    if not len(agreed.minute):
        return jams
    return jams._replace(jam=_lasting(agreed, _follow(agreed, jams.jam), jams.queue_m, horizon_min))


def join_stretches(model: Model, timeline: Timeline, agreed: Agreed | Stretches) -> Jams:
    """Each minute by itself: a jam has another number at the next."""
    count = len(agreed.minute)
    if not count:
        return Jams(np.zeros(0, np.int64), np.zeros(0, bool), np.zeros(0, bool), np.zeros(0))
    upper, lower, leaves_m, joins_m = _side_turns(model, timeline, agreed)
    graph = sparse.csr_array((np.ones(len(upper)), (upper, lower)), shape=(count, count))
    group = np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)
    length_m = agreed.end_m - agreed.start_m

    # The head is an end that leads into no more of the jam: on the mainline if any is, and then the longest.
    leads_on = np.isin(np.arange(count), upper[agreed.end_m[upper] - leaves_m < BRIDGE_M])
    piece = model.pieces.locate(agreed.end_m - 1)[0]
    mainline = (model.network.edges.kind == "mainline").to_numpy()[model.pieces.edge[piece]]
    has_head = _best_of_each(group, length_m, mainline, ~leads_on)
    # With one head for each group, this is the way from each stretch's end to that head.
    onward_m = agreed.end_m[lower] - joins_m
    back = sparse.csr_array((np.maximum(onward_m, 1e-3), (lower, upper)), shape=(count, count))
    to_head_m = dijkstra(back, indices=np.flatnonzero(has_head), min_only=True)
    queue_m = length_m + np.where(np.isfinite(to_head_m), to_head_m, 0)

    fed = np.isin(np.arange(count), lower[joins_m - agreed.start_m[lower] < BRIDGE_M])
    has_tail = ~fed | _best_of_each(group, queue_m, ~fed)
    group[np.bincount(group, length_m)[group] < _SHORTEST_JAM_M] = -1
    return Jams(group, has_tail, has_head, queue_m)


def steadied(timeline: Timeline, agreed: Agreed, jams: Jams) -> tuple[Agreed, Jams]:
    """Only the reported jams, each at every minute of its life.

    Where one is briefly too unlikely to show, and no other has taken its place, it stays where it was.
    """
    real = np.flatnonzero(jams.jam >= 0)
    seen = pd.DataFrame({"jam": jams.jam[real], "minute": agreed.minute[real]})
    following = seen.drop_duplicates().groupby("jam").minute.shift(-1).reindex(seen.index)
    missed = (following.groupby([seen.jam, seen.minute]).transform("max") - seen.minute - 1).fillna(0)
    before_gap, rank = spread(missed.to_numpy(np.int64))
    copy = real[before_gap]
    minute = agreed.minute[copy] + 1 + rank
    places_m = agreed.start_m, agreed.end_m
    start, end = (timeline.key(agreed.minute[real], place_m[real]) for place_m in places_m)
    covered = touching(start, end, *(timeline.key(minute, place_m[copy]) for place_m in places_m))[0]
    when = jams.jam[copy] * (minute.max(initial=0) + 1) + minute
    alone = ~np.isin(when, when[covered])

    rows, minute = np.r_[real, copy[alone]], np.r_[agreed.minute[real], minute[alone]]
    probability = np.r_[agreed.probability[real], np.full(alone.sum(), POSSIBLE)]
    order = np.lexsort((agreed.start_m[rows], minute))
    kept = Agreed(*take(agreed, rows[order]))._replace(minute=minute[order], probability=probability[order])
    return kept, Jams(*take(jams, rows[order]))


def _side_turns(
    model: Model, timeline: Timeline, agreed: Agreed | Stretches
) -> tuple[Ints, Ints, Floats, Floats]:
    """Pairs of stretches that meet at a turn between carriageways, and the node's place on each."""
    pieces, links = model.pieces, model.pieces.links
    side = pieces.onward[links.turn_from] != np.arange(links.turns)
    leaves_m, joins_m = pieces.end_m[links.turn_from[side]], pieces.start_m[links.turn_to[side]]
    order = np.argsort(leaves_m)
    upper, turn = touching(leaves_m[order], leaves_m[order], agreed.start_m + 1e-3, agreed.end_m + _AT_NODE_M)
    turn = order[turn]
    start, end = (timeline.key(agreed.minute, place_m) for place_m in (agreed.start_m, agreed.end_m))
    at = timeline.key(agreed.minute[upper], joins_m[turn])
    lower = containing(start - _AT_NODE_M, end + _AT_NODE_M, at)
    pair = np.flatnonzero((lower >= 0) & (lower != upper))
    pair = pair[np.unique(upper[pair] * len(start) + lower[pair], return_index=True)[1]]
    return upper[pair], lower[pair], leaves_m[turn[pair]], joins_m[turn[pair]]


def _best_of_each(group: Ints, *ranks: np.ndarray) -> Bools:
    """Marks the one of each group with the highest ranks, of which the last counts most."""
    order = np.lexsort((*ranks, group))
    best = np.zeros(len(group), bool)
    best[order[np.r_[group[order][1:] != group[order][:-1], True]]] = True
    return best


def _follow(agreed: Agreed, group: Ints) -> Ints:
    """Number the groups as jams. Where two meet or one splits, the larger overlap keeps the number."""
    number, jams = np.full(group.max() + 2, -1), 0
    bounds = np.searchsorted(agreed.minute, np.arange(agreed.minute.max() + 2))
    for minute in np.unique(agreed.minute):
        now = np.arange(bounds[minute], bounds[minute + 1])
        now = now[group[now] >= 0]
        earlier = np.arange(bounds[max(minute - _MEMORY_MIN, 0)], bounds[minute])
        earlier = earlier[group[earlier] >= 0]
        old, new = touching(
            agreed.start_m[now],
            agreed.end_m[now],
            agreed.start_m[earlier] - BRIDGE_M,
            agreed.end_m[earlier] + BRIDGE_M,
        )
        old, new = earlier[old], now[new]
        overlap_m = np.minimum(agreed.end_m[old], agreed.end_m[new]) - np.maximum(
            agreed.start_m[old], agreed.start_m[new]
        )
        order, taken = np.lexsort((-overlap_m, -agreed.minute[old])), set()
        for jam, heir in zip(number[group[old[order]]].tolist(), group[new[order]].tolist(), strict=True):
            if jam not in taken and number[heir] < 0:
                number[heir] = jam
                taken.add(jam)
        fresh = np.unique(group[now][number[group[now]] < 0])
        number[fresh] = jams + np.arange(len(fresh))
        jams += len(fresh)
    return np.asarray(number[group])


def _lasting(agreed: Agreed, jam: Ints, queue_m: Floats, horizon_min: int) -> Ints:
    """Keep the jams that are there now, and those to come that amount to something; and number them anew."""
    real, count = jam >= 0, jam.max() + 1
    seen = np.unique(np.column_stack([jam, agreed.minute])[real], axis=0)
    minutes = np.bincount(seen[:, 0], minlength=count)
    minutes[jam[real & (agreed.minute == horizon_min)]] += _LASTING_MIN // 2
    kept = (minutes >= _LASTING_MIN) & np.isin(np.arange(count), jam[queue_m >= _LASTING_M])
    kept[jam[real & (agreed.minute == 0)]] = True
    return np.where(np.r_[kept, False][jam], np.r_[np.cumsum(kept), 0][jam] - 1, -1)
