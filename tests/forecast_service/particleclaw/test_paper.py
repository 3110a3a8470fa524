import numpy as np
import pytest

from tests.forecast_service.particleclaw import paper_cases
from tests.forecast_service.particleclaw.small_roads import centres


@pytest.mark.parametrize(
    ("name", "resolution", "most"),
    [
        ("diamond", (0.02, 0.005, 0.01), 6e-4),
        ("diamond", (0.1, 0.025, 0.05), 3e-3),
        ("diamond", (0.4, 0.1, 0.2), 2e-2),
        ("diamond", (0.02, 1e-4, 0.02), 1e-4),
        ("bottleneck", (0.08, 0.02, 0.02), 4e-3),
        ("bottleneck", (0.08, 1e-4, 0.02), 1e-4),
    ],
)
def test_cases_match_their_reference_solutions(shared, name, resolution, most):
    case = getattr(paper_cases, name)()
    simulation = paper_cases.solve(case, resolution)
    assert (
        abs(simulation.density(*centres(case[0], 2000)) - paper_cases.reference(shared, name)).mean() < most
    )
    assert simulation.balance_error < 1e-14


def test_bottleneck_converges_at_second_order_in_the_step():
    steps, errors = paper_cases.convergence_study()
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] >= 1.8
    assert errors[-1] < 1e-6
