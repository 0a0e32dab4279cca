"""A function is carried between any two forests by an L2 projection, which keeps its integral."""

import numpy as np
import pytest

from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, square
from pwg.fem.transfer import transfer
from pwg.mesh.geometry.axisymmetry import revolved
from tests.support.solutions import box, fitted, leaves, ring, twisted, wavy
from tests.support.solving import WORLD, random_marks

pytestmark = pytest.mark.mpi
POINTS = np.random.default_rng(0).uniform(0.01, 0.99, (2, 300))
MESHES = {
    "box": box,
    "twisted": twisted,
    "ring": ring,
    "revolved": lambda: revolved("", twisted(), "y"),
}


def forest(mesh, seed, rounds=5):
    return leaves(mesh, rounds, lambda cells: random_marks(cells, seed, share=0.55))


def own_part(cells):
    """Return this rank's cells. The parts are uneven, and the first of several ranks has none."""
    ends = (len(cells) * np.linspace(0, 1, WORLD.size) ** 2).astype(int)
    return cells if WORLD.size == 1 else cells[ends[max(WORLD.rank - 1, 0)] : ends[WORLD.rank]]


def integrals_by_base_cell(u):
    sums = np.zeros(len(u.mesh.cells))
    if len(u.cells):
        interior = Interior(u.cells.maps(u.mesh), u.degree, square(gauss(12), gauss(12)))
        np.add.at(sums, u.cells.base_cell, interior.integrate(interior.values(u.u0.T)))
    return WORLD.allreduce(sums)


@pytest.mark.parametrize("name", MESHES)
@pytest.mark.parametrize("degree", [1, 4])
def test_every_base_cell_keeps_its_integral(name, degree):
    mesh = MESHES[name]()
    u = fitted(mesh, forest(mesh, 1), degree, wavy, WORLD).function
    for cells in (forest(mesh, 2), leaves(mesh), forest(mesh, 3, rounds=7)):
        moved = transfer(u, own_part(cells))
        np.testing.assert_allclose(
            integrals_by_base_cell(moved), integrals_by_base_cell(u), atol=1e-14
        )
        u = moved


@pytest.mark.parametrize("name", ["box", "twisted", "revolved"])
def test_a_polynomial_is_carried_exactly(name):
    def cubic(x, y, _=None):
        return x**3 - 2 * x * y * y + y + 1

    mesh = MESHES[name]()
    u = fitted(mesh, forest(mesh, 1), 3, cubic, WORLD).function
    moved = transfer(u, own_part(forest(mesh, 2)))
    np.testing.assert_allclose(moved.at_points(POINTS)[0], cubic(*POINTS), atol=1e-12)


@pytest.mark.parametrize(
    ("mesh", "shift", "tolerance"), [(box, 0, 1e-13), (twisted, 0, 1e-13), (ring, 0.7, 1e-8)]
)
def test_refinement_and_a_higher_degree_change_no_value(mesh, shift, tolerance):
    mesh, points = mesh(), (POINTS * (1 - shift) + shift) * (1 + shift / 2)
    coarse = fitted(mesh, forest(mesh, 1, rounds=2), 4, wavy, WORLD).function
    fine = transfer(coarse, own_part(forest(mesh, 1)))
    (expected,) = coarse.at_points(points)
    assert np.isfinite(expected).sum() > 100
    back = transfer(fine, coarse.cells)
    for moved in (fine, fine.with_degree(6), fine.with_degree(6).with_degree(4), back):
        np.testing.assert_allclose(moved.at_points(points)[0], expected, atol=tolerance)
