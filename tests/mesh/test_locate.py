"""Finding points in base cells."""

import numpy as np
import pytest

from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.build.grading import grade
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curved_sides import FINE_NODES, curvature_of
from pwg.mesh.geometry.locate import locate
from tests.support import meshes


@pytest.mark.parametrize("width", [np.inf, 1e-9])
@pytest.mark.parametrize("maker", [meshes.unstructured_square, meshes.annulus, meshes.disc])
def test_it_inverts_the_maps(maker, width, tmp_path):
    mesh = gmsh_mesh(maker(tmp_path / "mesh.msh"))
    mesh = grade(mesh, np.where(mesh.across < 0, width, np.inf)).mesh
    reference = np.random.default_rng(0).uniform(-0.99, 0.99, (2, len(mesh.cells)))
    point, cell, found = locate(mesh, mesh.maps.points(reference[:, None])[:, 0])
    assert point.tolist() == cell.tolist() == list(range(len(mesh.cells)))
    np.testing.assert_allclose(found, reference, atol=1e-5 if width < 1 else 1e-13)


def test_a_point_touches_every_cell_around_it():
    mesh = box_mesh([0, 0.1, 1], [0, 0.3, 1])
    points = np.array([[0.1, 0.3], [0.1, 0.2], [0.5, 0.5], [1, 1], [1.001, 1], [np.nan, 0]]).T
    assert np.bincount(locate(mesh, points)[0], minlength=6).tolist() == [4, 2, 1, 1, 0, 0]


def test_points_on_the_true_wall_are_found_and_those_in_the_hole_are_not(tmp_path):
    mesh = gmsh_mesh(meshes.annulus(tmp_path / "ring.msh"))
    angle = np.linspace(0, 2 * np.pi, 100)
    for radius, count in ((0.99, 0), (1, 100), (2, 100), (2.02, 0)):
        found = locate(mesh, radius * np.array([np.cos(angle), np.sin(angle)]))[0]
        assert len(set(found)) == count


def test_points_are_found_in_a_curved_sliver_whose_sides_are_almost_parallel():
    # This is a rhombus 0.4 long and 2e-5 wide, bent round the unit circle.
    s, t = FINE_NODES.T
    nodes = (1 + 1e-5 * (t - s)) * np.exp(-0.2j * (s + t))
    nodes = np.column_stack([nodes.real, nodes.imag])[None]
    offsets, fine = curvature_of(nodes)
    corners = nodes[0, [0, 72, 80, 8]]
    mesh = BaseMesh(corners, np.array([[0, 1, 2, 3]]), offsets, {}, {}, fine_offsets=fine)
    reference = np.random.default_rng(0).uniform(-0.95, 0.95, (2, 50))
    point, _, found = locate(mesh, mesh.maps.points(reference)[..., 0])
    assert len(point) == 50 and np.abs(found - reference).max() < 1e-6
