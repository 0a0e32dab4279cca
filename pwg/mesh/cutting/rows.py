"""Splits whole rows of cells, where a mesh is too coarse to be cut along a curve."""

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components


class TooCoarse(Exception):
    """A request to split the rows through some sides, as 4 × cell + side, near their parameters."""

    def __init__(self, sides: Integers, parameters: Floats) -> None:
        self.sides, self.parameters = sides, parameters

    @classmethod
    def check_cells(cls, cells: Integers) -> None:
        """Ask for these cells to be halved in both directions, if there are any."""
        if len(cells):
            raise cls(np.append(4 * cells, 4 * cells + 1), np.full(2 * len(cells), 0.5))


def row_cuts(mesh: BaseMesh, request: TooCoarse) -> Floats:
    """Return the parameters for `Subdivision.cut`, [cell, 4], that split each row asked for once.

    Opposite sides of a cell are in one row, which continues in the neighbours.
    """
    # Each side stands for the edge of its row towards which it points.
    sides, across = np.arange(mesh.cells.size), mesh.across.ravel()
    opposite, is_inner = sides ^ 2, across >= 0
    forward = components(len(sides), opposite[is_inner], across[is_inner])
    backward = forward[opposite]
    row, is_reversed = np.minimum(forward, backward), backward < forward

    wanted, by_row = request.parameters.clip(0.25, 0.75), np.zeros(len(sides))
    by_row[row[request.sides]] = np.where(is_reversed[request.sides], 1 - wanted, wanted)
    return np.where(is_reversed & (by_row[row] > 0), 1 - by_row[row], by_row[row]).reshape(-1, 4)
