"""The synchronization step (section 4.2), and the loop around it."""

from math import inf

from forecast_service.particleclaw.fluxes import Floats
from forecast_service.particleclaw.kernel.coupling import couple
from forecast_service.particleclaw.kernel.ends import (
    accept_count,
    is_undisturbed,
    lower_offer,
    make_offer,
    riemann_state,
    truncate,
    wish_count,
)
from forecast_service.particleclaw.kernel.evolution import evolve
from forecast_service.particleclaw.kernel.jit import entry_point, inlined
from forecast_service.particleclaw.kernel.reconstruction import settle
from forecast_service.particleclaw.kernel.records import ROUND, Net, Record
from forecast_service.particleclaw.kernel.reserving import add_back, set_aside


@entry_point
def run(net: Net, first_block: int, stop_block: int, first: int, stop: int, steps: int, step: float) -> None:
    """Take some blocks through the rounds first..stop − 1, of `steps` steps in all.

    Round −1 only solves the Riemann problems of the nodes that have new inputs.
    """
    for number in range(first, stop):
        for block in range(first_block, stop_block):
            tableau = net.tableaus[block]
            for v in range(net.blocks[block], net.blocks[block + 1]):
                node, tick = net.nodes[net.visits[v].node], number * ROUND + float(net.visits[v].tick)
                if tick > steps or (number < 0 and net.visits[v].tick > 1):
                    break
                if number >= 0 or node.changed:
                    dt = node.step * step if number >= 0 else 0.0
                    undisturbed = _evolve_edges(net, node, max(tick, 0.0), steps, step)
                    if node.changed or not (undisturbed and _coast(net, node, dt)):
                        _synchronize(net, node, tableau, dt)
                    node.changed = 0


@inlined
def _evolve_edges(net: Net, node: Record, tick: float, steps: int, step: float) -> bool:
    """Bring a node's edges to the time `tick`. Returns whether no wave has reached the node."""
    undisturbed = True
    for i in range(node.first, node.stop):
        end, edge = net.ends[i], net.edges[net.ends[i].edge]
        evolve(net.particles, edge, (tick - edge.tick) * step, tick == steps)
        edge.tick = tick
        undisturbed &= is_undisturbed(net.particles, edge, end)
    return undisturbed


@inlined
def _coast(net: Net, node: Record, dt: float) -> bool:
    """Keep the last Riemann solution and only count vehicles, unless an entry's queue runs out."""
    if node.first == node.middle:
        waiting = node.waiting + (node.demand - net.ends[node.first].grant) * dt
        if waiting < 0:
            return False
        node.waiting = waiting * node.queues
    for i in range(node.first, node.stop):
        end = net.ends[i]
        end.missing -= end.sign * end.flow * dt
        _book(net.edges[end.edge], end, end.grant * dt)
    return True


@inlined
def _synchronize(net: Net, node: Record, tableau: Floats, dt: float) -> None:
    """Couple a node's edges over the `dt` since its last synchronization.

    The node's rule is applied twice. On the vehicles that each edge could have sent or taken, it gives the
    areas: in a steady regime these are the paper's linear relations between the I, and they stay right when
    the regime changes within the step. On the present demands and supplies, it gives the extremal states û.
    """
    p, edges, ends = net.particles, net.edges, net.ends
    for i in range(node.first, node.stop):
        end, edge = ends[i], edges[ends[i].edge]
        end.missing -= end.sign * truncate(p, edge, end, dt)
        make_offer(p, edge, end, -end.sign * end.missing, dt)
        wish_count(end, dt)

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

    for i in range(node.first, node.stop):
        end, edge = ends[i], edges[ends[i].edge]
        _book(edge, end, end.moved)
        z_old = end.state
        riemann_state(p, edge, end)
        settle(p, edge, end, z_old, dt)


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
