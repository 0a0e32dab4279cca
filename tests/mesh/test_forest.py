"""The cells and edges that pwg reads from DMForest, checked against the geometry."""

import numpy as np
import pytest

from pwg.fem.numbering import Numbering
from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.forest.forest import Forest
from pwg.mesh.forest.skeleton import PLACEMENTS
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.mesh.geometry.maps import CORNERS, SIDE_ENDS
from tests.support import meshes
from tests.support.solving import WORLD, random_marks, random_rounds, refined_forest

pytestmark = pytest.mark.mpi


@pytest.fixture(params=["one cell", "box", "unstructured", "ring"])
def mesh(request, tmp_path):
    if request.param in ("one cell", "box"):
        count = 1 if request.param == "one cell" else 3
        return box_mesh(tuple(np.linspace(0, 2, count + 1)), tuple(np.linspace(0, 1, count + 1)))
    path = tmp_path / "mesh.msh"
    if request.param == "ring":
        meshes.annulus(path, order=1)
    else:
        meshes.unstructured_square(path, 3)
    return gmsh_mesh(path)


def gathered(array):
    return np.concatenate(WORLD.allgather(array))


@pytest.mark.parametrize("seed", range(2))
def test_addresses_name_the_cells_that_p4est_holds(mesh, seed):
    with refined_forest(mesh, random_rounds(seed)) as forest:
        plex = forest._dm.convert("plex")
        centres = forest.cells.maps(mesh).points(np.zeros((2, 1)))[:, 0].T
        coordinates, section = plex.getCoordinatesLocal(), plex.getCoordinateSection()
        for cell, centre in enumerate(centres):
            corners = plex.getVecClosure(section, coordinates, cell).reshape(4, 2)
            np.testing.assert_allclose(corners.mean(axis=0), centre, atol=1e-13)
        plex.destroy()


@pytest.mark.parametrize("seed", range(2))
def test_all_sides_on_an_edge_agree_on_where_it_begins_and_ends(mesh, seed):
    with refined_forest(mesh, random_rounds(seed)) as forest:
        skeleton = forest.skeleton()
        sides = np.zeros_like(skeleton.edge_of_side)
        numbers = Numbering(skeleton, sides > 0, sides).block_of_side
        skeleton.destroy()
    ends = forest.cells.maps(mesh).points(CORNERS).transpose(2, 1, 0)[:, SIDE_ENDS]
    start, end = np.moveaxis(PLACEMENTS[skeleton.placement], 2, 0)[..., None]
    direction = (ends[:, :, 1] - ends[:, :, 0]) / (end - start)
    lines = np.concatenate([ends[:, :, 0] - start * direction, direction], axis=2)
    lines = gathered(lines.reshape(-1, 4))
    edges = gathered(numbers.ravel())
    distinct, first = np.unique(edges, return_index=True)
    assert (distinct == np.arange(len(distinct))).all()
    np.testing.assert_allclose(lines, lines[first][edges], atol=1e-13)
    assert len(np.unique(lines[first, :2].round(9), axis=0)) == len(distinct)
    halves = np.bincount(edges, gathered(skeleton.is_half.ravel()))
    assert set(halves) == {0, 2}


def test_the_cells_do_not_depend_on_the_ranks_and_are_spread_evenly(mesh):
    from mpi4py.MPI import COMM_SELF

    with refined_forest(mesh, random_rounds(3), COMM_SELF) as alone:
        expected = alone.cells.addresses
    with refined_forest(mesh, random_rounds(3)) as forest:
        np.testing.assert_array_equal(gathered(forest.cells.addresses), expected)
        assert abs(len(forest.cells) - len(expected) / WORLD.size) <= 4


def test_children_inherit_their_parents_rows(mesh):
    with refined_forest(mesh, random_rounds(4, 2)) as forest:
        before = forest.cells
        lineage = forest.refine(random_marks(before, 5))
        parents, cells = Cells(lineage.inherit(before.addresses)), forest.cells
    np.testing.assert_array_equal(cells.position >> (cells.level - parents.level), parents.position)


def test_a_forest_is_rebuilt_from_leaves_that_one_rank_holds(mesh):
    with refined_forest(mesh, random_rounds(5, 4)) as forest:
        leaves = gathered(forest.cells.addresses)
    again = Forest(WORLD, mesh)
    again.refine_to(Cells(leaves if WORLD.rank == 0 else leaves[:0]))
    np.testing.assert_array_equal(gathered(again.cells.addresses), leaves)
    again.destroy()


def test_a_corner_is_refined_to_the_deepest_level():
    rounds = DEEPEST_LEVEL * [lambda cells: ~cells.position.any(axis=0)]
    with refined_forest(box_mesh((0.0, 1.0), (0.0, 1.0)), rounds) as forest:
        levels = gathered(forest.cells.level)
    assert levels.max() == DEEPEST_LEVEL
    assert np.sum(4.0**-levels) == pytest.approx(1, rel=1e-14)
