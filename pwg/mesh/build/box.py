"""Base meshes of rectangles, from their grid lines."""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.ordering import morton_index


def box_mesh(xs: Sequence[float] | Floats, ys: Sequence[float] | Floats) -> BaseMesh:
    """Return the mesh with these increasing grid lines, and groups left, right, bottom and top."""
    columns, rows = len(xs) - 1, len(ys) - 1
    column, row = cell_indices(columns, rows)
    x, y = np.meshgrid(np.asarray(xs, float), np.asarray(ys, float))
    first = row * (columns + 1) + column
    side = np.eye(4, dtype=bool)
    return BaseMesh(
        vertices=np.stack([x.ravel(), y.ravel()], axis=1),
        cells=first[:, None] + [0, 1, columns + 2, columns + 1],
        midnode_offsets=np.zeros((len(first), 5, 2)),
        side_groups={
            "left": np.outer(column == 0, side[3]),
            "right": np.outer(column == columns - 1, side[1]),
            "bottom": np.outer(row == 0, side[0]),
            "top": np.outer(row == rows - 1, side[2]),
        },
        cell_groups={},
    )


def grid_lines(box: BaseMesh) -> list[Floats]:
    """Return the x and the y coordinates of the grid lines of a box mesh."""
    return [np.unique(coordinates) for coordinates in box.vertices.T]


def cell_indices(columns: int, rows: int) -> tuple[Integers, Integers]:
    """Return the column and the row of each cell of a box mesh, whose cells are in Morton order."""
    row, column = np.divmod(np.arange(columns * rows), columns)
    order = np.argsort(morton_index(column, row))
    return column[order], row[order]
