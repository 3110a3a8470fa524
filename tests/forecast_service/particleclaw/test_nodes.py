"""Generalized Riemann problems. With f(u) = u (1 − u), 0.1 and 0.9 carry 0.09, and 0.2 and 0.8 carry 0.16."""

import numpy as np
import pytest
from scipy.optimize import linprog

from forecast_service.particleclaw import Resolution, Simulation, greenshields
from tests.forecast_service.particleclaw.small_roads import inputs_of, profile_of, roads_of


def solve(ingoing, outgoing, jam_density=1, take_turns=False, **inputs):
    """The flows through a node and the densities beside it, with the ingoing edges first."""
    n, m = len(ingoing), len(outgoing)
    turns = [(i, n + j) for i in range(n) for j in range(m)]
    roads = roads_of([10] * (n + m), greenshields(1, jam_density), turns)
    simulation = Simulation(
        roads, profile_of(*ingoing, *outgoing), Resolution(0.1, 1e-4, 0.25), take_turns=take_turns
    )
    simulation.advance(1, inputs_of(roads, **inputs))
    assert simulation.last_resorts == 0
    flows = np.r_[simulation.left()[:n], simulation.entered()[n:]]
    return flows, simulation.density(np.arange(n + m), [10] * n + [0] * m)


def free(flow):
    return 0.5 - np.sqrt(0.25 - flow)


def jammed(flow):
    return 0.5 + np.sqrt(0.25 - flow)


def check(result, flows, densities):
    assert result[0] == pytest.approx(flows, abs=1e-12)
    assert result[1] == pytest.approx(densities, abs=1e-9)


@pytest.mark.parametrize(
    ("before", "after", "flow", "densities"),
    [
        (0.2, 0.1, 0.18, [0.2, free(0.18)]),  # all pass
        (0.6, 0.1, 0.25, [1 + np.sqrt(0.5), 0.5]),  # a queue forms, and the narrow road runs at capacity
        (0.2, 0.9, 0.09, [1 + np.sqrt(0.82), 0.9]),  # a jam spills back
        (0.1, 0.7, 0.095, [0.1, free(0.095)]),  # a jam moves off
    ],
)
def test_bottleneck(before, after, flow, densities):
    check(solve([before], [after], jam_density=[2, 1]), [flow, flow], densities)


@pytest.mark.parametrize(
    ("given", "flow", "densities"),
    [
        ((0.2, 0.1, 0.1), 0.16, [0.2, free(0.12), free(0.04)]),  # all pass
        ((0.8, 0.1, 0.1), 0.25, [0.5, free(0.1875), free(0.0625)]),  # a queue discharges
        ((0.2, 0.9, 0.1), 0.12, [jammed(0.12), 0.9, free(0.03)]),  # the first branch holds up both
        ((0.2, 0.1, 0.99), 0.0396, [jammed(0.0396), free(0.0297), 0.99]),  # and so does the second
    ],
)
def test_bifurcation(given, flow, densities):
    check(solve(given[:1], given[1:], share=[0.75, 0.25]), [flow, 0.75 * flow, 0.25 * flow], densities)


@pytest.mark.parametrize(
    ("given", "flows", "densities"),
    [
        ((0.1, 0.1, 0.3), [0.09, 0.09], [0.1, 0.1, free(0.18)]),  # all pass
        ((0.1, 0.4, 0.3), [0.09, 0.16], [0.1, 0.8, 0.5]),  # the paper's (i): the second gets the rest
        ((0.4, 0.4, 0.8), [0.096, 0.064], [jammed(0.096), jammed(0.064), 0.8]),  # (ii): both queue
        ((0.4, 0.05, 0.8), [0.1125, 0.0475], [jammed(0.1125), 0.05, 0.8]),  # (iii)
    ],
)
def test_confluence(given, flows, densities):
    check(solve(given[:2], given[2:], merging=[0.6, 0.4, 1]), [*flows, sum(flows)], densities)


def test_edge_of_weight_zero_gets_only_what_is_left():
    assert solve([0.2, 0.4], [0.1], merging=[1, 0, 1])[0] == pytest.approx([0.16, 0.09, 0.25])


def test_blocked_branch_that_nobody_takes_holds_nobody_up():
    assert solve([0.2], [0.1, 1], share=[1, 0])[0] == pytest.approx([0.16, 0.16, 0])


@pytest.mark.parametrize("seed", range(100))
def test_any_junction_solves_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6, 2)
    ingoing, outgoing = rng.random(n), rng.random(m)
    shares = rng.integers(0, 3, (n, m)) if seed % 2 else rng.random((n, m))  # whole numbers make ties
    shares[:, 0] += shares.sum(axis=1) == 0
    shares = shares / shares.sum(axis=1, keepdims=True)
    demand = np.where(ingoing < 0.5, ingoing * (1 - ingoing), 0.25)
    supply = np.where(outgoing > 0.5, outgoing * (1 - outgoing), 0.25)
    best = linprog(-np.ones(n), shares.T, supply, bounds=[(0, d) for d in demand])

    flows, _ = solve(ingoing, outgoing, share=shares.ravel(), merging=rng.random(n + m))
    assert flows[:n].sum() == pytest.approx(-best.fun, abs=1e-9)
    assert flows[n:] == pytest.approx(flows[:n] @ shares, abs=1e-13)
    assert (flows <= np.r_[demand, supply] + 1e-12).all()
    assert (flows >= 0).all()


def test_ties_at_a_junction_follow_the_merging_weights():
    # The jammed branch takes 0.09, so 0.18 pass: 0.0099 from the nearly empty edge, and the rest as 2 to 1.
    flows, _ = solve([0.4, 0.4, 0.01], [0.9, 0.1], share=0.5, merging=[2, 1, 1, 1, 1])
    assert flows == pytest.approx([0.1134, 0.0567, 0.0099, 0.09, 0.09], abs=1e-12)


def test_on_ramp_beside_an_exit_is_starved_by_the_papers_rule_but_not_when_drivers_take_turns():
    # The road beyond takes 0.16. A fifth of the mainline leaves here, and nobody from the ramp.
    weave = {"share": [0.8, 0.2, 1, 0], "merging": [3, 1, 1, 1]}
    assert solve([0.4, 0.4], [0.8, 0.1], **weave)[0] == pytest.approx([0.2, 0, 0.16, 0.04])
    beta = 0.16 / (0.8 * 3 + 1)
    flows, _ = solve([0.4, 0.4], [0.8, 0.1], take_turns=True, **weave)
    assert flows == pytest.approx([3 * beta, beta, 0.16, 0.6 * beta])


@pytest.mark.parametrize("seed", range(40))
def test_drivers_who_take_turns_wait_only_for_a_full_branch_and_get_their_share_of_it(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 5, 2)
    ingoing, outgoing, weights = rng.random(n), rng.random(m), rng.random(n + m)
    shares = rng.random((n, m)) * (rng.random((n, m)) < 0.7) + np.eye(m)[rng.integers(m, size=n)]
    shares /= shares.sum(axis=1, keepdims=True)
    demand = np.where(ingoing < 0.5, ingoing * (1 - ingoing), 0.25)
    supply = np.where(outgoing > 0.5, outgoing * (1 - outgoing), 0.25)

    flows, _ = solve(ingoing, outgoing, take_turns=True, share=shares.ravel(), merging=weights)
    assert flows[n:] == pytest.approx(flows[:n] @ shares, abs=1e-13)
    assert (flows <= np.r_[demand, supply] + 1e-12).all()
    level = (flows[:n] / weights[:n])[:, None] * (shares > 0)
    has_most_of_a_full_branch = (
        (flows[n:] > supply - 1e-12) & (level > level.max(axis=0) - 1e-9) & (shares > 0)
    )
    assert ((flows[:n] > demand - 1e-12) | has_most_of_a_full_branch.any(axis=1)).all()


@pytest.mark.parametrize(("supply", "exit_flow"), [(0, 0.03), (0.06, 0.05), (np.inf, 0.03 + 0.13 / 4)])
def test_a_reserved_flow_leaves_by_an_exit_however_blocked_the_mainline_is(supply, exit_flow):
    roads = roads_of([10] * 3, greenshields(1, 1), [(0, 1), (0, 2)])
    simulation = Simulation(roads, profile_of(0.2, 0, 0), Resolution(0.1, 1e-4, 0.25))
    inputs = inputs_of(roads, share=np.array([0.75, 0.25]), inflow_limit=np.array([np.inf, supply, np.inf]))
    simulation.advance(1, inputs._replace(reserved=np.array([0, 0.03])))
    assert simulation.entered()[1:] == pytest.approx([min(supply, 0.13 * 0.75), exit_flow], abs=1e-12)
