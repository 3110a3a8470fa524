"""Particleclaw on one edge, against exact solutions."""

import numpy as np
import pytest

from forecast_service.particleclaw import Resolution, Simulation, greenshields, skewed
from tests.forecast_service.particleclaw.small_roads import centres, inputs_of, profile_of, roads_of

ROAD = skewed(30, 0.5, 0.13, 5)
both_fluxes = pytest.mark.parametrize("fluxes", [greenshields(30, 0.13), ROAD], ids=["parabola", "skewed"])


def wave_speed(fluxes, u):
    return (fluxes.flow(u + 1e-7) - fluxes.flow(u - 1e-7)) / 2e-7


def steady_ends(roads, upstream, downstream):
    return inputs_of(roads, roads.fluxes.flow(upstream), outflow_limit=roads.fluxes.flow(downstream))


@both_fluxes
def test_tail_of_a_jam_moves_at_the_rankine_hugoniot_speed(fluxes):
    roads = roads_of([8000], fluxes)
    simulation = Simulation(roads, profile_of([(7000, 0.015), (7000, 0.125)]))
    simulation.advance(600, steady_ends(roads, 0.015, 0.125))
    tail = 7000 + 600 * (fluxes.flow(0.125) - fluxes.flow(0.015))[0] / 0.11
    _, start, end = simulation.stretches_above([0.05])
    assert start == pytest.approx([tail], abs=1e-6)
    assert end.tolist() == [8000]
    assert simulation.density(0, [tail - 2, tail + 2]) == pytest.approx([0.015, 0.125])


@both_fluxes
def test_released_jam_is_the_exact_fan(fluxes):
    roads = roads_of([4000], fluxes)
    simulation = Simulation(roads, profile_of([(2000, 0.13), (2000, 0)]))
    simulation.advance(60, inputs_of(roads))
    u = np.linspace(0.001, 0.129, 50)
    x = 2000 + 60 * wave_speed(fluxes, u)
    assert simulation.density(0, x) == pytest.approx(u, abs=1e-6)
    assert simulation.stretches_above([u[20]])[2] == pytest.approx([x[20]], abs=1e-3)


@both_fluxes
def test_smooth_traffic_converges_at_second_order_in_the_spacing(fluxes):
    roads, x = roads_of([6000], fluxes), np.linspace(0, 6000, 20001)
    u = 0.05 - 0.04 * np.tanh((x - 3000) / 400)  # spreads out, through the sonic point
    moved = x + 30 * wave_speed(fluxes, u)
    inner = abs(moved - 3000) < 1500
    spacings, errors = [100, 50, 25, 12.5], []
    for spacing in spacings:
        simulation = Simulation(roads, profile_of(zip(x, u, strict=True)), Resolution(spacing, 1, 10))
        simulation.advance(30, inputs_of(roads, np.minimum(fluxes.capacity, 9)))
        errors.append(abs(simulation.density(0, moved[inner]) - u[inner]).mean())
    assert np.polyfit(np.log(spacings), np.log(errors), 1)[0] > 1.9


@both_fluxes
@pytest.mark.parametrize("spacing", [5, 5000])
def test_particles_hold_the_profile_with_its_jumps_and_its_vehicles(fluxes, spacing):
    points = [(100, 0.01), (400, 0.1), (400, 0.02), (500, 0.02), (500, 0.13), (900, 0)]
    simulation = Simulation(roads_of([1000, 50], fluxes), profile_of(points), Resolution(spacing, 1, 1))
    assert simulation.vehicles() == pytest.approx([1 + 16.5 + 2 + 26, 0], rel=1e-13)
    beside_jumps = simulation.density(0, [400 - 1e-9, 400, 500 - 1e-9, 500])
    assert beside_jumps == pytest.approx([0.1, 0.02, 0.02, 0.13], abs=1e-8)


def test_shock_gets_narrower_with_the_shock_distance():
    # Density x/2 up to x = 1 and 0.9 beyond: the shock's path solves s′ = 0.1 − (s − t) / (2 − 2t).
    roads, t = roads_of([3], greenshields(1, 1)), 0.5
    shock = 1 - 0.8 * np.sqrt(1 - t) + 0.8 * (1 - t)
    edge, x = centres(roads, 300_000)
    exact = np.where(x < shock, np.maximum(x - t, 0) / (2 - 2 * t), 0.9)
    for distance in (1e-2, 1e-3, 1e-4):
        simulation = Simulation(
            roads, profile_of([(0, 0), (1, 0.5), (1, 0.9)]), Resolution(0.1, distance, 0.02)
        )
        simulation.advance(t, steady_ends(roads, 0, 0.9))
        assert 3 * abs(simulation.density(edge, x) - exact).mean() < distance / 4


def test_stretches_are_sorted_and_touch_the_ends_exactly():
    jams = [(0, 0.1), (100, 0.1), (100, 0.01), (300, 0.01), (300, 0.1), (333.3, 0.1)]
    simulation = Simulation(roads_of([333.3, 200, 77.7], ROAD), profile_of(jams, 0.01, 0.1))
    edge, start, end = simulation.stretches_above(np.full(3, 0.05))
    assert edge.tolist() == [0, 0, 2]
    assert start.tolist() == [0, 300, 0]
    assert end.tolist() == [100, 333.3, 77.7]
    assert simulation.stretches_above(np.full(3, np.inf))[0].size == 0
