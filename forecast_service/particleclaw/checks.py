"""Refusing arguments that compiled code would misread. Each check returns the kernel's own types."""

import numpy as np
from numpy.typing import ArrayLike

from forecast_service.particleclaw.fluxes import Floats, Ints
from forecast_service.particleclaw.problem import Profile, Resolution, Roads

# How far round-off may put a position or a density out of range, as a share of the range.
ROUND_OFF = 1e-9


def floats(name: str, values: ArrayLike, size: int) -> Floats:
    """A new array of this size."""
    array = np.array(values, dtype=np.float64, order="C")
    if array.shape != (size,):
        raise ValueError(f"{name} has the shape {array.shape}, not ({size},)")
    return array


def edge_numbers(name: str, values: ArrayLike, edges: int) -> Ints:
    """A new flat array of indices of edges."""
    array = np.array(values, dtype=np.int64, order="C").ravel()
    if array.size and array.view(np.uint64).max() >= edges:  # a negative number is then huge
        raise ValueError(f"{name} names an edge outside 0 to {edges - 1}")
    return array


def checked_resolution(resolution: Resolution) -> Resolution:
    """The same resolution, if it is positive."""
    if not (all(0 < value < np.inf for value in resolution[:3]) and 0 <= resolution.tolerance < np.inf):
        raise ValueError(f"{resolution} must be positive and finite; only the tolerance may be 0")
    return Resolution(*map(float, resolution))


def checked_roads(roads: Roads) -> Roads:
    """The same roads, if they make a network."""
    edges = len(roads.fluxes.capacity)
    length = floats("length", roads.length, edges)
    if not (edges and length.min() > 0 and length.max() < np.inf):
        raise ValueError("there must be an edge, and every length must be positive and finite")
    turn_from = edge_numbers("turn_from", roads.turn_from, edges)
    turn_to = edge_numbers("turn_to", roads.turn_to, edges)
    if len(turn_from) != len(turn_to) or not np.diff(np.sort(turn_from * edges + turn_to)).all():
        raise ValueError("turn_from and turn_to must be equally long, and list each turn once")
    return Roads(length, roads.fluxes, turn_from, turn_to)


def checked_profile(profile: Profile, roads: Roads) -> Profile:
    """The same profile, if it is sorted and fits the roads."""
    edge = edge_numbers("the profile", profile.edge, len(roads.length))
    x = _within("x", floats("x", profile.x, len(edge)), roads.length[edge], edge)
    u = _within(
        "density", floats("density", profile.density, len(edge)), roads.fluxes.jam_density[edge], edge
    )
    later = np.diff(edge)
    if ((later < 0) | ((later == 0) & (np.diff(x) < 0))).any():
        raise ValueError("the profile must be sorted by edge and x")
    return Profile(edge, x, u)


def _within(name: str, values: Floats, highest: Floats, edge: Ints) -> Floats:
    clipped = np.minimum(np.maximum(values, 0), highest)
    fits = np.abs(values - clipped) <= ROUND_OFF * highest
    if not fits.all():
        i = fits.argmin()
        raise ValueError(f"{name} {values[i]:g} on edge {edge[i]} is outside 0 to {highest[i]:g}")
    return clipped
