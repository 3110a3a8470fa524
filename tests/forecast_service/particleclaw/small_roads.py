"""Short ways to write small problems."""

import numpy as np

from forecast_service.particleclaw import Inputs, Profile, Roads


def roads_of(lengths, fluxes, turns=()):
    """One flux may stand for all edges."""
    edges = np.arange(len(lengths)) % len(fluxes.capacity)
    return Roads(np.array(lengths, float), fluxes.take(edges), *np.array(turns, int).reshape(-1, 2).T)


def profile_of(*edges):
    """Each edge has one density, or a list of (x, density)."""
    points = [
        (e, *p) for e, given in enumerate(edges) for p in ([(0, given)] if np.isscalar(given) else given)
    ]
    edge, x, density = np.array(points, float).reshape(-1, 3).T
    return Profile(edge.astype(int), x, density)


def inputs_of(roads, demand=0, share=1, merging=1, inflow_limit=np.inf, outflow_limit=np.inf):
    edges, turns = np.ones(len(roads.length)), np.ones(len(roads.turn_from))
    return Inputs(demand * edges, share * turns, merging * edges, inflow_limit * edges, outflow_limit * edges)


def centres(roads, cells):
    """Edges and positions of the centres of equal cells, a row for each edge."""
    x = (np.arange(cells) + 0.5) / cells * roads.length[:, None]
    return np.broadcast_arrays(np.arange(len(roads.length))[:, None], x)
