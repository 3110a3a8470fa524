import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from forecast_service.particleclaw import greenshields, skewed

road_fluxes = st.builds(
    lambda *given: (given, skewed(*given)),
    st.floats(8, 40),
    st.floats(0.2, 0.7),
    st.floats(0.1, 0.2),
    st.floats(2, 10),
)


def test_greenshields_is_the_parabola_on_each_edge():
    u = np.linspace(0, 1, 11)[:, None]
    assert greenshields([1, 1.5], [2, 1]).flow(u) == pytest.approx([1, 1.5] * u * (1 - u / [2, 1]), abs=1e-15)


@given(road_fluxes)
def test_skewed_flux_is_strictly_concave_and_has_its_parameters(case):
    (free_speed, capacity, jam_density, wave_speed), fluxes = case
    flow = fluxes.flow(np.linspace(0, jam_density, 201))
    assert (np.diff(flow, 2) < 0).all()
    assert flow[0] == flow[-1] == 0
    assert fluxes.flow(fluxes.critical_density) == pytest.approx(capacity, rel=1e-13)
    assert (fluxes.flow(fluxes.critical_density * [0.999, 1.001]) < capacity).all()
    assert fluxes.speed([0, 1e-10]) == pytest.approx(free_speed, rel=1e-6)
    assert fluxes.flow(jam_density - 1e-8) / 1e-8 == pytest.approx(fluxes.wave_speed, rel=1e-4)
    assert fluxes.wave_speed >= wave_speed


def test_wave_speed_is_raised_only_where_the_triangle_is_too_low():
    # The triangle of 30 m/s, 5 m/s and 0.14 veh/m has its apex at 0.6 veh/s.
    kept, raised = skewed(30, [0.55, 0.65], 0.14, 5).wave_speed
    assert kept == 5
    assert 0.65 / (0.14 - 0.65 / 30) < raised < 6


@given(road_fluxes, st.floats(0, 1))
def test_inverses_return_to_the_flow_or_speed(case, share):
    _, fluxes = case
    flow, speed = share * fluxes.capacity, share * fluxes.free_speed
    free, congested = fluxes.free_density(flow), fluxes.congested_density(flow)
    assert free - 1e-15 <= fluxes.critical_density <= congested + 1e-15
    assert fluxes.flow([free, congested]) == pytest.approx(flow[0], abs=1e-12)
    assert fluxes.speed(fluxes.density_at_speed(speed)) == pytest.approx(speed, abs=1e-9)


def test_arguments_out_of_range_are_clipped():
    fluxes = skewed(30, 0.5, 0.13, 5)
    assert fluxes.speed([-1, 1]).tolist() == [30, 0]
    assert fluxes.density_at_speed([-1, 99]).tolist() == [0.13, 0]
    assert fluxes.congested_density([-1, 9]) == pytest.approx([0.13, fluxes.critical_density[0]])


@pytest.mark.parametrize("parameters", [(0, 1, 1, 1), (1, np.nan, 1, 1), (1, 1, 1, 1), (1, 0.2, 1, -1)])
def test_impossible_flux_is_refused(parameters):
    with pytest.raises(ValueError, match="must be"):
        skewed(*parameters)
