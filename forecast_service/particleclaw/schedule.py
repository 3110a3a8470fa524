"""When each node is synchronized: a step for each node, as the paper's outlook proposes.

A node's step is the longest step halved `level` times. No information may cross an edge unseen:

- A wave that travels upstream must not cross an edge within a step of either of its nodes.
- A wave that travels downstream may, if the upstream node is synchronized first and at least as often. It
  reconstructs into the virtual domain, where the downstream node finds the vehicles as excess area.

On roads the first kind is about six times slower, and so are the steps longer than under the paper's rule.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from forecast_service.particleclaw.fluxes import Floats, Ints
from forecast_service.particleclaw.kernel.ordering import upstream_first
from forecast_service.particleclaw.kernel.records import VISIT, Records
from forecast_service.particleclaw.problem import Roads

# A network is halved into blocks for threads until they are this small or this many. The blocks never depend
# on the number of threads, so neither does the result.
BLOCK_NODES = 1000
MOST_BLOCKS = 8
DEEPEST_LEVEL = 20


class Schedule(NamedTuple):
    """The nodes, numbered in the order of their synchronization, and their visits in one longest step."""

    step: float
    upstream: Ints
    """The node at which each edge starts."""
    downstream: Ints
    level: Ints
    visits: Records
    blocks: Ints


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
    level = _levels(nodes, upstream, downstream, least_level, free_level)
    may_go_last = level == 0
    may_go_last[upstream[short]] = False
    block = _blocks(upstream, downstream, may_go_last, 1 << level)

    order = np.lexsort((rank, block))
    number = np.empty_like(order)
    number[order] = np.arange(nodes)
    level, block = level[order], block[order]
    return Schedule(step, number[upstream], number[downstream], level, *_visits(level, block))


def _graph(size: int, tails: Ints, heads: Ints) -> "csr_array[np.float64, tuple[int, int]]":
    """Links as a sparse matrix, built directly because that is several times quicker for small networks."""
    starts = np.concatenate(([0], np.bincount(tails, minlength=size).cumsum()))
    return csr_array((np.ones(len(tails)), heads[np.argsort(tails, kind="stable")], starts), (size, size))


def _find_nodes(roads: Roads) -> tuple[int, Ints, Ints]:
    """Group the ends that turns join. Edge e has the ends 2e and 2e + 1."""
    turns = _graph(2 * len(roads.length), 2 * roads.turn_from + 1, 2 * roads.turn_to)
    count, labels = connected_components(turns, directed=False)
    return count, labels[0::2].astype(np.int64), labels[1::2].astype(np.int64)


def _halvings(step: float, longest: Floats) -> Ints:
    levels: Ints = np.maximum(np.ceil(np.log2(step / longest)), 0).astype(np.int64)
    return levels


def _rank(nodes: int, upstream: Ints, downstream: Ints) -> Ints:
    starts = np.concatenate(([0], np.bincount(downstream, minlength=nodes).cumsum()))
    cursor, stack, rank = np.full((3, nodes), -1, dtype=np.int64)
    upstream_first(starts, upstream[np.argsort(downstream, kind="stable")], cursor, stack, rank)
    return np.asarray(rank)


def _levels(nodes: int, upstream: Ints, downstream: Ints, least_level: Ints, free_level: Ints) -> Ints:
    level = np.zeros(nodes, dtype=np.int64)
    np.maximum.at(level, downstream, least_level)
    np.maximum.at(level, upstream, least_level)
    while ((needed := np.minimum(level[downstream], free_level)) > level[upstream]).any():
        np.maximum.at(level, upstream, needed)
    return level


def _blocks(upstream: Ints, downstream: Ints, may_go_last: NDArray[np.bool_], work: Ints) -> Ints:
    """Number the nodes' blocks. No edge joins two blocks, except to the seam, which is the last."""
    nodes = len(may_go_last)
    block = np.zeros(nodes, dtype=np.int64)
    if nodes < 2 * BLOCK_NODES:
        return block
    tied = ~may_go_last[upstream] & ~may_go_last[downstream]
    count, labels = connected_components(_graph(nodes, upstream[tied], downstream[tied]), directed=False)
    cluster = labels.astype(np.int64)
    links = _graph(count, cluster[upstream], cluster[downstream])
    links = links + links.T
    size = np.bincount(cluster, work)
    parts = [np.arange(count)]
    while 2 * len(parts) <= min(MOST_BLOCKS, nodes // BLOCK_NODES):
        parts = [half for part in parts for half in _halve(links, part, size)]
    block_of_cluster = np.empty(count, dtype=np.int64)
    for number, part in enumerate(parts):
        block_of_cluster[part] = number
    block = block_of_cluster[cluster]
    cut = block[upstream] != block[downstream]
    block[np.where(may_go_last[upstream], upstream, downstream)[cut]] = len(parts)
    return block


def _halve(
    links: "csr_array[np.float64, tuple[int, int]]", part: Ints, size: NDArray[np.number]
) -> list[Ints]:
    """Cut some clusters in two where few edges cross: in the middle of a breadth-first order."""
    if len(part) < 2:
        return [part, part[:0]]
    order = part[reverse_cuthill_mckee(links[part][:, part], symmetric_mode=True)]
    return np.split(order, [np.searchsorted(size[order].cumsum(), size[order].sum() / 2)])


def _visits(level: Ints, block: Ints) -> tuple[Records, Ints]:
    times = 1 << level
    node = np.repeat(np.arange(len(level)), times)
    tick = (np.arange(1, len(node) + 1) - (times.cumsum() - times)[node]) / times[node]
    order = np.argsort(2 * block[node] + tick, kind="stable")
    visits = np.empty(len(node), VISIT)
    visits["node"], visits["tick"] = node[order], tick[order]
    return visits, np.searchsorted(block[node], np.arange(block[-1] + 2))
