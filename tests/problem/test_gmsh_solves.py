"""Solves on meshes from Gmsh files."""

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.solving import polynomial, solve_on_random_mesh


def case(path, equation, degree, **tables):
    mesh = {"file": str(path)}
    return pwg.Case.from_dict(
        {"mesh": mesh, "equation": equation, "method": {"degree": degree}, **tables}
    )


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("maker", [meshes.unstructured_square, meshes.annulus, meshes.disc])
def test_optimal_rates_on_distorted_and_curved_cells(maker, degree, tmp_path):
    equation = {"diffusion": 1, "velocity": [1, "x"], "exact": "sin(1 + x + 2*y)"}
    adapt = {"marking": "uniform", "levels": 3}
    *_, coarse, fine = pwg.adapt(case(maker(tmp_path / "mesh.msh"), equation, degree, adapt=adapt))
    # On meshes this coarse, the rate in L2 is still climbing to k + 1.
    assert np.log2(coarse.error_l2 / fine.error_l2) > degree + 0.7
    assert np.log2(coarse.error_energy / fine.error_energy) > degree - 0.1


@pytest.mark.mpi
def test_polynomials_come_back_on_a_graded_mesh(tmp_path):
    path = meshes.unstructured_square(tmp_path / "mesh.msh", 2, degrees=30)
    equation = {"diffusion": 1e-2, "velocity": [0.5, 3], "exact": polynomial(2)}
    graded = case(path, equation, 2).with_settings({"mesh.layers": ["top", "right"]})
    assert "Thin cells were added" in pwg.check(graded)
    assert solve_on_random_mesh(graded).error_energy < 1e-9


@pytest.mark.mpi
def test_a_value_on_an_inner_curve_between_regions(tmp_path):
    boundary = {"middle": {"value": 1}, "left": {"value": 0}, "right": {"value": 0}}
    heated = case(
        meshes.two_regions(tmp_path / "mesh.msh"),
        {"diffusion": 1},
        1,
        boundary=boundary | {"default": {"flux": 0}},
        region={"east": {"diffusion": 5}},
    )
    solution = solve_on_random_mesh(heated).solution
    fluxes = [solution.flux(name) for name in ("left", "middle", "right")]
    assert fluxes == pytest.approx([2, -12, 10])
    assert solution(0.75, 0.3) == pytest.approx(0.5)
