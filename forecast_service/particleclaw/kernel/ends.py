"""One end of an edge during a synchronization (section 4.2).

The two ends mirror each other. `sign` points into the edge, and a *depth* is a distance from the end in
that direction. Information flows into the node, so that the edge is influencing, where sign × z > 0.
The sign is passed as a constant, so that each kind of end gets machine code of its own.
"""

from forecast_service.particleclaw.kernel.flux import (
    SAME_FLOW,
    average,
    congested_state,
    density,
    flow,
)
from forecast_service.particleclaw.kernel.history import held_back
from forecast_service.particleclaw.kernel.interpolant import SAME_AREA, interpolate, put
from forecast_service.particleclaw.kernel.jit import inlined
from forecast_service.particleclaw.kernel.records import UPSTREAM, Record, Records

# Round-off that is no reason to see a queue, a full edge or an overshoot.
SLACK = 1e-10


@inlined
def outermost(edge: Record, sign: int) -> int:
    i: int = edge.first if sign == UPSTREAM else edge.last
    return i


@inlined
def set_outermost(edge: Record, sign: int, i: int) -> None:
    if sign == UPSTREAM:
        edge.first = i
    else:
        edge.last = i


@inlined
def depth_of(end: Record, sign: int, particle: Record) -> float:
    depth: float = sign * (particle.x - end.x)
    return depth


@inlined
def truncate(p: Records, edge: Record, end: Record, sign: int, dt: float) -> float:
    """Cut off the virtual domain, and return how many vehicles passed the end in the uncoupled evolution.

    That is the flow of û, corrected by the excess area as far as it differs from û's: the paper's dI/dt,
    integrated over the step.
    """
    i, innermost = outermost(edge, sign), outermost(edge, -sign)
    while i != innermost and p[i].z == p[i + sign].z:
        i += sign
    excess = 0.0
    if edge.first < edge.last and depth_of(end, sign, p[i]) < 0:
        outside = density(edge, p[i].z)
        while i != innermost and depth_of(end, sign, p[i + sign]) <= 0:
            excess += sign * (p[i + sign].x - p[i].x) * (average(edge, p[i].z, p[i + sign].z) - outside)
            i += sign
        z, c = p[i].z, p[i].c
        if i != innermost:
            z, c = interpolate(edge, p[i], p[i + sign], (end.x - p[i].x) / (p[i + sign].x - p[i].x))
        excess -= depth_of(end, sign, p[i]) * (average(edge, p[i].z, z) - outside)
        put(p[i], end.x, z, c)
    set_outermost(edge, sign, i)
    passed: float = end.flow * dt - sign * excess
    return passed


@inlined
def make_offer(p: Records, edge: Record, end: Record, sign: int, stock: float, dt: float) -> None:
    """Find how many vehicles the edge could have sent or taken: its demand or supply as a count."""
    passed = -sign * end.missing
    z = p[outermost(edge, sign)].z
    offer, bound = edge.capacity * dt, 0.0
    if sign * z > 0:
        offer, bound = min(offer, passed), z
    else:
        room, z_inside = _room(p, edge, end, sign, end.reach_speed * dt)
        if sign * z_inside > 0 and passed + room < offer:
            offer, bound = passed + room, z_inside
    full = edge.jam_density * edge.length
    available = full - stock if sign == UPSTREAM else stock
    end.offer, end.bound = max(min(offer, available + SAME_AREA * full), 0.0), bound


@inlined
def _room(p: Records, edge: Record, end: Record, sign: int, reach: float) -> tuple[float, float]:
    """The vehicles that fit in before a jam within reach, or that stand in a queue which ends within reach.

    Also returns the state found there, or 0 if there is none.
    """
    outer, innermost = outermost(edge, sign), outermost(edge, -sign)
    k = outer
    while sign * p[k].z <= 0:
        if k == innermost or depth_of(end, sign, p[k + sign]) > reach:
            return 0.0, 0.0
        k += sign
    while (
        k != innermost and sign * (p[k + sign].z - p[k].z) > 0 and depth_of(end, sign, p[k + sign]) <= reach
    ):
        k += sign
    area = depth_of(end, sign, p[outer]) * density(edge, p[outer].z)
    for i in range(outer, k, sign):
        area += sign * (p[i + sign].x - p[i].x) * average(edge, p[i].z, p[i + sign].z)
    return sign * (depth_of(end, sign, p[k]) * density(edge, p[k].z) - area), p[k].z


@inlined
def wish_count(end: Record, dt: float) -> None:
    """Ask the node's rule for the offer, within the end's limit."""
    end.wish = min(end.offer, end.limit * dt) if dt > 0 else 0.0


@inlined
def accept_count(edge: Record, end: Record, dt: float) -> None:
    """Keep the vehicles that the rule granted, and ask it next for the present demand or supply."""
    end.moved = end.grant
    if end.moved < end.offer - SLACK * edge.capacity * dt:
        end.bound = 0.0  # a queue has formed or a gap has opened, so the edge can now run at capacity
    end.most = flow(edge, end.bound) if end.bound != 0 else edge.capacity
    end.wish = min(end.most, end.limit)


@inlined
def lower_offer(p: Records, edge: Record, end: Record, dt: float) -> bool:
    """If a queue began within the step, take the vehicles that joined it off an ingoing edge's offer.

    Otherwise they would pass on the supply that was left unused before they came.
    """
    z = p[edge.last].z
    if not (end.state < z < 0 and dt > 0):
        return False
    demand = flow(edge, z)
    if not end.flow <= end.grant < demand * (1 - SLACK):
        return False
    end.offer = max(end.offer - dt * held_back(end.flow, end.offer / dt, demand, end.grant), 0.0)
    return bool(end.offer < end.moved)


@inlined
def riemann_state(p: Records, edge: Record, end: Record, sign: int) -> None:
    """Choose û for the granted flow (section 2.2)."""
    z, tolerance = p[outermost(edge, sign)].z, SAME_FLOW * edge.capacity
    if end.grant >= end.most - tolerance:
        end.state, end.flow = end.bound, end.most
    elif not (z == end.state and sign * z <= 0 and abs(end.grant - end.flow) <= tolerance):
        end.state = -sign * congested_state(edge, end.grant)
        end.flow = flow(edge, end.state)
