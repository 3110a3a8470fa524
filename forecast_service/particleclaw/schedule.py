"""When each node may be synchronized: a step for each node, as the paper's outlook proposes.

A node's step is the longest step halved `level` times. No information may cross an edge unseen:

- A wave that travels upstream must not cross an edge within a step of either of its nodes.
- A wave that travels downstream may, if the upstream node is synchronized first and never falls behind by
  more than the wave's crossing time. It reconstructs into the virtual domain, where the downstream node finds
  the vehicles as excess area.

On roads the first kind is about six times slower, and so are the steps longer than under the paper's rule.
"""

from typing import NamedTuple

import numpy as np

from forecast_service.particleclaw.blocks import Blocks, components, cut
from forecast_service.particleclaw.fluxes import Floats, Ints
from forecast_service.particleclaw.kernel.ordering import upstream_first
from forecast_service.particleclaw.kernel.records import ROUND, VISIT, Records
from forecast_service.particleclaw.problem import Roads

DEEPEST_LEVEL = 20


class Schedule(NamedTuple):
    """The nodes, numbered in the order of their synchronization, and their visits in one step."""

    step: float
    upstream: Ints
    """The node at which each edge starts."""
    downstream: Ints
    level: Ints
    visits: Records
    blocks: Ints
    first_seam: int


def plan(roads: Roads, step: float) -> Schedule:
    """Find the nodes of the roads, and give each its step, its block and its place in the order."""
    nodes, upstream, downstream = _find_nodes(roads)
    backward = roads.length / roads.fluxes.wave_speed
    both_ways = roads.length / (roads.fluxes.wave_speed + roads.fluxes.free_speed)
    step = min(step, float(backward.max()))
    least_level, free_level = _halvings(step, backward), _halvings(step, both_ways)
    if free_level.max() > DEEPEST_LEVEL:
        raise ValueError(
            f"edge {free_level.argmax()} is too short for a step of {step:g}: choose a shorter step"
        )

    short = free_level > 0
    rank = _rank(nodes, upstream[short], downstream[short])
    least_level = np.where(rank[upstream] < rank[downstream], least_level, free_level)
    level = np.zeros(nodes, dtype=np.int64)
    np.maximum.at(level, downstream, least_level)
    np.maximum.at(level, upstream, least_level)
    _keep_up(level, upstream, downstream, step, roads.length / roads.fluxes.free_speed)
    may_lag = level == 0
    may_lag[upstream[short]] = False
    blocks = cut(upstream, downstream, may_lag)

    order = np.lexsort((rank, np.where(blocks.lead > 0, blocks.block, nodes)))
    number = np.empty_like(order)
    number[order] = np.arange(nodes)
    visits = _visits(level[order], Blocks(*(by_node[order] for by_node in blocks)))
    return Schedule(step, number[upstream], number[downstream], level[order], *visits)


def _find_nodes(roads: Roads) -> tuple[int, Ints, Ints]:
    """Group the ends that turns join. Edge e has the ends 2e and 2e + 1."""
    node = components(2 * len(roads.length), 2 * roads.turn_from + 1, 2 * roads.turn_to)
    return int(node.max()) + 1, node[0::2], node[1::2]


def _halvings(step: float, longest: Floats) -> Ints:
    levels: Ints = np.maximum(np.ceil(np.log2(step / longest)), 0).astype(np.int64)
    return levels


def _rank(nodes: int, upstream: Ints, downstream: Ints) -> Ints:
    starts = np.concatenate(([0], np.bincount(downstream, minlength=nodes).cumsum()))
    cursor, stack, rank = np.full((3, nodes), -1, dtype=np.int64)
    upstream_first(starts, upstream[np.argsort(downstream, kind="stable")], cursor, stack, rank)
    return np.asarray(rank)


def _keep_up(level: Ints, upstream: Ints, downstream: Ints, step: float, forward: Floats) -> None:
    """Raise levels until no node is further behind the next than the `forward` time of the edge between."""
    while True:
        needed = _halvings(step, forward + step / (1 << level[downstream]))
        if (needed <= level[upstream]).all():
            return
        np.maximum.at(level, upstream, needed)


def _visits(level: Ints, blocks: Blocks) -> tuple[Records, Ints, int]:
    """The visits of a step, where each block and seam starts among them, and how many are blocks."""
    early, late = np.flatnonzero(blocks.lead > 0), np.flatnonzero(blocks.lead < ROUND)
    first_seam = blocks.block.max() + 1
    node, group = np.r_[early, late], np.r_[blocks.block[early], first_seam + blocks.seam[late]]
    times = 1 << level[node]
    each = np.repeat(np.arange(len(node)), times)
    tick = (np.arange(1, len(each) + 1) - (times.cumsum() - times)[each]) / times[each]
    order = np.argsort(2 * group[each] + tick, kind="stable")
    node, group = node[each[order]], group[each[order]]
    visits, lead, in_seam = np.empty(len(node), VISIT), blocks.lead[node], group >= first_seam
    visits["node"], visits["tick"] = node, tick[order]
    visits["since"], visits["until"] = np.where(in_seam, lead, 0), np.where(in_seam, ROUND, lead)
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    return visits, np.append(starts, len(node)), int(np.searchsorted(group[starts], first_seam))
