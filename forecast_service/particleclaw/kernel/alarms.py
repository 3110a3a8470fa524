"""How long a node may sleep. This is no part of the paper, which synchronizes every node at every step.

A sleeping node keeps its last flows. Each particle that travels towards it says when it will arrive, and how
many vehicles will have passed by then, as in Newell's cumulative counts. The *surplus* is that count less the
node's own. An end's alarm is the time at which its surplus first leaves the tolerance.
"""

from math import inf

from forecast_service.particleclaw.kernel.ends import depth_of, outermost
from forecast_service.particleclaw.kernel.flux import average, density, flow
from forecast_service.particleclaw.kernel.jit import inlined
from forecast_service.particleclaw.kernel.records import Net, Record, Records

# An end looks at no more particles than this, and wakes before the others can arrive.
LOOKAHEAD = 12
# The steps for which a node may ignore a wave, however weak. So a steady state becomes exact.
PATIENCE = 60


@inlined
def set_alarm(net: Net, i: int, sign: int, tick: float, step: float) -> None:
    """Find when end i must wake its node. Its edge's particles stand at `tick`."""
    p, end = net.particles, net.ends[i]
    edge, missing = net.edges[end.edge], abs(end.missing)
    quiet = inf if missing <= edge.negligible else PATIENCE * step if missing <= edge.tolerance else 0.0
    if is_displaced(p, edge, end, sign):
        quiet = -inf
    elif _is_approached(p, edge, end, sign):
        quiet = _follow_surplus(p, edge, end, sign, net.ends[end.far].reach_speed, quiet, PATIENCE * step)
    net.alarms[i].tick, net.alarms[i].particle = min(tick + quiet / step, end.deadline), edge.first


@inlined
def is_displaced(p: Records, edge: Record, end: Record, sign: int) -> bool:
    """Whether a merge or the far node has put area beyond the end, which no wave has carried there."""
    outer = p[outermost(edge, sign)]
    return bool((edge.first < edge.last) & (depth_of(end, sign, outer) < 0) & (sign * outer.c >= 0))


@inlined
def _is_approached(p: Records, edge: Record, end: Record, sign: int) -> bool:
    """Whether there is a wave that could reach the end."""
    if edge.first == edge.last:
        return False
    approached: bool = sign * end.state > 0
    if not approached:
        for i in range(edge.first, edge.last + 1):
            approached |= sign * p[i].z > 0
    return approached


@inlined
def _follow_surplus(
    p: Records, edge: Record, end: Record, sign: int, fastest: float, quiet: float, patience: float
) -> float:
    """Follow the surplus from one particle's arrival to the next, and return how long it is tolerable.

    That is at most `quiet`. No wave comes faster than `fastest`. Where a particle overtakes the one before,
    their shock leaves the lower of two counts, and both are checked.
    """
    i, innermost = outermost(edge, sign), outermost(edge, -sign)
    # An edge that does not limit the node has vehicles or room to spare, and more of them change nothing.
    least, most = -edge.tolerance, edge.tolerance if sign * end.state > 0 else inf
    depth = depth_of(end, sign, p[i])
    area = depth * density(edge, p[i].z) + end.missing
    arrival = depth / (-sign * p[i].c) if sign * p[i].c < 0 else inf
    surplus, rate = -sign * end.missing, 0.0
    for _ in range(LOOKAHEAD):
        quiet = min(quiet, arrival + patience)
        if depth >= quiet * fastest:
            return quiet
        if i == innermost:
            return min(quiet, arrival + _time_within(surplus, rate, rate, least, most))
        i += sign
        z, next_depth = p[i].z, depth_of(end, sign, p[i])
        area += (next_depth - depth) * average(edge, p[i - sign].z, z)
        next_arrival, next_surplus, next_rate = inf, 0.0, 0.0
        mean_rate = edge.capacity - end.flow
        if sign * p[i].c < 0:
            next_arrival, next_rate = next_depth / (-sign * p[i].c), flow(edge, z) - end.flow
            next_surplus = next_arrival * next_rate - sign * (area - next_depth * density(edge, z))
            mean_rate = (next_surplus - surplus) / (next_arrival - arrival)
        leaves = arrival + _time_within(surplus, rate, mean_rate, least, most)
        quiet = min(quiet, leaves if leaves < next_arrival else inf)
        depth, arrival, surplus, rate = next_depth, next_arrival, next_surplus, next_rate
    return min(quiet, depth / fastest)


@inlined
def _time_within(surplus: float, rate: float, other_rate: float, least: float, most: float) -> float:
    """How long a surplus stays from `least` to `most`, if it changes at a rate between these two."""
    rising, falling = max(rate, other_rate, 1e-300), max(-rate, -other_rate, 1e-300)
    return max(min((most - surplus) / rising, (surplus - least) / falling), 0.0)
