"""Published problems. docs/verification.md names the sources."""

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.solving import example


def solved(case):
    """Return the last solution, after checking that its fluxes balance."""
    solution = pwg.solve(case).solution
    assert abs(solution.balance) < 1e-8 * max(map(abs, solution.fluxes.values()))
    return solution


def test_hemker_layer_width():
    solution = solved(example("hemker", adapt__levels=5))
    y = np.linspace(0.8, 1.3, 2001)
    u = solution(4, y)
    assert y[np.argmax(u < 0.1)] - y[np.argmax(u < 0.9)] == pytest.approx(0.0723, rel=0.01)


def test_smith_hutton_profile_survives_the_bend():
    x = np.linspace(0, 1, 41)
    outlet = solved(example("smith_hutton", adapt__levels=3))(x, 0)
    np.testing.assert_allclose(outlet, 1 + np.tanh(10 * (1 - 2 * x)), atol=2e-3)


def test_smith_hutton_with_diffusion():
    """The published values have three decimals, of which the last may be off by one."""
    solution = solved(example("smith_hutton", parameters__peclet=100, adapt__levels=3))
    published = [1.940, 1.836, 1.627, 1.288, 0.869, 0.480, 0.209, 0.070, 0.017]
    np.testing.assert_allclose(solution(np.arange(1, 10) / 10, 0), published, atol=1e-3)


def test_graetz_nusselt_number():
    near, far = 80 - solved(example("graetz", adapt__levels=3))([0.02, 0.03], 5e-4)
    nusselt = np.log(near / far) / 0.01 * 0.02 * (2e-3) ** 2 / (4 * 1.4e-7)
    assert nusselt == pytest.approx(7.541, rel=1e-3)


def test_double_glazing_averages_a_quarter():
    solution = solved(example("double_glazing", adapt__levels=3))
    assert (solution(0, 0), solution.integral / 4) == pytest.approx((0.25, 0.25), abs=2e-4)


def test_double_glazing_carries_the_heat_clockwise():
    """A 5% change in the speed moves each value by over 1e-3, though the mean stays a quarter.

    The values come from the second implementation. drivers/verification/published.py has the
    command.
    """
    solution = solved(example("double_glazing"))
    u = solution([0, 0, 0.9, 0.5], [-0.9, 0.9, 0, -0.9])
    np.testing.assert_allclose(u, [0.36398, 0.17189, 0.23252, 0.48946], atol=1e-4)


def test_two_layers_in_series():
    solution = solved(example("two_layers"))
    assert solution.flux("Cold side") == pytest.approx(180 / (0.4 / 45 + 15 + 0.1), rel=1e-9)


def test_eriksson_johnson_at_the_optimal_rate():
    steps = list(pwg.adapt(example("eriksson_johnson", parameters__eps=1e-2, mesh__layers="off")))
    assert slope(steps[-3:]) < -1.4


@pytest.mark.parametrize("degree", [1, 2])
def test_adaptivity_restores_the_rate_on_the_l_shape(degree, tmp_path):
    meshes.l_shape(tmp_path / "l.msh")
    angle = "where(y < 0, atan2(y, x) + 2*pi, atan2(abs(y), x))"
    case = pwg.Case.from_dict(
        {
            "mesh": {"file": str(tmp_path / "l.msh")},
            "equation": {
                "diffusion": 1,
                "source": 0,
                "exact": f"(x^2 + y^2)^(1/3) * sin(2/3 * {angle})",
            },
            "method": {"degree": degree},
            "adapt": {"marking": "bulk", "levels": 14},
        }
    )
    assert slope(list(pwg.adapt(case))[-5:]) < -0.9 * degree / 2


def slope(steps):
    """Return the exponent with which the energy error falls with the number of unknowns."""
    sizes, errors = np.log([(step.dofs, step.error_energy) for step in steps]).T
    return np.polyfit(sizes, errors, 1)[0]
