"""Cutting a large network into blocks that fit in the processor's cache, and that threads can share.

In a round of several steps, each block first goes as far as it can alone: a node at a cut not at all, its
neighbour one step, and so on. Then the seams around the cuts catch up. Blocks never depend on the number of
threads, so neither does the result.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from forecast_service.particleclaw.fluxes import Ints
from forecast_service.particleclaw.kernel.records import ROUND

Graph: TypeAlias = "csr_array[np.float64, tuple[int, int]]"

BLOCK_NODES = 1000  # these, with their edges, fit in a cache of 1 MB; a block has up to twice as many


class Blocks(NamedTuple):
    """By node: its block, the steps of a round that it takes there, and the seam where it takes the rest."""

    block: Ints
    lead: Ints
    seam: Ints


def cut(upstream: Ints, downstream: Ints, may_lag: NDArray[np.bool_]) -> Blocks:
    """Make the blocks. Only a node that `may_lag` can wait while its neighbours finish a step."""
    nodes = len(may_lag)
    block, lead = np.zeros(nodes, dtype=np.int64), np.full(nodes, ROUND)
    if nodes < 2 * BLOCK_NODES:
        return Blocks(block, lead, block)
    tied = ~may_lag[upstream] & ~may_lag[downstream]
    cluster = components(nodes, upstream[tied], downstream[tied])
    block = _split(cluster[upstream], cluster[downstream], np.bincount(cluster))[cluster]

    lead[np.where(may_lag[upstream], upstream, downstream)[block[upstream] != block[downstream]]] = 0
    here, there = np.concatenate((upstream, downstream)), np.concatenate((downstream, upstream))
    while ((most := lead[here] + may_lag[here]) < lead[there]).any():
        np.minimum.at(lead, there, most)
    both_late = (lead[upstream] < ROUND) & (lead[downstream] < ROUND)
    return Blocks(block, lead, components(nodes, upstream[both_late], downstream[both_late]))


def components(size: int, tails: Ints, heads: Ints) -> Ints:
    """Number the groups that links connect."""
    return connected_components(_graph(size, tails, heads), directed=False)[1].astype(np.int64)


def _graph(size: int, tails: Ints, heads: Ints) -> Graph:
    """Links as a sparse matrix, built directly because that is several times quicker for small networks."""
    starts = np.concatenate(([0], np.bincount(tails, minlength=size).cumsum()))
    return csr_array((np.ones(len(tails)), heads[np.argsort(tails, kind="stable")], starts), (size, size))


def _split(tails: Ints, heads: Ints, size: Ints) -> Ints:
    """Halve clusters of these sizes again and again where few links cross: amid a breadth-first order."""
    links = _graph(len(size), tails, heads)
    links = links + links.T
    block, number, parts = np.empty(len(size), dtype=np.int64), 0, [np.arange(len(size))]
    while parts:
        part = parts.pop()
        if len(part) < 2 or size[part].sum() < 2 * BLOCK_NODES:
            block[part], number = number, number + 1
            continue
        order = part[reverse_cuthill_mckee(links[part][:, part], symmetric_mode=True)]
        middle = np.searchsorted(size[order].cumsum(), size[part].sum() / 2)
        parts += np.split(order, [max(middle, 1)])
    return block
