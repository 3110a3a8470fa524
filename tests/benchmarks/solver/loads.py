"""Simulated rush hours on any road graph. Metres, seconds and vehicles."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from forecast_service.particleclaw import Inputs, Profile, Roads, skewed

PERIOD_S = 300.0
PERIODS = 12


class Load(NamedTuple):
    roads: Roads
    lanes: np.ndarray
    initial: Profile
    inputs: list  # for each period


def rush_hour(length_m, lanes, speed_mps, is_ramp, turn_from, turn_to, *, empty=False, seed=0):
    """An hour in which every entry's demand and every turning share changes each five minutes.

    Mainlines carry a good half of their capacity and ramps a third. Jams form by themselves at merges and
    lane drops as demand peaks. The roads start empty, or in free flow.
    """
    rng, edges = np.random.default_rng(seed), len(length_m)
    capacity = lanes * np.where(is_ramp, 1800, 2000) / 3600
    fluxes = skewed(np.clip(speed_mps, 50 / 3.6, 130 / 3.6), capacity, lanes * 0.13, 5.0)
    roads = Roads(length_m, fluxes, turn_from, turn_to)
    usual = capacity * np.where(is_ramp, 0.3, 0.55)
    is_entry = ~np.isin(np.arange(edges), turn_to)
    no_limit, inputs = np.full(edges, np.inf), []
    for period in range(PERIODS):
        peak = 1 + 0.25 * np.sin(np.pi * period / PERIODS)
        demand = is_entry * usual * peak * rng.uniform(0.9, 1.1, edges)
        pull = usual[turn_to] * rng.uniform(0.95, 1.05, len(turn_to))
        share = pull / np.bincount(turn_from, pull, edges)[turn_from]
        inputs.append(Inputs(demand, share, lanes.astype(float), no_limit, no_limit))
    onward = sparse.csc_array((0.9999 * inputs[0].share, (turn_to, turn_from)), (edges, edges))
    steady = spsolve(sparse.eye_array(edges, format="csc") - onward, inputs[0].demand)
    density = fluxes.free_density(np.minimum(steady, 0.95 * capacity)) * (not empty)
    return Load(roads, lanes, Profile(np.arange(edges), np.zeros(edges), density), inputs)


def on_map(path, **options):
    from ingest.network import read_osm  # kept out of the processes whose memory is measured

    network = read_osm([path], timezone="Europe/Amsterdam")
    edges, turns = network.edges, network.turns
    columns = edges.length_m, edges.lanes, edges.speed_limit_mps, edges.kind.str.endswith("ramp")
    return rush_hour(*(np.array(c) for c in (*columns, turns.from_edge, turns.to_edge)), **options)


def on_corridors(copies, seed=0):
    """Disjoint carriageways of 15 km, with edges of 200 to 1,000 m and a pair of ramps for every three."""
    rng, main = np.random.default_rng(seed), 25
    offs, ons = np.arange(1, main - 1, 3), np.arange(3, main, 3)
    ramps = len(offs) + len(ons)
    turn_from = np.r_[np.arange(main - 1), offs, main + len(offs) + np.arange(len(ons))]
    turn_to = np.r_[np.arange(1, main), main + np.arange(len(offs)), ons]
    is_ramp = np.tile(np.arange(main + ramps) >= main, copies)
    length = np.where(is_ramp, rng.uniform(100, 400, len(is_ramp)), rng.uniform(200, 1000, len(is_ramp)))
    lanes = np.where(is_ramp, 1, np.tile(np.where(np.arange(main + ramps) < 17, 3, 2), copies))
    offset = (main + ramps) * np.arange(copies)[:, None]
    turns = (turn_from + offset).ravel(), (turn_to + offset).ravel()
    return rush_hour(length, lanes, np.where(is_ramp, 20.0, 30.0), is_ramp, *turns, seed=seed)


def sample_points(roads, spacing_m=20.0):
    """Points spread evenly over all the kilometres."""
    stops = roads.length.cumsum()
    along = np.arange(spacing_m / 2, stops[-1], spacing_m)
    edge = np.searchsorted(stops, along)
    return edge, along - (stops - roads.length)[edge]


def run_hour(solver, load):
    """The processor seconds spent in `advance`, and the vehicles per km and lane every 15 minutes."""
    edge, x = sample_points(load.roads)
    seconds, densities = 0.0, []
    for period, inputs in enumerate(load.inputs, start=1):
        started = time.process_time()
        solver.advance(PERIOD_S, inputs)
        seconds += time.process_time() - started
        if period % 3 == 0:
            densities.append(1000 * solver.density(edge, x) / load.lanes[edge])
    return seconds, np.array(densities)


def repeated(load, copies):
    """Disjoint copies of a load."""
    roads, edges = load.roads, len(load.lanes)
    each, offset = np.tile(np.arange(edges), copies), edges * np.arange(copies)[:, None]
    turns = (roads.turn_from + offset).ravel(), (roads.turn_to + offset).ravel()
    initial = Profile(np.arange(len(each)), load.initial.x[each], load.initial.density[each])
    inputs = [Inputs(*(np.tile(values, copies) for values in period[:5])) for period in load.inputs]
    return Load(Roads(roads.length[each], roads.fluxes.take(each), *turns), load.lanes[each], initial, inputs)
