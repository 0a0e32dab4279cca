"""Grading keeps the domain, its groups and its conformity, whichever walls are chosen."""

import numpy as np
import pytest

from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.build.grading import grade, grade_box
from pwg.mesh.build.validity import check_mesh
from pwg.mesh.geometry.sides import Sides
from tests.support import meshes
from tests.support.geometry import areas, length

MAKERS = {
    "one cell": lambda path, seed: meshes.distorted_square(path, 1, seed=seed),
    "distorted": lambda path, seed: meshes.distorted_square(path, 3, seed=seed, degrees=30),
    "mixed": lambda path, seed: meshes.unstructured_square(path, 2, seed=seed),
    "ring": lambda path, seed: meshes.annulus(path, 8, 1 + seed % 2),
    "disc": lambda path, seed: meshes.disc(path),
    "l-shape": lambda path, seed: meshes.l_shape(path, 1 + seed % 2),
    "regions": lambda path, seed: meshes.two_regions(path, 2),
}


def random_widths(mesh, seed):
    """Return layers of very different widths on some of the grouped sides."""
    random = np.random.default_rng(seed)
    is_wall = np.any(list(mesh.side_groups.values()), axis=0)
    is_wall &= random.random(is_wall.shape) < random.choice([0.5, 1])
    exponent = random.uniform(-9, -3) + random.choice([0, 1]) * random.random(is_wall.shape)
    return np.where(is_wall, 10**exponent, np.inf)


def assert_graded(mesh, widths, graded):
    check_mesh("graded", graded.mesh)
    sizes = np.bincount(graded.parent, areas(graded.mesh))
    assert sizes.sum() == pytest.approx(areas(mesh).sum(), rel=1e-13)
    np.testing.assert_allclose(sizes, areas(mesh), rtol=1e-12)
    np.testing.assert_array_equal(graded.mesh.across < 0, graded.inherit(mesh.across < 0, False))
    if not mesh.midnode_offsets.any():
        for name, flags in mesh.side_groups.items():
            kept = length(graded.mesh, graded.mesh.side_groups[name])
            assert kept == pytest.approx(length(mesh, flags))
    here = graded.inherit(widths, np.inf)
    heights = Sides.flagged(graded.mesh, np.isfinite(here)).heights()
    assert np.all(heights < 3 * here[np.isfinite(here)])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", MAKERS)
def test_any_walls_of_any_mesh(name, seed, tmp_path):
    mesh = gmsh_mesh(MAKERS[name](tmp_path / "mesh.msh", seed))
    widths = random_widths(mesh, seed)
    assert_graded(mesh, widths, grade(mesh, widths))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("lines", [[0, 1], [0, 0.5, 1], [0, 0.1, 0.2, 0.99, 1]])
def test_any_walls_of_a_box(lines, seed):
    grid = lines, [-1, 0, 2]
    mesh = box_mesh(*grid)
    widths = random_widths(mesh, seed)
    graded = grade_box(mesh, widths)
    assert_graded(mesh, widths, graded)
    assert graded.mesh.maps.is_affine


def test_thin_cells_follow_a_curved_wall(tmp_path):
    mesh = gmsh_mesh(meshes.annulus(tmp_path / "ring.msh"))
    graded = grade(mesh, np.where(mesh.side_groups["inner"], 1e-8, np.inf)).mesh
    wall = Sides.flagged(graded, graded.side_groups["inner"])
    parameters = np.linspace(0, 1, 7)[:, None]
    facing = Sides(graded, wall.cell, (wall.side + 2) % 4)
    gap = np.hypot(*(wall.points(parameters) - facing.points(1 - parameters)))
    np.testing.assert_allclose(gap, wall.heights().mean(), rtol=0.01)
    assert gap.max() < 3e-8
