"""The order in which nodes are synchronized."""

from forecast_service.particleclaw.fluxes import Ints
from forecast_service.particleclaw.kernel.jit import entry_point


@entry_point
def upstream_first(starts: Ints, feeders: Ints, cursor: Ints, stack: Ints, rank: Ints) -> None:
    """Rank the nodes so that each follows its feeders, except where that would close a cycle.

    A node's feeders are `feeders[starts[node]:starts[node + 1]]`. `cursor` and `stack` are room for the
    depth-first search, and `cursor` comes filled with −1.
    """
    ranked = 0
    for root in range(len(rank)):
        if cursor[root] >= 0:
            continue
        top, stack[0], cursor[root] = 0, root, starts[root]
        while top >= 0:
            node = stack[top]
            if cursor[node] == starts[node + 1]:
                rank[node] = ranked
                ranked, top = ranked + 1, top - 1
                continue
            feeder = feeders[cursor[node]]
            cursor[node] += 1
            if cursor[feeder] < 0:
                top += 1
                stack[top], cursor[feeder] = feeder, starts[feeder]
