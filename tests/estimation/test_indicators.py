"""The estimator, on meshes with hanging edges that cross ranks."""

import numpy as np
import pytest

import pwg
from tests.support.solving import box_case, solve_on

PARTS = ("eta_cell", "eta_stab", "eta_edge", "oscillation", "error_energy")


@pytest.mark.mpi
@pytest.mark.parametrize("stabilizer", ["robust", "sharma"])
def test_a_mirrored_problem_has_the_same_estimator(stabilizer):
    def parts(x, y, velocity):
        equation = {"diffusion": 0.05, "velocity": velocity, "exact": f"exp(3*{x}*{y}^2 + {x})"}
        case = box_case(equation, (3, 3), method={"stabilizer": stabilizer}, adapt={"levels": 3})
        step = pwg.solve(case)
        return [step.cells, *(getattr(step, name) for name in PARTS)]

    expected = pytest.approx(parts("x", "y", [1, 2]), rel=1e-7)
    assert parts("(1 - x)", "y", [-1, 2]) == expected
    assert parts("(1 - y)", "(1 - x)", [-2, -1]) == expected


@pytest.mark.mpi
@pytest.mark.parametrize("is_hanging", [False, True])
def test_a_flux_condition_and_a_jump_in_diffusion_leave_nothing_over(is_hanging):
    equation = {"diffusion": "where(x < 0.5, 1, 100)", "source": 0}
    boundary = {"left": {"value": 0}, "right": {"flux": 2}, "default": {"flux": 0}}
    case = box_case(equation, boundary=boundary, method={"degree": 1})
    step = solve_on(case, is_hanging * [lambda cells: cells.base_cell == 0])
    assert step.estimator < 1e-9
    np.testing.assert_allclose(step.solution([0.5, 1], 0.3), [1, 1.01], rtol=1e-10)
