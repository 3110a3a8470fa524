"""Laying a network out in the kernel's flat arrays."""

from typing import NamedTuple

import numpy as np

from forecast_service.particleclaw.fluxes import Ints
from forecast_service.particleclaw.kernel.ends import SLACK
from forecast_service.particleclaw.kernel.records import (
    DOWNSTREAM,
    EDGE,
    END,
    NODE,
    PARTICLE,
    TURN,
    UPSTREAM,
    Net,
    Records,
)
from forecast_service.particleclaw.kernel.storage import MARGIN
from forecast_service.particleclaw.problem import Resolution, Roads
from forecast_service.particleclaw.schedule import Schedule, plan

# Besides one for each `spacing`, an edge may keep this many particles for its shocks and corners.
SPARE_PARTICLES = 16
MOST_PARTICLES = 200_000_000


class Layout(NamedTuple):
    """The kernel's memory, and where each edge's ends and upstream node are in it."""

    net: Net
    step: float
    first_seam: int
    entrance: Ints
    exit: Ints
    upstream: Ints


def lay_out(roads: Roads, resolution: Resolution, points: Ints, *, queue_at_entries: bool) -> Layout:
    """Allocate all that a simulation needs, with room for this many points of a profile on each edge."""
    schedule = plan(roads, resolution.step)
    ends, exit_, entrance = _ends(roads, schedule)
    nodes = _nodes(schedule, queue_at_entries)
    edges = _edges(roads, resolution, points)

    ingoing, outgoing = nodes["middle"] - nodes["first"], nodes["stop"] - nodes["middle"]
    turns = np.empty(len(roads.turn_from), TURN)
    turns["node"] = node = schedule.downstream[roads.turn_from]
    row, column = (
        exit_[roads.turn_from] - nodes["first"][node],
        entrance[roads.turn_to] - nodes["middle"][node],
    )
    turns["slot"], turns["edge"] = nodes["matrix"][node] + row * outgoing[node] + column, roads.turn_from
    net = Net(
        particles=np.empty(edges["stop"].max(), PARTICLE),
        edges=edges,
        ends=ends,
        nodes=nodes,
        turns=turns,
        shares=np.zeros(2 * (ingoing @ outgoing)),
        visits=schedule.visits,
        blocks=schedule.blocks,
        tableaus=np.empty((len(schedule.blocks) - 1, (ingoing + outgoing).max() + 2, ingoing.max() + 2)),
    )
    return Layout(net, schedule.step, schedule.first_seam, entrance, exit_, schedule.upstream)


def carry_over(old: Layout, new: Layout) -> None:
    """Copy the books of one layout into another of the same roads."""
    new.net.edges["crowded"] = np.minimum(new.net.edges["crowded"], old.net.edges["crowded"])
    for name in ("stock", "last_resorts"):
        new.net.edges[name] = old.net.edges[name]
    for name in ("count", "count_error", "missing"):
        new.net.ends[name][new.entrance] = old.net.ends[name][old.entrance]
        new.net.ends[name][new.exit] = old.net.ends[name][old.exit]
    new.net.nodes["waiting"][new.upstream] = old.net.nodes["waiting"][old.upstream]


def _edges(roads: Roads, resolution: Resolution, points: Ints) -> Records:
    fluxes, length = roads.fluxes, roads.length
    crowded = np.ceil(length / resolution.spacing) + 2 * points + SPARE_PARTICLES
    slots = np.ceil(1.5 * crowded) + 2 * MARGIN  # sampling takes at most three for a point or two spacings
    if slots.sum() > MOST_PARTICLES:
        raise ValueError(f"a spacing of {resolution.spacing:g} needs too many particles: choose a wider one")
    edges = np.zeros(len(length), EDGE)
    edges["stop"] = stop = slots.cumsum()
    edges["start"], edges["crowded"], edges["length"] = stop - slots, crowded, length
    edges["negligible"] = SLACK * fluxes.jam_density * length
    edges["spacing"] = resolution.spacing
    edges["shock_distance"] = np.clip(resolution.shock_distance, 1e-9 * length, length / 4)
    edges["capacity"], edges["jam_density"] = fluxes.capacity, fluxes.jam_density
    edges["slope"], edges["sharpness"] = fluxes.conic.slope, fluxes.conic.sharpness
    edges["roundness"] = 4 * fluxes.conic.slope / fluxes.jam_density
    edges["capacity_over_speed"] = fluxes.capacity / fluxes.free_speed
    edges["speed_scale"] = scale = fluxes.capacity / fluxes.jam_density
    edges["skew"] = scale * (1 / fluxes.wave_speed - 1 / fluxes.free_speed)
    return edges


def _ends(roads: Roads, schedule: Schedule) -> tuple[Records, Ints, Ints]:
    """The ends node by node, and the places of each edge's downstream and upstream end among them."""
    count = len(roads.length)
    place = np.empty(2 * count, dtype=np.int64)
    place[np.argsort(np.concatenate((schedule.downstream, schedule.upstream)), kind="stable")] = np.arange(
        2 * count
    )
    exit_, entrance = place[:count], place[count:]
    ends = np.zeros(2 * count, END)
    ends["edge"][exit_] = ends["edge"][entrance] = np.arange(count)
    ends["sign"][exit_], ends["sign"][entrance] = DOWNSTREAM, UPSTREAM
    ends["x"][exit_] = roads.length
    ends["reach_speed"][exit_] = roads.fluxes.wave_speed
    ends["reach_speed"][entrance] = roads.fluxes.free_speed
    ends["state"] = np.nan
    return ends, exit_, entrance


def _nodes(schedule: Schedule, queue_at_entries: bool) -> Records:
    count = len(schedule.level)
    ingoing = np.bincount(schedule.downstream, minlength=count)
    outgoing = np.bincount(schedule.upstream, minlength=count)
    nodes = np.zeros(count, NODE)
    nodes["stop"] = stop = (ingoing + outgoing).cumsum()
    nodes["first"], nodes["middle"] = stop - outgoing - ingoing, stop - outgoing
    nodes["matrix"] = (ingoing * outgoing).cumsum() - ingoing * outgoing
    nodes["queues"] = (ingoing == 0) & queue_at_entries
    nodes["step"], nodes["changed"] = 0.5**schedule.level, 1
    return nodes
