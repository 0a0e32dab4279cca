"""Cuts VTK's Lagrange cells of order 3 and more into quadratic cells."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.flows.formats.cells import CellType
from pwg.flows.grid import Grid

_SAMPLE_SIZE = 500
"""The number of cells from which the spacing of the nodes within a cell is found."""
_SAME_PLACE = 1e-3
"""Straight cells agree on their nodes to this share of their size, even in single precision."""


def cut_lagrange_cells(
    path: Path, grid: Grid, cell_type: int, nodes: Integers
) -> tuple[Grid, int, Integers]:
    """Cut cells of order p, [cell, node], into p² quadratic ones whose corners are the old nodes.

    Return the grid with the further points added, the type of the pieces, and their nodes,
    [cell × piece, node]. The new points have the values of the cells' own polynomials. Linear
    pieces would lose the curvature of the fields and of the boundary.
    """
    is_triangle = cell_type == CellType.LAGRANGE_TRIANGLE
    size = nodes.shape[1]
    order = (math.isqrt(8 * size + 1) - 3) // 2 if is_triangle else math.isqrt(size) - 1
    lattice = _triangle_lattice(order) if is_triangle else _quad_lattice(order)
    if len(lattice) != size:
        raise InputError(
            f"{path}: it has Lagrange cells of {size} nodes, which are not of one order in all "
            "directions. Apply ParaView's filter Tessellate, and save the result"
        )
    corners = _lattice_cells(lattice, is_triangle)
    # Each new point lies between two nodes: on a side, or on the diagonal of a quadrilateral.
    pairs = np.stack([corners, np.roll(corners, -1, axis=1)], axis=2)
    if not is_triangle:
        pairs = np.concatenate([pairs, corners[:, None, ::2]], axis=1)
    pairs = pairs.reshape(-1, 2)
    places = _reference_places(lattice, grid.points[nodes[:: 1 + len(nodes) // _SAMPLE_SIZE]])
    weights = _interpolation_weights(lattice, places, places[pairs].mean(axis=1))
    ends = np.sort(nodes[:, pairs], axis=2)
    keys = ends[..., 0] * len(grid.points) + ends[..., 1]
    _, first, numbers = np.unique(keys.ravel(), return_index=True, return_inverse=True)

    def extended(values: Floats) -> Floats:
        between = (weights @ values[nodes]).reshape(-1, values.shape[1])
        return np.concatenate([values, between[first]])

    corner_nodes = nodes[:, corners].reshape(-1, corners.shape[1])
    new_nodes = np.hstack([corner_nodes, len(grid.points) + numbers.reshape(len(corner_nodes), -1)])
    new_type = CellType.QUADRATIC_TRIANGLE if is_triangle else CellType.BIQUADRATIC_QUAD
    point_data = {name: extended(values) for name, values in grid.point_data.items()}
    grid = replace(grid, points=extended(grid.points), point_data=point_data)
    return grid, new_type, new_nodes


def _triangle_lattice(order: int) -> Integers:
    """Return the places of a Lagrange triangle's nodes, [node, 2], in steps of 1 / order."""
    if order <= 0:
        return np.zeros((int(order == 0), 2), int)
    inner = range(1, order)
    rim = [(0, 0), (order, 0), (0, order)]
    rim += [(i, 0) for i in inner] + [(order - i, i) for i in inner]
    rim += [(0, order - i) for i in inner]
    return np.vstack([rim, _triangle_lattice(order - 3) + 1])


def _quad_lattice(order: int) -> Integers:
    """Return the places of a Lagrange quadrilateral's nodes, [node, 2], in steps of 1 / order."""
    inner = range(1, order)
    places = [(0, 0), (order, 0), (order, order), (0, order)]
    places += [(i, 0) for i in inner] + [(order, j) for j in inner]
    places += [(i, order) for i in inner] + [(0, j) for j in inner]
    return np.array(places + [(i, j) for j in inner for i in inner])


def _lattice_cells(lattice: Integers, is_triangle: bool) -> Integers:
    """Return the corners of the small cells between a lattice's nodes, [cell, corner]."""
    order = lattice.max()
    numbers = np.full((order + 1, order + 1), -1)
    numbers[lattice[:, 0], lattice[:, 1]] = np.arange(len(lattice))
    corners = [numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]]
    cells = np.stack(corners, axis=2).reshape(-1, 4)
    if is_triangle:
        cells = cells[:, [[0, 1, 3], [1, 2, 3]]].reshape(-1, 3)
    return cells[(cells >= 0).all(axis=1)]


def _reference_places(lattice: Integers, cells: Floats) -> Floats:
    """Return the nodes in the unit cell, [node, 2], as a sample of cells [cell, node, 3] has them.

    VTK means them to be evenly spaced, but DOLFINx writes its Gauss-Lobatto nodes as they are.
    """
    order = lattice.max()
    offsets = cells - cells[:, :1]
    if lattice.sum(axis=1).max() == order:
        places = offsets @ np.linalg.pinv(offsets[:, 1:3])
    else:
        first_side = offsets[:, [0, *range(4, order + 3), 1]]
        places = (first_side @ np.linalg.pinv(offsets[:, 1:2]))[:, lattice, 0]
    usual = np.median(places, axis=0)
    is_usual = np.abs(places - usual).max(axis=(1, 2)) < _SAME_PLACE
    is_plausible = np.abs(order * usual - lattice).max() < order / 4
    return usual if is_usual.mean() > 0.5 and is_plausible else lattice / order


def _interpolation_weights(lattice: Integers, nodes: Floats, places: Floats) -> Floats:
    """Return the Lagrange polynomials of nodes in the unit cell at the places, [place, node]."""

    def basis(at: Floats) -> Floats:
        # The lattice also lists the degrees in x and y that span the cell's polynomials.
        legendre = np.polynomial.legendre.legvander(2 * at - 1, int(lattice.max()))
        return legendre[:, 0, lattice[:, 0]] * legendre[:, 1, lattice[:, 1]]

    return np.linalg.solve(basis(nodes).T, basis(places).T).T
