"""The synchronization step (section 4.2), and the loop around it."""

from math import inf

from forecast_service.particleclaw.fluxes import Floats
from forecast_service.particleclaw.kernel.coupling import couple
from forecast_service.particleclaw.kernel.ends import SLACK, make_offer, most_flow, settle, truncate
from forecast_service.particleclaw.kernel.evolution import evolve
from forecast_service.particleclaw.kernel.jit import compiled, entry_point, inlined
from forecast_service.particleclaw.kernel.records import Net, Record


@entry_point
def run(net: Net, first_block: int, stop_block: int, first_step: int, stop_step: int, step: float) -> None:
    """Take some blocks through some steps of the length `step`. Step −1 only applies new inputs."""
    for number in range(first_step, stop_step):
        for block in range(first_block, stop_block):
            _run_block(net, block, number, step)


@compiled
def _run_block(net: Net, block: int, number: int, step: float) -> None:
    tableau = net.tableaus[block]
    for v in range(net.blocks[block], net.blocks[block + 1]):
        node = net.nodes[net.visits[v].node]
        if number >= 0:
            tick, dt = number + float(net.visits[v].tick), node.step * step
        elif node.changed:
            tick, dt, node.changed = 0.0, 0.0, 0
        else:
            continue
        _synchronize(net, node, tableau, tick, step, dt)


@inlined
def _synchronize(net: Net, node: Record, tableau: Floats, tick: float, step: float, dt: float) -> None:
    """Bring a node's edges to the time `tick`, and couple them over the `dt` since its last synchronization.

    The node's rule is applied twice. On the vehicles that each edge could have sent or taken, it gives the
    areas: in a steady regime these are the paper's linear relations between the I, and they stay right when
    the regime changes within the step. On the present demands and supplies, it gives the new extremal states.
    """
    p, edges, ends = net.particles, net.edges, net.ends
    for i in range(node.first, node.stop):
        end, edge = ends[i], edges[ends[i].edge]
        evolve(p, edge, (tick - edge.tick) * step)
        edge.tick = tick
        end.missing -= end.sign * truncate(p, edge, end, dt)
        make_offer(p, edge, end, -end.sign * end.missing, dt)
        end.wish = min(end.offer, end.limit * dt) if dt > 0 else 0.0

    arrived = node.waiting + node.demand * dt
    _apply_rule(net, node, tableau, arrived)
    if node.queues:
        node.waiting = arrived - ends[node.first].grant
    for i in range(node.first, node.stop):
        end, edge = ends[i], edges[ends[i].edge]
        end.count += end.grant
        end.missing += end.sign * end.grant
        edge.stock += end.sign * end.grant
        if end.grant < end.offer - SLACK * edge.capacity * dt:
            end.bound = 0.0  # a queue has formed or a gap has opened, so the edge could now run at capacity
        end.offer = end.grant
        end.wish = min(most_flow(edge, end), end.limit)

    _apply_rule(net, node, tableau, inf if node.waiting > 0 else node.demand)
    for i in range(node.first, node.stop):
        end, edge = ends[i], edges[ends[i].edge]
        settle(p, edge, end, most_flow(edge, end), dt)


@inlined
def _apply_rule(net: Net, node: Record, tableau: Floats, from_outside: float) -> None:
    end = net.ends[node.first]
    if node.first == node.middle:  # an entry
        end.grant = min(end.wish, from_outside)
    elif node.middle == node.stop:  # an exit, whose limit is the supply outside
        end.grant = end.wish
    else:
        couple(net.ends, node, net.shares, tableau)
