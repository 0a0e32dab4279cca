"""The patch test: a polynomial of the method's degree is reproduced to round-off."""

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.launch import ROOT, launch
from tests.support.solving import box_case, polynomial, solve_on, solve_on_random_mesh


def assert_exact(step):
    assert step.error_l2 < 1e-10
    assert step.error_energy < 1e-9
    assert step.estimator < 1e-8
    assert abs(step.solution.balance) < 1e-10


@pytest.mark.mpi
@pytest.mark.parametrize("degree", range(1, 9))
def test_on_random_meshes(degree):
    equation = {"diffusion": 0.1, "velocity": [1, -2], "reaction": 1, "exact": polynomial(degree)}
    assert_exact(solve_on_random_mesh(box_case(equation, method={"degree": degree}), seed=degree))


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2, 4, 8])
def test_on_random_meshes_of_general_quadrilaterals(degree, tmp_path):
    meshes.unstructured_square(tmp_path / "mesh.msh", 2, seed=degree)
    case = pwg.Case.from_dict(
        {
            "mesh": {"file": str(tmp_path / "mesh.msh"), "layers": "off"},
            "equation": {"diffusion": 0.1, "velocity": [1, -2], "exact": polynomial(degree)},
            "method": {"degree": degree},
        }
    )
    assert_exact(solve_on_random_mesh(case, seed=degree))


@pytest.mark.mpi
@pytest.mark.parametrize("stabilizer", ["robust", "sharma", "lin"])
def test_with_coefficients_that_vary(stabilizer):
    equation = {
        "diffusion": "1 + x + y/2",
        "velocity": ["1 + x", "y - x"],
        "reaction": "1 + x",
        "exact": polynomial(2),
    }
    assert_exact(
        solve_on_random_mesh(box_case(equation, method={"degree": 3, "stabilizer": stabilizer}))
    )


@pytest.mark.mpi
def test_with_every_kind_of_condition():
    # u = 1 + x² + 2xy, with ε = 0.5 and b = (1, 2).
    boundary = {
        "left": {"inflow": "1 - 0.5*2*y"},
        "right": {"flux": "0.5*(2 + 2*y)"},
        "top": {"robin": {"coefficient": "2 + x", "value": "1 + x^2 + 2*x + 0.5*2*x/(2 + x)"}},
    }
    equation = {"diffusion": 0.5, "velocity": [1, 2], "exact": "1 + x^2 + 2*x*y"}
    step = solve_on_random_mesh(box_case(equation, boundary=boundary))
    assert_exact(step)
    fluxes = {"left": -0.5, "right": 1.5, "bottom": -8 / 3 + 0.5, "top": 14 / 3 - 0.5}
    assert {name: step.solution.flux(name) for name in fluxes} == pytest.approx(fluxes, abs=1e-10)
    assert step.solution.integral == pytest.approx(11 / 6)


@pytest.mark.mpi
def test_with_a_corner_refined_twice():
    case = box_case({"diffusion": 1, "exact": "1 + x + 2*y"}, method={"degree": 1})
    step = solve_on(case, 2 * [lambda cells: ~cells.addresses[:, [0, 2, 3]].any(axis=1)])
    assert step.cells == 10
    assert_exact(step)


@pytest.mark.mpi
@pytest.mark.parametrize("splits", [0, 1])
@pytest.mark.parametrize("kind", ["gmres", "direct"])
def test_with_ranks_that_have_no_cells(splits, kind):
    equation = {"diffusion": 1, "velocity": [1, 1], "exact": polynomial(2)}
    case = box_case(equation, cells=(1, 1), solver={"kind": kind})
    assert_exact(solve_on(case, splits * [lambda cells: np.ones(len(cells), dtype=bool)]))


@pytest.mark.mpi
def test_on_cells_stretched_by_1e8():
    lines = [0, *(1 - 0.1 ** np.arange(1, 9)), 1]
    case = pwg.Case.from_dict(
        {
            "mesh": {"x": [0, 1], "y": lines, "layers": "off"},
            "equation": {"diffusion": 1e-8, "velocity": [1, 1], "exact": polynomial(3)},
            "method": {"degree": 3},
        }
    )
    assert_exact(solve_on_random_mesh(case))


def test_all_of_these_on_five_ranks():
    arguments = [
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        "--with-mpi",
        "-m",
        "mpi",
        __file__,
    ]
    result = launch(5, arguments, cwd=ROOT, timeout=170)
    assert result.returncode == 0, result.stdout + result.stderr
