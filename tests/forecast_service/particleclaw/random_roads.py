"""Seeded random networks, as rough as real ones get. Units are metres and seconds."""

import numpy as np

from forecast_service.particleclaw import Inputs, Profile, Roads, skewed


def random_roads(rng, *, shortest_m=4.0, nodes=7, edges=14):
    """Edges between random nodes: loops, rings, parallel edges and n × m nodes with missing turns."""
    start, end = rng.integers(nodes, size=(2, edges))
    start[:2], end[-2:] = -1, -2  # two entries and two exits at least
    turn_from, turn_to = np.nonzero((end[:, None] == start) & (rng.random((edges, edges)) < 0.85))
    length = np.exp(rng.uniform(np.log(shortest_m), np.log(1500), edges))
    speed, lanes = rng.uniform(12, 36, edges), rng.integers(1, 5, edges)
    jam = lanes * rng.uniform(0.11, 0.15, edges)
    parabola = rng.random(edges) < 0.25
    capacity = np.where(parabola, speed * jam / 4, lanes * rng.uniform(0.35, 0.62, edges))
    wave = np.where(parabola, speed, rng.uniform(4, 7, edges))
    return Roads(length, skewed(speed, capacity, jam, wave), turn_from, turn_to)


def random_profile(rng, roads):
    """Slopes, jumps, empty roads, full jams and the critical density."""
    points = []
    for edge, length in enumerate(roads.length):
        jam, critical = roads.fluxes.jam_density[edge], roads.fluxes.critical_density[edge]
        inner = np.repeat(rng.uniform(0, length, 3), rng.integers(0, 3, 3))
        x = np.sort([0, *inner, length]) if rng.random() < 0.85 else []
        for at in x:
            choices = [
                0,
                jam,
                critical,
                rng.uniform(0, critical),
                rng.uniform(0, jam),
                rng.uniform(0, critical),
            ]
            same = points and points[-1][0] == edge and rng.random() < 0.3
            points.append((edge, at, points[-1][2] if same else rng.choice(choices)))
    edge, x, density = np.array(points).T
    return Profile(edge.astype(int), x, density)


def random_inputs(rng, roads):
    """Demand up to beyond capacity, shares and weights that may be 0, and limits that may block."""
    capacity, edges = roads.fluxes.capacity, len(roads.length)
    share = rng.random(len(roads.turn_from)) * (rng.random(len(roads.turn_from)) < 0.8)
    share[np.bincount(roads.turn_from, share, edges)[roads.turn_from] == 0] = 1
    share /= np.bincount(roads.turn_from, share, edges)[roads.turn_from]

    def limits(chance):
        limit = capacity * rng.random(edges) * (rng.random(edges) < 0.7)
        return np.where(rng.random(edges) < chance, limit, np.inf)

    demand = capacity * rng.uniform(-0.2, 1.2, edges).clip(0)
    return Inputs(demand, share, rng.uniform(-0.1, 1, edges).clip(0), limits(0.1), limits(0.2))
