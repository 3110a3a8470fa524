"""The simulator against kinematic wave theory. A lane has 30 m/s, 0.5 veh/s and 0.125 veh/m."""

import numpy as np
import pandas as pd
import pytest

from forecast_service.demo.cell_transmission import Roads, simulate
from ingest.network.model import Network

WAVE_MPS = 0.5 / (0.125 - 0.5 / 30)


def run(edges, demand_vps, points, shares=None, weights=None, intervals=12):
    """Edges are (from node, to node, length, lanes). Demands and shares are by edge."""
    table = pd.DataFrame(edges, columns=["from_node", "to_node", "length_m", "lanes"])
    pairs = [(i, j) for i, a in enumerate(edges) for j, b in enumerate(edges) if a[1] == b[0]]
    turns = pd.DataFrame(pairs, columns=["from_edge", "to_edge"])
    lanes = table.lanes.to_numpy(float)
    roads = Roads(
        np.full(len(edges), 30.0), lanes * 0.5, lanes * 0.125, lanes if weights is None else weights
    )
    return simulate(
        Network(table, pd.DataFrame(), turns, "UTC"),
        roads,
        np.broadcast_to(demand_vps, (intervals, len(edges))),
        np.array([(shares or {}).get(pair, 1.0) for pair in pairs]),
        pd.DataFrame(points, columns=["edge", "offset_m"]),
    )


def test_light_traffic_arrives_after_the_free_travel_time():
    result = run([("a", "b", 13_500, 2)], [0.4], [(0, 13_500)])
    # The first vehicles need 450 s, so they fill half of the second interval.
    assert result.flow_vps[:3, 0] == pytest.approx([0, 0.2, 0.4])
    assert np.isnan(result.speed_mps[0, 0])
    assert result.speed_mps[1:, 0] == pytest.approx(30)


def test_queue_behind_a_lane_drop_grows_at_the_rankine_hugoniot_speed():
    offsets_m = np.arange(75, 9000, 150)
    result = run([("a", "b", 9000, 3), ("b", "c", 900, 2)], [1.3, 0], [(0, x) for x in offsets_m])
    free_vpm, queue_vpm = 1.3 / 30, 0.375 - 1.0 / WAVE_MPS
    shock_mps = (1.3 - 1.0) / (queue_vpm - free_vpm)
    queue_m = (result.density_vpm > (free_vpm + queue_vpm) / 2).sum(axis=1) * 150
    since_arrival_s = (np.arange(12) + 0.5) * 300 - 300
    assert queue_m[2:] == pytest.approx(shock_mps * since_arrival_s[2:], abs=150)
    assert result.flow_vps[-1, -1] == pytest.approx(1.0)
    assert result.speed_mps[-1, -1] == pytest.approx(1.0 / queue_vpm)


@pytest.mark.parametrize(("ramp_vps", "expected"), [(0.5, [0.75, 0.25]), (0.1, [0.9, 0.1])])
def test_a_full_merge_shares_by_weight_and_hands_on_what_is_unused(ramp_vps, expected):
    edges = [("a", "m", 3000, 2), ("b", "m", 600, 1), ("m", "c", 900, 2)]
    result = run(edges, [1.0, ramp_vps, 0], [(0, 3000), (1, 600)], weights=np.array([3.0, 1, 1]))
    assert result.flow_vps[-1] == pytest.approx(expected)


def test_a_full_exit_holds_up_the_through_traffic_too():
    edges = [("a", "d", 3000, 3), ("d", "b", 900, 3), ("d", "c", 600, 1)]
    result = run(edges, [1.4, 0, 0], [(1, 450), (2, 300)], shares={(0, 1): 0.6, (0, 2): 0.4})
    assert result.flow_vps[-1] == pytest.approx([0.75, 0.5])


def test_at_a_weave_only_those_bound_for_the_full_edge_are_held():
    edges = [("a", "w", 900, 2), ("b", "w", 900, 2), ("w", "c", 900, 1), ("w", "d", 900, 3)]
    shares = {(0, 2): 0.8, (0, 3): 0.2, (1, 2): 0.0}
    result = run(edges, [0.9, 0.9, 0, 0], [(0, 900), (1, 900)], shares=shares)
    assert result.flow_vps[-1] == pytest.approx([0.5 / 0.8, 0.9])


def test_an_entry_keeps_those_that_it_cannot_admit():
    result = run([("a", "b", 900, 1)], [0.7], [(0, 0)])
    assert result.waiting[-1] == pytest.approx(0.2 * 3600)


@pytest.mark.parametrize("seed", range(20))
def test_any_network_keeps_its_vehicles_and_its_bounds(seed):
    random = np.random.default_rng(seed)
    ends = [*random.integers(0, 5, (10, 2)).tolist(), (10, 0), (11, 1), (2, 12), (3, 13)]
    edges = [(a, b, random.choice([4, 200, 1500]), random.integers(1, 4)) for a, b in ends]
    shares = {(i, j): random.random() for i in range(14) for j in range(14)}
    demand_vps = np.zeros((12, 14))
    demand_vps[:, 10:12] = random.uniform(0, 1.5, (12, 2))
    result = run(edges, demand_vps, [(i, edge[2] / 2) for i, edge in enumerate(edges)], shares)
    arrived = demand_vps.sum(axis=1).cumsum() * 300
    assert result.left.cumsum() + result.on_road + result.waiting == pytest.approx(arrived, rel=1e-12)
    lanes = np.array([edge[3] for edge in edges])
    assert ((result.flow_vps > -1e-12) & (result.flow_vps < lanes * 0.5 + 1e-12)).all()
    assert ((result.density_vpm > -1e-12) & (result.density_vpm < lanes * 0.125 + 1e-12)).all()
