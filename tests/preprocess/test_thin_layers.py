"""Solves with layers = "auto" and no other hint."""

from functools import cache

import numpy as np
import pytest

import pwg
from tests.support import meshes
from tests.support.solving import example

LAYER = "X + Y*(1-X) + (exp(-1/eps) - exp(-(1-X)*(1-Y)/eps)) / (1 - exp(-1/eps))"
TURNED = {"c": "cos(pi/6)", "s": "sin(pi/6)", "X": "c*x + s*y", "Y": "c*y - s*x"}


def case(mesh, parameters, velocity, exact):
    equation = {"diffusion": "eps", "velocity": velocity, "exact": exact}
    return pwg.Case.from_dict(
        {"mesh": mesh, "parameters": parameters, "equation": equation, "method": {"degree": 3}}
    )


def unknowns_needed(case, error=1e-4):
    """Return the unknowns of the first level whose energy error is below `error`."""
    for step in pwg.adapt(case):
        assert 0.7 < step.effectivity < 3
        if step.error_energy < error:
            return step.dofs
    pytest.fail(f"the error is still {step.error_energy} at {step.dofs} unknowns")


@cache
def on_the_box(eps, mirrored=False):
    """Return the unknowns that the outflow layers need on the unit square."""
    frame = {"X": "1 - x", "Y": "1 - y"} if mirrored else {"X": "x", "Y": "y"}
    velocity = [-1, -1] if mirrored else [1, 1]
    return unknowns_needed(case({"box": [[0, 0], [1, 1]]}, {"eps": eps, **frame}, velocity, LAYER))


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("eps", "most"), [(1e-3, 100_000), (1e-6, 200_000), (1e-9, 200_000)])
def test_outflow_layers(eps, most, mirrored):
    assert on_the_box(eps, mirrored) <= most


@pytest.mark.parametrize("triangles", [0.3, 1])
def test_outflow_layers_turned_on_an_unstructured_mesh(triangles, tmp_path):
    path = meshes.unstructured_square(tmp_path / "mesh.msh", 6, degrees=30, triangles=triangles)
    turned = case({"file": str(path)}, {"eps": 1e-6, **TURNED}, ["c - s", "s + c"], LAYER)
    assert unknowns_needed(turned) <= 3 * on_the_box(1e-6, False)


def test_a_thin_layer_that_meets_a_wide_one_in_a_corner_of_triangles(tmp_path):
    path = meshes.triangle_square(tmp_path / "mesh.msh", 3, degrees=30)
    exact = "(1 - exp((X - 1)/eps)) * (1 - exp(-Y/sqrt(eps)) - exp((Y - 1)/sqrt(eps)))"
    turned = case({"file": str(path)}, {"eps": 1e-5, **TURNED}, ["c", "s"], exact)
    assert unknowns_needed(turned, 1e-3) < 60_000


@pytest.mark.mpi
def test_a_layer_on_a_curved_wall(tmp_path):
    """All that comes in leaves through the layer, whatever its width."""
    ring = pwg.Case.from_dict(
        {
            "mesh": {"file": str(meshes.annulus(tmp_path / "ring.msh", 24))},
            "equation": {"diffusion": 1e-8, "velocity": ["x/(x^2 + y^2)", "y/(x^2 + y^2)"]},
            "boundary": {"inner": {"value": 1}, "outer": {"value": 0}},
            "method": {"degree": 3},
            "adapt": {"levels": 0},
        }
    )
    solution = pwg.solve(ring).solution
    assert solution.flux("outer") == pytest.approx(2 * np.pi, rel=1e-6)
    depth = np.array([0.1, 0.5, 1, 2, 5, 50])
    np.testing.assert_allclose(solution(2 - 2e-8 * depth, 0), 1 - np.exp(-depth), atol=1e-3)


def test_hemker():
    *_, before, last = pwg.adapt(example("hemker", adapt__levels=4))
    y = np.linspace(0.8, 1.3, 5001)
    u = last.solution(4, y)
    assert y[np.argmax(u < 0.1)] - y[np.argmax(u < 0.9)] == pytest.approx(0.0723, rel=0.01)
    flux = last.solution.flux("cylinder")
    assert flux == pytest.approx(before.solution.flux("cylinder"), abs=5e-5)
    assert last.u_min > -0.01 and last.u_max < 1.01
    assert abs(last.solution.balance) < 1e-8 * abs(flux)
    assert last.solution.area == pytest.approx(72 - np.pi, abs=1e-5)
