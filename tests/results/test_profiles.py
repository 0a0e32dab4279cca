"""Values along a curve, gradients and extremes."""

import numpy as np
import pytest

import pwg
from tests.support.solving import box_case, example, solve_on_random_mesh
from verification.bars.problems import problems

pytestmark = pytest.mark.mpi
EQUATION = {"diffusion": 2, "velocity": [0, 3], "exact": "300 + x*y - (x - 0.4)^2 - y^2"}


@pytest.fixture(scope="module")
def solution():
    return solve_on_random_mesh(box_case(EQUATION, (3, 2))).solution


def test_a_profile_runs_from_the_least_x(solution):
    s, x, y, u, flux = solution.profile("top", 13)
    np.testing.assert_allclose([s, x, y], [np.linspace(0, 1, 13), s, 1 + 0 * s], atol=1e-12)
    np.testing.assert_allclose(u, 299 + x - (x - 0.4) ** 2, atol=1e-9)
    np.testing.assert_allclose(flux, 3 * u - 2 * (x - 2), atol=1e-7)


def test_a_profile_turns_corners_with_the_domain_on_its_left(solution):
    _, x, y, *_ = solution.profile("default", 9)
    np.testing.assert_allclose(
        [x, y], np.array([[0, 1, 2, 2, 2, 1, 0, 0, 0], [0, 0, 0, 1, 2, 2, 2, 1, 0]]) / 2, atol=1e-12
    )


def test_gradients_and_extremes(solution):
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 20))
    np.testing.assert_allclose(solution.gradient(x, y), [y - 2 * (x - 0.4), x - 2 * y], atol=1e-8)
    least, most = solution.extremes()
    assert least == pytest.approx((298.84, 0, 1))
    assert most == pytest.approx((300 + 0.16 / 3, 1.6 / 3, 0.8 / 3), abs=1e-5)


def test_the_density_round_a_curved_wall_sums_to_its_flux():
    solution = pwg.solve(example("hemker", equation__diffusion=0.1, adapt__levels=1)).solution
    s, x, y, u, flux = solution.profile("cylinder", 2001)
    assert s[-1] == pytest.approx(2 * np.pi, rel=1e-5) and (x[0], y[1] > y[0]) == (-1, True)
    assert np.abs(u - 1).max() < 1e-12
    assert (flux[1:] + flux[:-1]) @ np.diff(s) / 2 == pytest.approx(
        solution.flux("cylinder"), rel=1e-3
    )
    step = 1e-6
    by_differences = (solution(2 + step, 0.37) - solution(2 - step, 0.37)) / (2 * step)
    assert solution.gradient(2, 0.37)[0] == pytest.approx(by_differences, rel=1e-5)


def test_an_inner_curve_gives_the_flux_from_its_left_to_its_right():
    case = problems()["chip"].case({"adapt.levels": 0, "method.degree": 3})
    s, _, y, _, flux = pwg.solve(case).solution.profile("wetted", 4001)
    assert (y == 0).all() and flux.mean() * s[-1] == pytest.approx(-1000, rel=5e-3)
