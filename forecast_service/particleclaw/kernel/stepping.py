"""The synchronization step (section 4.2), and the loop around it."""

from math import inf
from typing import NamedTuple

import numpy as np

from forecast_service.particleclaw.fluxes import Floats
from forecast_service.particleclaw.kernel.alarms import is_displaced, set_alarm
from forecast_service.particleclaw.kernel.coupling import couple
from forecast_service.particleclaw.kernel.ends import (
    accept_count,
    lower_offer,
    make_offer,
    riemann_state,
    truncate,
    wish_count,
)
from forecast_service.particleclaw.kernel.evolution import evolve
from forecast_service.particleclaw.kernel.jit import compiled, entry_point, inlined, prefetch
from forecast_service.particleclaw.kernel.reconstruction import settle
from forecast_service.particleclaw.kernel.records import DOWNSTREAM, ROUND, UPSTREAM, Net, Record, Records
from forecast_service.particleclaw.kernel.reserving import add_back, set_aside

# After a sleep, an area of up to this many tolerances is spread over the sleep, or over so many steps of it.
SMALL_AREA = 4
LONGEST_SPREAD = 12


class Clock(NamedTuple):
    """The ticks at which an `advance` starts and stops, and the length of its steps."""

    start: int
    stop: int
    step: float


@entry_point
def run(
    net: Net, first_block: int, stop_block: int, first: int, stop: int, start: int, finish: int, step: float
) -> None:
    """Take some blocks through the rounds first..stop − 1 of the `Clock` (start, finish, step).

    Round −1 only solves the Riemann problems of the nodes that have new inputs. The others synchronize the
    nodes whose alarms have gone off.
    """
    for number in range(first, stop):
        for block in range(first_block, stop_block):
            for k in range(min(ROUND, finish - start - number * ROUND) if number >= 0 else 1):
                _take_step(net, block, k, start + number * ROUND + k, Clock(start, finish, step))


@compiled
def _take_step(net: Net, block: int, k: int, since: int, clock: Clock) -> None:
    """Take a block through step k of a round. The last step also brings the sleeping nodes up to date."""
    v, stop, starting = net.blocks[block], net.blocks[block + 1], since < clock.start
    last_step = since + 1 == clock.stop and not starting
    while True:
        if starting:
            v = _next_changed(net, v, stop)
        elif not last_step:
            v = _next_awake(net.visits, net.alarms, v, stop, since)
        if v == stop:
            return
        visit, v = net.visits[v], v + 1
        if not visit.since <= k < visit.until:
            continue
        node, tick = net.nodes[visit.node], max(since + np.float64(visit.tick), clock.start)
        due = starting or _is_due(net.alarms, visit, tick)
        if due or tick == clock.stop:
            _fetch(net, visit)
            span = node.step if due and not starting else 0.0
            displaced = _catch_up(net, node, tick, tick - span, clock)
            if due:
                _synchronize(net, node, net.tableaus[block], tick, span * clock.step, clock.step)
            elif displaced:  # visit it again, awake
                net.alarms[visit.first].tick, v = -inf, v - 1


@inlined
def _next_changed(net: Net, v: int, stop: int) -> int:
    """The first visit from v on to a node with new inputs, or `stop`."""
    while v < stop and not net.nodes[net.visits[v].node].changed:
        v += 1
    return v


@inlined
def _next_awake(visits: Records, alarms: Records, v: int, stop: int, since: int) -> int:
    """The first visit from v on that may be due, or `stop`. A node of more than three ends always may."""
    while v < stop:
        visit = visits[v]
        middle = (visit.first + visit.last) >> np.uint64(1)
        alarm = min(alarms[visit.first].tick, alarms[middle].tick, alarms[visit.last].tick)
        if alarm - since < visit.tick or visit.last - visit.first > 2:
            break
        v += 1
    return v


@inlined
def _is_due(alarms: Records, visit: Record, tick: float) -> bool:
    due = False
    for i in range(visit.first, visit.last + 1):
        due |= alarms[i].tick < tick
    return due


@inlined
def _fetch(net: Net, visit: Record) -> None:
    """Ask for all that a visit needs at once. After a sleep, little of it is in the processor's cache."""
    prefetch(net.nodes[visit.node])
    for i in range(visit.first, visit.last + 1):
        alarm = net.alarms[i]
        prefetch(net.ends[i])
        prefetch(net.edges[alarm.edge])
        prefetch(net.particles[alarm.particle])
        prefetch(net.particles[alarm.particle + 4])


@inlined
def _catch_up(net: Net, node: Record, tick: float, woken: float, clock: Clock) -> bool:
    """Bring a node's edges to the time `tick`, and its counts, by its last flows, to the time `woken`.

    Returns whether area is displaced at one of its ends.
    """
    first, displaced = net.ends[node.first], False
    slept = (woken - first.tick) * clock.step
    node.slept += slept
    if node.queues:
        node.waiting = max(node.waiting + (node.demand - first.grant) * slept, 0.0)
    for i in range(node.first, node.stop):
        end, edge = net.ends[i], net.edges[net.ends[i].edge]
        prefetch(net.ends[end.far])
        end.missing -= end.sign * end.flow * slept
        _book(edge, end, end.grant * slept)
        evolve(net.particles, edge, (tick - edge.tick) * clock.step, tick == clock.stop)
        edge.tick = end.tick = tick
        displaced |= is_displaced(net.particles, edge, end, end.sign)
    return displaced


@inlined
def _synchronize(net: Net, node: Record, tableau: Floats, tick: float, dt: float, step: float) -> None:
    """Couple a node's edges over its last step, which has the length `dt` and ends at `tick`.

    The node's rule is applied twice. On the vehicles that each edge could have sent or taken, it gives the
    areas: in a steady regime these are the paper's linear relations between the I, and they stay right when
    the regime changes within the step. On the present demands and supplies, it gives the extremal states û.
    """
    edges, ends = net.edges, net.ends
    for i in range(node.first, node.middle):
        _open_end(net, i, DOWNSTREAM, tick, dt, step)
    for i in range(node.middle, node.stop):
        _open_end(net, i, UPSTREAM, tick, dt, step)

    arrived = node.waiting + node.demand * dt
    for attempt in range(2):
        _apply_rule(net, node, tableau, arrived, dt)
        for i in range(node.first, node.stop):
            accept_count(edges[ends[i].edge], ends[i], dt)
        if node.queues:
            node.waiting = arrived - ends[node.first].moved
        _apply_rule(net, node, tableau, inf if node.waiting > 0 else node.demand, 1.0)
        if attempt or not _lower_offers(net, node, dt):
            break

    if node.queues:
        spare = (ends[node.first].grant - node.demand) * step
        ends[node.first].deadline = tick + node.waiting / spare if node.waiting > 0 and spare > 0 else inf
    slept = min(node.slept, LONGEST_SPREAD * step) if dt > 0 else 0.0
    for i in range(node.first, node.middle):
        _close_end(net, i, DOWNSTREAM, tick, dt, slept, step)
    for i in range(node.middle, node.stop):
        _close_end(net, i, UPSTREAM, tick, dt, slept, step)
    node.changed, node.slept = 0, 0.0


@inlined
def _open_end(net: Net, i: int, sign: int, tick: float, dt: float, step: float) -> None:
    """Find the vehicles that end i could have sent or taken, and ask for them."""
    end, edge = net.ends[i], net.edges[net.ends[i].edge]
    end.missing -= sign * truncate(net.particles, edge, end, sign, dt)
    make_offer(net.particles, edge, end, sign, _stock(edge, net.ends[end.far], -sign, tick, step), dt)
    wish_count(end, dt)


@inlined
def _close_end(net: Net, i: int, sign: int, tick: float, dt: float, slept: float, step: float) -> None:
    """Put what the node has granted end i into its particles, and find when the edge needs its nodes next."""
    p, end, edge = net.particles, net.ends[i], net.edges[net.ends[i].edge]
    _book(edge, end, end.moved)
    z_old = end.state
    riemann_state(p, edge, end, sign)
    spread = dt + slept if abs(end.missing) <= SMALL_AREA * edge.tolerance else dt
    if settle(p, edge, end, sign, z_old, spread, end.moved / dt):
        set_alarm(net, end.far, -sign, tick, step)
    set_alarm(net, i, sign, tick, step)


@inlined
def _stock(edge: Record, far: Record, sign: int, tick: float, step: float) -> float:
    """The vehicles on an edge, with those that its far end has let pass in its sleep.

    A node upstream has had its visit at this tick, and one downstream has not.
    """
    visited = np.floor(tick * far.pace) if sign == UPSTREAM else np.ceil(tick * far.pace) - 1
    stock: float = edge.stock + sign * far.grant * max(visited / far.pace - far.tick, 0.0) * step
    return stock


@inlined
def _lower_offers(net: Net, node: Record, dt: float) -> bool:
    """Prepare to count again if a queue began within the step."""
    lowered = False
    for i in range(node.first, node.middle):
        lowered |= lower_offer(net.particles, net.edges[net.ends[i].edge], net.ends[i], dt)
    if lowered:
        for i in range(node.first, node.stop):
            wish_count(net.ends[i], dt)
    return lowered


@inlined
def _apply_rule(net: Net, node: Record, tableau: Floats, from_outside: float, duration: float) -> None:
    end = net.ends[node.first]
    if node.middle - node.first == node.stop - node.middle == 1:  # a bottleneck, the commonest node
        end.grant = net.ends[node.middle].grant = min(end.wish, net.ends[node.middle].wish)
    elif node.first == node.middle:  # an entry
        end.grant = min(end.wish, from_outside)
    elif node.middle == node.stop:  # an exit, whose limit is the supply outside
        end.grant = end.wish
    else:
        if node.reserves:
            set_aside(net.ends, node, net.shares, duration)
        couple(net.ends, node, net.shares, tableau)
        if node.reserves:
            add_back(net.ends, node)


@inlined
def _book(edge: Record, end: Record, vehicles: float) -> None:
    # Kahan's summation: a short edge adds the same small number to a large one very many times.
    addend = vehicles - end.count_error
    count = end.count + addend
    end.count, end.count_error = count, (count - end.count) - addend
    end.missing += end.sign * vehicles
    edge.stock += end.sign * vehicles
