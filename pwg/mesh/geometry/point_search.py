"""Finds the cells of the refined mesh that touch given points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import CORNERS, CellMaps, cross
from pwg.mesh.geometry.ordering import morton_index

_ROUNDING = 4 * np.finfo(float).eps
"""A bound on the relative rounding error of a point's coordinates."""
_FINEST_ACROSS = 1 << DEEPEST_LEVEL
"""The number of cells of the deepest level across one base cell."""


@dataclass(frozen=True)
class PointLocations:
    """Every pair of a point and a cell of this rank that touches it."""

    point: Integers
    cell: Integers
    reference: Floats
    """The reference coordinates of the point in the cell, [2, pair]."""


@dataclass(frozen=True, eq=False)
class CellFinder:
    """A point search in one rank's cells, by bisection in their Morton order."""

    mesh: BaseMesh
    cells: Cells

    def locations(self, points: Floats) -> PointLocations:
        """Return the cells that touch `points`, [2, point], to within the coordinates' rounding."""
        point, base_cell, reference = locate(self.mesh, points)
        margin = _rounding_margin(self.mesh.maps[base_cell], reference)
        # A point that is clear of the finest possible grid lines needs one search, not four.
        low, high = _finest_position(reference - margin), _finest_position(reference + margin)
        on_line = np.flatnonzero((low != high).any(axis=0))
        found = np.full((4, len(point)), -1)
        found[0] = self._cell_at(base_cell, low)
        for corner in (1, 2, 3):
            position = np.where(CORNERS[:, corner, None] > 0, high[:, on_line], low[:, on_line])
            cell = self._cell_at(base_cell[on_line], position)
            found[corner, on_line] = np.where((cell == found[:, on_line]).any(axis=0), -1, cell)
        _, hit = np.nonzero(found >= 0)
        cell = found[found >= 0]
        touched = self.cells[cell]
        centre = np.ldexp(2.0 * touched.position + 1, -touched.level) - 1
        within = np.ldexp(reference[:, hit] - centre, touched.level).clip(-1, 1)
        return PointLocations(point[hit], cell, within)

    def _cell_at(self, base_cell: Integers, position: Integers) -> Integers:
        """Return the cell at each position of the deepest level; -1 if on another rank."""
        if not len(self.cells):
            return np.full(len(base_cell), -1)
        cell = np.searchsorted(self._keys, _order_keys(base_cell, position), side="right") - 1
        nearest = self.cells[cell]
        holds = (position >> (DEEPEST_LEVEL - nearest.level) == nearest.position).all(axis=0)
        return np.where(holds & (nearest.base_cell == base_cell), cell, -1)

    @cached_property
    def _keys(self) -> NDArray[Any]:
        cells = self.cells
        return _order_keys(cells.base_cell, cells.position << (DEEPEST_LEVEL - cells.level))


def _rounding_margin(maps: CellMaps, reference: Floats) -> Floats:
    """Return how far the rounding of x and y moves each reference coordinate, [2, cell].

    On a thin cell the two differ by the aspect ratio, so no single tolerance would serve.
    """
    along_xi, along_eta = (tangent[:, 0] for tangent in maps.tangents(reference[:, None]))
    size = np.abs(maps.coefficients).sum(axis=(0, 1))[::-1]
    shift = np.array([(size * np.abs(along)).sum(axis=0) for along in (along_eta, along_xi)])
    return np.asarray(_ROUNDING * shift / np.abs(cross(along_xi, along_eta)))


def _finest_position(reference: Floats) -> Integers:
    """Return the column and row, on the deepest level, of reference points in a base cell."""
    position: Integers = ((reference + 1) * (_FINEST_ACROSS / 2)).astype(np.int64)
    return position.clip(0, _FINEST_ACROSS - 1)


def _order_keys(base_cell: Integers, position: Integers) -> NDArray[Any]:
    """Return keys that sort in the forest's order. They need over 64 bits, so they are bytes."""
    keys = np.empty((len(base_cell), 2), dtype=">i8")
    keys[:, 0], keys[:, 1] = base_cell, morton_index(*position)
    return keys.view("S16")[:, 0]
