"""What a simulation is given. Arrays are indexed by edge or by turn, in any consistent units."""

from typing import NamedTuple

from forecast_service.particleclaw.fluxes import Floats, Fluxes, Ints


class Roads(NamedTuple):
    """Edges, and the turns from one edge to another.

    A node is a connected group of turns. An edge that no turn leads to is an entry, and an edge that no turn
    leaves is an exit.
    """

    length: Floats
    fluxes: Fluxes
    turn_from: Ints
    turn_to: Ints


class Profile(NamedTuple):
    """Densities at points that are sorted by edge and x, and joined by straight lines.

    Two points at one x make a jump. The density is constant before an edge's first point and after its last,
    and an edge with no points is empty.
    """

    edge: Ints
    x: Floats
    density: Floats


class Resolution(NamedTuple):
    """The paper's h, d and Δt, and how weak a wave a node may sleep through."""

    spacing: float
    """The distance between particles where the initial density varies."""
    shock_distance: float
    """The width within which a merge changes the solution."""
    step: float
    """The longest time for which a node leaves a wave unanswered, if that is beyond the tolerance."""
    tolerance: float = 0.0
    """The vehicles by which a node's count may be off before it is synchronized. The paper has none."""


ROAD_RESOLUTION = Resolution(spacing=50.0, shock_distance=1.0, step=5.0, tolerance=0.1)
"""The default for real roads, in metres, seconds and vehicles."""


class Inputs(NamedTuple):
    """What drives the traffic during one `Simulation.advance`."""

    demand: Floats
    """By edge: the flow that wants to enter. It is read at entries only."""
    share: Floats
    """By turn: the paper's matrix A. The shares of an ingoing edge sum to 1."""
    merging: Floats
    """By edge: its weight in the paper's vector c, at the node where it ends."""
    inflow_limit: Floats
    """By edge: the most flow through its upstream end, or inf."""
    outflow_limit: Floats
    """By edge: the most flow through its downstream end, or inf. At an exit this is the supply outside."""
    reserved: Floats | None = None
    """By turn: a flow that passes first, as far as its own two edges allow; the shares divide the rest.

    The paper has none. With it, a queue on one branch no longer stops all traffic for the others.
    """
