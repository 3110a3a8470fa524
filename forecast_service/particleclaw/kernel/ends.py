"""One end of an edge during a synchronization (sections 4.2 and 4.3).

The two ends mirror each other. `end.sign` points into the edge, and a *depth* is a distance from the end in
that direction. Information flows into the node, so that the edge is influencing, where sign × z > 0.
"""

from forecast_service.particleclaw.kernel.flux import (
    SAME_FLOW,
    average,
    congested_state,
    density,
    flow,
    state_of_density,
)
from forecast_service.particleclaw.kernel.interpolant import SAME_AREA, interpolate, knee, place, put
from forecast_service.particleclaw.kernel.jit import compiled, inlined
from forecast_service.particleclaw.kernel.records import UPSTREAM, Record, Records
from forecast_service.particleclaw.kernel.storage import make_room

# Round-off that is no reason to see a queue, a full edge or an overshoot.
SLACK = 1e-10


@inlined
def _outermost(edge: Record, sign: int) -> int:
    i: int = edge.first if sign == UPSTREAM else edge.last
    return i


@inlined
def _set_outermost(edge: Record, sign: int, i: int) -> None:
    if sign == UPSTREAM:
        edge.first = i
    else:
        edge.last = i


@inlined
def _depth(end: Record, particle: Record) -> float:
    depth: float = end.sign * (particle.x - end.x)
    return depth


@inlined
def truncate(p: Records, edge: Record, end: Record, dt: float) -> float:
    """Cut off the virtual domain, and return how many vehicles passed the end in the uncoupled evolution.

    That is the flow of û, corrected by the excess area as far as it differs from û's: the paper's dI/dt,
    integrated over the step.
    """
    sign = end.sign
    i, innermost = _outermost(edge, sign), _outermost(edge, -sign)
    while i != innermost and p[i].z == p[i + sign].z:
        i += sign
    excess = 0.0
    if _depth(end, p[i]) < 0:
        outside = density(edge, p[i].z)
        while i != innermost and _depth(end, p[i + sign]) <= 0:
            excess += sign * (p[i + sign].x - p[i].x) * (average(edge, p[i].z, p[i + sign].z) - outside)
            i += sign
        z, c = p[i].z, p[i].c
        if i != innermost:
            z, c = interpolate(edge, p[i], p[i + sign], (end.x - p[i].x) / (p[i + sign].x - p[i].x))
        excess -= _depth(end, p[i]) * (average(edge, p[i].z, z) - outside)
        put(p[i], end.x, z, c)
    _set_outermost(edge, sign, i)
    passed: float = end.flow * dt - sign * excess
    return passed


@inlined
def make_offer(p: Records, edge: Record, end: Record, passed: float, dt: float) -> None:
    """Find how many vehicles the edge could have sent or taken: its demand or supply as a count."""
    sign = end.sign
    z = p[_outermost(edge, sign)].z
    offer, bound = edge.capacity * dt, 0.0
    if sign * z > 0:
        offer, bound = min(offer, passed), z
    else:
        room, z_inside = _room(p, edge, end, end.reach_speed * dt)
        if sign * z_inside > 0 and passed + room < offer:
            offer, bound = passed + room, z_inside
    full = edge.jam_density * edge.length
    available = full - edge.stock if sign == UPSTREAM else edge.stock
    end.offer, end.bound = max(min(offer, available + SAME_AREA * full), 0.0), bound


@inlined
def _room(p: Records, edge: Record, end: Record, reach: float) -> tuple[float, float]:
    """The vehicles that fit in before a jam within reach, or that stand in a queue which ends within reach.

    Also returns the state found there, or 0 if there is none.
    """
    sign = end.sign
    outermost, innermost = _outermost(edge, sign), _outermost(edge, -sign)
    k = outermost
    while sign * p[k].z <= 0:
        if k == innermost or _depth(end, p[k + sign]) > reach:
            return 0.0, 0.0
        k += sign
    while k != innermost and sign * (p[k + sign].z - p[k].z) > 0 and _depth(end, p[k + sign]) <= reach:
        k += sign
    area = _depth(end, p[outermost]) * density(edge, p[outermost].z)
    for i in range(outermost, k, sign):
        area += sign * (p[i + sign].x - p[i].x) * average(edge, p[i].z, p[i + sign].z)
    return sign * (_depth(end, p[k]) * density(edge, p[k].z) - area), p[k].z


@inlined
def riemann_state(edge: Record, end: Record, z: float, most: float) -> float:
    """Choose û for the granted flow, where z is the present state and `most` the demand or supply (2.2)."""
    tolerance = SAME_FLOW * edge.capacity
    if end.grant >= most - tolerance:
        end.state, end.flow = end.bound, most
    elif not (z == end.state and end.sign * z <= 0 and abs(end.grant - end.flow) <= tolerance):
        end.state, end.flow = -end.sign * congested_state(edge, end.grant), end.grant
    state: float = end.state
    return state


@inlined
def most_flow(edge: Record, end: Record) -> float:
    """The demand of an ingoing edge, or the supply of an outgoing one."""
    return flow(edge, end.bound)


@inlined
def settle(p: Records, edge: Record, end: Record, most: float, dt: float) -> None:
    """Give the end its new extremal state û, and the area that it is missing."""
    z = p[_outermost(edge, end.sign)].z
    z_new = riemann_state(edge, end, z, most)
    if dt > 0 and abs(end.missing) > SAME_AREA * edge.jam_density * edge.length:
        make_room(p, edge)
        _reconstruct(p, edge, end, dt)
    elif z_new != z:
        make_room(p, edge)
        i = _outermost(edge, end.sign)
        if p[i].x != end.x:
            i -= end.sign
            put(p[i], end.x, z, p[i + end.sign].c)
        _finish(p, edge, end, i)


@compiled
def _reconstruct(p: Records, edge: Record, end: Record, dt: float) -> None:
    """Replace the solution from the end to the nearest particle k that allows it, adding ΔI (section 4.3)."""
    sign, reach = end.sign, end.reach_speed * dt
    k = _outermost(edge, sign)
    area, depth, z = end.missing, 0.0, p[k].z
    low, high = min(z, end.state), max(z, end.state)
    end.missing = 0.0
    while True:
        k = _within_reach(p, edge, end, k, reach)
        area += (_depth(end, p[k]) - depth) * average(edge, z, p[k].z)
        depth, z = _depth(end, p[k]), p[k].z
        low, high = min(low, z), max(high, z)
        if depth > 0:
            # (1) A constant part and a sloping part.
            distance, z_knee = knee(edge, depth, end.state, z, area)
            if distance >= 0:
                place(edge, p[k - sign], end.x + sign * distance, z_knee)
                _finish(p, edge, end, k - sign)
                return
            # (2) A constant within the range of the states nearby and the node's mean state in this step.
            level = state_of_density(edge, area / depth)
            mean = -sign * congested_state(edge, end.offer / dt)
            physical = -SLACK <= area / (depth * edge.jam_density) <= 1 + SLACK
            if physical and min(low, mean) - SLACK <= level <= max(high, mean) + SLACK:
                break
            # (3) The last resort: any constant. Unlike the paper's, it widens until its density is possible.
            if depth >= reach * (1 - SLACK):
                if physical or reach >= edge.length:
                    edge.last_resorts += 1
                    break
                reach = min(2 * reach, edge.length)
        k += sign
    end.missing = area - depth * density(edge, level)
    place(edge, p[k - sign], p[k].x, level)
    put(p[k - 2 * sign], end.x, level, p[k - sign].c)
    _finish(p, edge, end, k - 2 * sign)


@inlined
def _within_reach(p: Records, edge: Record, end: Record, k: int, reach: float) -> int:
    """Return k if that particle is within reach. Otherwise put one at the reach, in the slot before k."""
    sign, x = end.sign, end.x + end.sign * reach
    if not edge.first <= k <= edge.last:
        p[k - sign].x = x
    elif _depth(end, p[k]) <= reach * (1 + SLACK):
        return k
    elif k == _outermost(edge, sign):
        put(p[k - sign], x, p[k].z, p[k].c)
        _set_outermost(edge, sign, k - sign)
    else:
        z, c = interpolate(edge, p[k - sign], p[k], (x - p[k - sign].x) / (p[k].x - p[k - sign].x))
        put(p[k - sign], x, z, c)
    nearer: int = k - sign
    return nearer


@inlined
def _finish(p: Records, edge: Record, end: Record, i: int) -> None:
    """Make û the outermost particle, next to particle i."""
    if p[i].z != end.state:
        i -= end.sign
        place(edge, p[i], end.x, end.state)
    _set_outermost(edge, end.sign, i)
