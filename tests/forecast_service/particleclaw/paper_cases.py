"""The paper's two test cases (section 5)."""

import numpy as np

from forecast_service.particleclaw import Resolution, Simulation, greenshields
from tests.forecast_service.particleclaw.small_roads import inputs_of, profile_of, roads_of


def bottleneck():
    """Roads, initial densities, inputs and the final time."""
    roads = roads_of([1, 1], greenshields([1, 1.5], [2, 1]), [(0, 1)])
    initial = profile_of([(0, 1), (1, 0)], [(0, 0), (1, 0.8)])
    return roads, initial, inputs_of(roads, demand=0.5, outflow_limit=[np.inf, 0.24]), 3


def diamond():
    """The edges are A-1, 1-2, 1-3, 2-3, 2-4, 3-4 and 4-B."""
    turns = [(0, 1), (0, 2), (1, 3), (1, 4), (2, 5), (3, 5), (4, 6), (5, 6)]
    roads, x = roads_of([1] * 7, greenshields(1, 1), turns), np.linspace(0, 1, 401)
    initial = profile_of(*[np.c_[x, 0.4 + 0.4 * np.cos(3 * np.pi * x)]] * 7)
    return roads, initial, inputs_of(roads, demand=0.25, share=[0.5] * 4 + [1] * 4), 2


def solve(case, resolution):
    roads, initial, inputs, until = case
    simulation = Simulation(roads, initial, Resolution(*resolution), queue_at_entries=False)
    simulation.advance(until, inputs)
    return simulation


def reference(shared, name):
    """Godunov's densities on a very fine grid: 2,000 cell averages in a row for each edge."""
    path = shared / "cases" / f"{name}-reference.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=2).reshape(-1, 2000)


def convergence_study():
    """The paper's steps, and the L2 error of each on the first 0.3 of the bottleneck's second edge.

    At the time s < 1 the node passes q = a (1 − a/2) with a = s / (1 + s), and that state travels on.
    """
    s = 1 - np.linspace(0, 0.2, 4001) ** 2
    a = s / (1 + s)
    u = (1 - np.sqrt(np.maximum(1 - a * (1 - a / 2) / 0.375, 0))) / 2
    x = np.linspace(0, 0.3, 3001)
    exact = np.interp(x, 1.5 * (1 - 2 * u) * (3 - s), u)
    steps = 2 ** (-np.arange(4, 16) / 2)
    errors = [solve(bottleneck(), (8e-5, 2e-5, step)).density(1, x) - exact for step in steps]
    return steps, np.sqrt(np.mean(np.square(errors), axis=1))
