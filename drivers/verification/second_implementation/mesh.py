"""A quadtree's cells and edges as arrays."""

from collections.abc import Set

import numpy as np

from verification.second_implementation.arrays import Flags, Floats, Integers
from verification.second_implementation.problems import Field
from verification.second_implementation.quadtree import Cell

NORMALS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
"""[side, direction]: left, right, bottom, top."""
WHOLE, FIRST_HALF, SECOND_HALF = range(3)
"""The part of its edge that a side covers. A hanging edge is the coarse cell's side."""


class Mesh:
    def __init__(self, cells: Set[Cell]) -> None:
        self.cells = sorted(cells, key=Cell.z_index)
        addresses = np.array(self.cells)
        self.width: Floats = 0.5 ** addresses[:, 0]  # [cell]
        self.corner: Floats = addresses[:, 1:].T * self.width  # [direction, cell]
        # [cell, side], [cell, side] and [edge]
        self.edge, self.part, self.is_boundary = _number_edges(self.cells)

    def sample(self, field: Field, points: Floats) -> Floats:
        """[cell, point], from points [direction, point] of the unit square."""
        x, y = self.corner[:, :, None] + self.width[:, None] * points[:, None, :]
        return field(x, y)


def _number_edges(cells: list[Cell]) -> tuple[Integers, Integers, Flags]:
    leaves, normals = set(cells), NORMALS.tolist()
    numbers: dict[tuple[int, int, int, int], int] = {}
    edge, part = np.zeros((2, len(cells), 4), np.int64)
    for index, cell in enumerate(cells):
        for side, (right, up) in enumerate(normals):
            depth, column, row = cell
            direction = side // 2
            across, along = (column + (right > 0), row) if right else (row + (up > 0), column)
            if cell.coarser_neighbour(right, up) in leaves:
                part[index, side] = SECOND_HALF if along % 2 else FIRST_HALF
                depth, across, along = depth - 1, across // 2, along // 2
            edge[index, side] = numbers.setdefault((depth, direction, across, along), len(numbers))
    return edge, part, np.array([across in (0, 2**depth) for depth, _, across, _ in numbers])
