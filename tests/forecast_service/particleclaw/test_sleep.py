"""Nodes that sleep through weak waves, in metres, seconds and vehicles."""

import numpy as np
import pytest

from forecast_service.particleclaw import ROAD_RESOLUTION, Resolution, Simulation, skewed
from tests.benchmarks.solver.loads import on_corridors, sample_points
from tests.forecast_service.particleclaw.small_roads import inputs_of, profile_of, roads_of

LANE = skewed(30, 0.5, 0.13, 5)
TOLERANCE = ROAD_RESOLUTION.tolerance


def two_edges(flow):
    roads, density = roads_of([3000, 3000], LANE, [(0, 1)]), LANE.free_density(flow)[0]
    return roads, Simulation(roads, profile_of(density, density))


@pytest.mark.parametrize("change", [-0.2, -1e-2, -1e-3, 1e-3, 1e-2, 0.05])
def test_count_stays_within_the_tolerance_while_a_wave_of_any_strength_passes(change):
    roads, simulation = two_edges(0.2)
    speed = change / (LANE.free_density(0.2 + change) - LANE.free_density(0.2))[0]
    for time in range(5, 300, 5):
        simulation.advance(5, inputs_of(roads, demand=0.2 + change))
        # A rise spreads into a fan, which passes within a second and differs that little from a jump.
        exact = 0.2 * time + change * max(time - 3000 / speed, 0)
        assert simulation.left()[0] == pytest.approx(exact, abs=TOLERANCE + 0.2 * max(change, 0))


def test_node_sleeps_through_a_faint_wave_but_not_for_ever():
    roads, simulation = two_edges(0.2)
    simulation.advance(200, inputs_of(roads, demand=0.2 + 1e-6))
    assert simulation.left()[0] == pytest.approx(0.2 * 200, abs=1e-9)
    simulation.advance(1000)
    assert simulation.vehicles() == pytest.approx(3000 * LANE.free_density(0.2 + 1e-6)[0], abs=1e-7)


def test_error_falls_with_the_tolerance():
    load = on_corridors(copies=2)

    def densities(tolerance):
        simulation = Simulation(load.roads, load.initial, Resolution(50, 2, 5, tolerance))
        for inputs in load.inputs:
            simulation.advance(70, inputs)
        return simulation.density(*sample_points(load.roads))

    always_awake = densities(0)
    errors = np.array([abs(densities(tolerance) - always_awake).mean() for tolerance in (0.3, 0.03, 0.003)])
    assert (errors[1:] < errors[:-1] / 2).all()
    assert errors[0] < 0.3 / load.roads.length.mean()


def test_advance_keeps_the_last_inputs_across_a_change_of_flux():
    def run(repeat):
        roads, simulation = two_edges(0.2)
        inputs = inputs_of(roads, demand=0.4, outflow_limit=[np.inf, 0.1])
        simulation.advance(60, inputs)
        for speed in (20, 35):  # the second is too fast for the steps that were planned
            simulation.set_fluxes(skewed([30, speed], 0.5, 0.13, 5))
            simulation.advance(60, inputs if repeat else None)
        assert simulation.entered()[0] == pytest.approx(0.4 * 180)
        assert simulation.left()[1] == pytest.approx(0.1 * 180)
        return np.concatenate(simulation.particle_points()).tolist()

    assert run(repeat=False) == run(repeat=True)


def test_first_advance_needs_inputs():
    with pytest.raises(ValueError, match="needs inputs"):
        two_edges(0.2)[1].advance(1)


def test_negative_tolerance_is_refused():
    with pytest.raises(ValueError, match="tolerance"):
        Simulation(roads_of([100], LANE), profile_of(), Resolution(50, 2, 5, -1))
