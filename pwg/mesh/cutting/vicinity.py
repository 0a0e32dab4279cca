"""The cells near a curve, and how near to their vertices and sides a point counts as on them."""

from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.cutting.charts import inverted, origins
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides

_SINGLE_PRECISION = 1e-6
"""The rounding of a mesh that was stored in single precision, as a fraction of its size."""
_MOST_ROUNDING = 1e-3
"""Rounding is never taken to exceed this fraction of the width of a cell."""
_DOUBLE_PRECISION = 4e-15
"""Rounding is never taken to be below this fraction of the largest coordinate."""


class Location(NamedTuple):
    """What a point lies on. Only one kind is given, and several of it only at a slit."""

    vertices: Integers
    edges: Sides
    parameters: Floats
    """The place on each of the edges."""
    cells: Integers
    local: Floats
    """The local coordinates in each of the cells, [cell, 2]."""


class Vicinity:
    """The cells of a mesh that a curve may touch."""

    def __init__(self, mesh: BaseMesh, curve: Curve) -> None:
        corners = mesh.vertices[mesh.cells].T
        centres = corners.mean(axis=1)
        radii = 1.01 * np.hypot(*(corners - centres[:, None])).max(axis=0)
        radii += np.hypot(*mesh.midnode_offsets.T).sum(axis=0)
        if (fine := mesh.fine_offsets) is not None:
            radii += 3 * np.maximum(fine.max(axis=(1, 2, 3)), -fine.min(axis=(1, 2, 3)))
        self.mesh, self.cells = mesh, np.flatnonzero(curve.is_near(centres, radii))
        self._centres, self._radii = centres[:, self.cells], radii[self.cells]

        corners = corners[..., self.cells]
        areas = np.abs(cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])) / 2
        widths = areas / np.hypot(*(np.roll(corners, 1, axis=1) - corners)).max(axis=0)
        size = np.ptp(mesh.vertices, axis=0).max()
        tolerances = np.full(len(mesh.vertices), _SINGLE_PRECISION * size)
        np.minimum.at(tolerances, mesh.cells[self.cells], _MOST_ROUNDING * widths[:, None])
        self.tolerances = tolerances.clip(_DOUBLE_PRECISION * np.abs(mesh.vertices).max())
        """The distance within which a point counts as on each vertex."""

    def edges(self, cells: Integers) -> Sides:
        """Return one side for each edge of the cells. The copies of a seam count as two edges."""
        own, across = 4 * cells[:, None] + np.arange(4), self.mesh.across[cells]
        is_shared = (across >= 0) & ~self.mesh.is_seam[cells]
        numbers = np.unique(np.where(is_shared, np.minimum(own, across), own))
        return Sides(self.mesh, *np.divmod(numbers, 4))

    def tolerances_on(self, sides: Sides, parameters: Floats) -> Floats:
        """Return the distance within which a point counts as on the sides, at these parameters."""
        start, end = self.tolerances[sides.vertex(0)], self.tolerances[sides.vertex(1)]
        return start + parameters * (end - start)

    def locate(self, point: Floats) -> Location:
        """Return the vertices, or else the edges, or else the cell on which a point, [2], lies."""
        mesh = self.mesh
        cells = self.cells[np.hypot(*(self._centres - point[:, None])) <= self._radii]
        vertices = np.unique(mesh.cells[cells])
        distances = np.hypot(*(mesh.vertices[vertices] - point).T)
        vertices = vertices[distances <= 2 * self.tolerances[vertices]]

        edges = self.edges(cells[:0] if len(vertices) else cells)
        t = np.full((1, len(edges)), 0.5)
        for _ in range(8):
            misses, tangents = point[:, None, None] - edges.points(t), edges.tangents(t)
            t = (t + (misses * tangents).sum(axis=0) / (tangents**2).sum(axis=0)).clip(0, 1)
        distances, tolerances = np.hypot(*misses)[0], self.tolerances_on(edges, t[0])
        is_on = distances <= np.minimum(tolerances, distances.min(initial=np.inf) + tolerances / 8)

        cells = cells[:0] if len(vertices) or is_on.any() else cells
        centres = np.full((len(cells), 1, 2), 0.5)
        local, is_found = inverted(mesh, cells, point - origins(mesh, cells), centres)
        is_in = (is_found & ((local > 0) & (local < 1)).all(axis=2))[:, 0]
        return Location(vertices, edges[is_on], t[0, is_on], cells[is_in], local[is_in, 0])
