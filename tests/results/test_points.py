"""Evaluating a solution at points."""

import numpy as np
import pytest
from mpi4py import MPI

from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh
from tests.support.solutions import box, fitted, leaves, ring, twisted


def cell_number(x, y, cell):
    return cell


@pytest.mark.parametrize("degree", range(1, 9))
def test_a_polynomial_comes_back_everywhere(degree):
    def u(x, y, cell=None):
        return (x - 2 * y) ** degree + x

    mesh = twisted()
    solution = fitted(mesh, leaves(mesh, 4), degree, u)
    x, y = np.random.default_rng(0).random((2, 20, 30))
    x[0], y[1], x[2], y[2] = 0, 1, 0.62, 0.41
    assert np.abs(solution(x, y) - u(x, y)).max() < 1e-11


def test_shapes_follow_the_arguments():
    solution = fitted(box(), leaves(box()), 1, lambda x, y, cell: x + 2 * y)
    assert type(solution(1, 0.25)) is float
    assert solution([0, 1], 0.25) == pytest.approx([0.5, 1.5])
    assert solution([[0], [1]], [0, 0.5, 1]).shape == (2, 3)
    assert solution([], []).shape == (0,)
    with pytest.raises(InputError, match="like shape"):
        solution([0, 1], [0, 0.5, 1])


@pytest.mark.mpi
def test_a_point_on_an_edge_averages_the_cells_that_touch_it():
    mesh = box([0.1, 0.7], [0.1, 0.7])
    cells = leaves(mesh, 2, lambda cells: np.arange(len(cells)) == 0)
    solution = fitted(mesh, cells, 1, cell_number, MPI.COMM_WORLD)
    touching = {
        (0.2, 0.2): [0],
        (0.25, 0.2): [0, 1],
        (0.25, 0.25): [0, 1, 2, 3],
        (0.4, 0.25): [1, 3, 4],  # a hanging node
        (0.4, 0.4): [3, 4, 5, 6],
        (0.7, 0.4): [4, 6],
        (0.7, 0.7): [6],
    }
    expected = [np.mean(numbers) for numbers in touching.values()]
    assert solution(*np.transpose(list(touching))) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("height", "angle", "depth"), [(1, 0, 29), (1, 0.5, 29), (1e-8, 0, 12), (1e-8, 0.5, 12)]
)
def test_deep_and_thin_cells_are_told_apart(height, angle, depth):
    flat = box([0, 1], [1 - height, 1])
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    mesh = BaseMesh(flat.vertices @ rotation, flat.cells, flat.midnode_offsets, {}, {})
    target = np.array([[0.7], [0.3]])
    cells = leaves(mesh, depth, lambda c: (c.position == np.floor(target * 2.0**c.level)).all(0))
    solution = fitted(mesh, cells, 1, cell_number)
    assert cells.level.max() == depth
    maps = cells.maps(mesh)
    x, y = maps.points(np.array([[0.0, -0.98, 0.98], [0.0, 0.98, -0.98]]))
    assert np.abs(solution(x, y) - np.arange(len(cells))).max() < 1e-10
    first = np.argmax(cells.level)
    x, y = maps[first : first + 1].points(np.ones((2, 1)))
    assert solution(x, y) == pytest.approx(first + 1.5)


@pytest.mark.mpi
def test_a_point_in_a_hole_is_outside():
    solution = fitted(ring(), leaves(ring(), 2), 2, lambda x, y, cell: x, MPI.COMM_WORLD)
    x = np.array([-1.5, 0.25, 1, 2.5, np.nan])
    with pytest.raises(InputError, match=r"\(0.25, 0\) is outside the domain, as are 2 more"):
        solution(x, 0)
    expected = [-1.5, np.nan, 1, np.nan, np.nan]
    assert solution(x, 0, outside="nan") == pytest.approx(expected, abs=0.01, nan_ok=True)


@pytest.mark.mpi
def test_ranks_that_ask_for_different_points_are_told_so():
    comm = MPI.COMM_WORLD
    solution = fitted(box(), leaves(box()), 1, lambda x, y, cell: x, comm)
    if comm.size == 1:
        assert solution(0.25, 0.5) == pytest.approx(0.25)
    else:
        with pytest.raises(InputError, match="different points"):
            solution(np.zeros(comm.rank + 1), 0.5)


def test_a_wrong_boundary_name_lists_the_real_ones():
    solution = fitted(box(), leaves(box()), 1, cell_number)
    assert (solution.flux("outlet"), solution.flux(7)) == (2, 0.25)
    with pytest.raises(InputError, match="'outet'.*inlet, outlet, 7"):
        solution.flux("outet")
