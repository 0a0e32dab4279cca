"""The base mesh: the conforming quadrilaterals at the roots of the forest."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.curved_sides import (
    FINE_DEGREE,
    FINE_TO_MONOMIALS,
    displacement,
    fine_displacement,
)
from pwg.mesh.geometry.maps import Axisymmetry, CellMaps
from pwg.mesh.geometry.wall_gaps import WallGaps
from pwg.model.points import CellIndices, Points

# The coefficients of 1, t and t² in (1 - t)/2, (1 + t)/2 and 1 - t².
_LOW, _HIGH, _BUBBLE = [0.5, -0.5, 0.0], [0.5, 0.5, 0.0], [1.0, 0.0, -1.0]
_MIDNODE_SHAPES = np.einsum(
    "bi,bj->bij", [_BUBBLE, _HIGH, _BUBBLE, _LOW, _BUBBLE], [_LOW, _BUBBLE, _HIGH, _BUBBLE, _BUBBLE]
)
"""The monomial coefficients of the five midnodes' shape functions, [midnode, ξ power, η power]."""


@dataclass(frozen=True, eq=False)
class BaseMesh:
    """A conforming mesh of quadrilaterals, which may be curved. Every rank holds all of it.

    Corners and sides are numbered as in `pwg.mesh.geometry.maps`.
    """

    vertices: Floats
    """The coordinates of the vertices, [vertex, 2]. Each belongs to some cell."""
    cells: Integers
    """The vertices of each cell, anticlockwise, [cell, 4]. Consecutive cells are near in space."""
    midnode_offsets: Floats
    """The curvature of each cell as offsets of its midnodes, [cell, 5, 2]; exactly 0 if straight.

    The first four lead from the middle of a side's chord to the middle of the side. The last is the
    offset of the centre, beyond what the curved sides give it.
    """
    side_groups: Mapping[str, Flags]
    """Named sets of sides, each [cell, 4]. They may overlap."""
    cell_groups: Mapping[str, Flags]
    """Named sets of cells, each [cell]."""
    side_aliases: Mapping[str, str] = field(default_factory=dict)
    """The name of each side group that also has a number, by that number."""
    cell_aliases: Mapping[str, str] = field(default_factory=dict)
    """The name of each cell group that also has a number, by that number."""
    axisymmetry: Axisymmetry | None = None
    input_cells: Integers | None = None
    """The cell of the data mesh that contains each cell, if the case has data from a file."""
    may_have_lost_groups: bool = False
    """Whether the mesh has no groups, and comes from a Gmsh format that can drop them."""
    fine_offsets: Floats | None = None
    """How far a true curve moves each cell's fine nodes beyond `midnode_offsets`, [cell, 9, 9, 2].

    `pwg.mesh.geometry.curved_sides` defines those nodes. A mesh from a file has none.
    """
    joined: Integers | None = None
    """In a periodic mesh, the vertex that stands for each one and for its copies, [vertex]."""
    periods: tuple[tuple[float, float], ...] = ()
    """The translations by which a mesh file pairs some of its boundaries."""
    wall_gaps: WallGaps | None = None
    """How far the edges of a mesh file lie from the smooth curves that its nodes suggest."""

    @property
    def topology(self) -> Integers:
        """The vertices of each cell, [cell, 4], with periodic copies counted as one."""
        return self.cells if self.joined is None else self.joined[self.cells]

    @cached_property
    def is_seam(self) -> Flags:
        """Whether each side is joined to a periodic copy of itself, [cell, 4]."""
        if self.joined is None:
            return np.zeros(self.cells.shape, bool)
        facing_ends = np.roll(self.cells, -1, axis=1).ravel()[self.across]
        return (self.across >= 0) & (facing_ends != self.cells)

    @cached_property
    def is_outer(self) -> Flags:
        """Whether each side lies on the domain's outline, periodic or not, [cell, 4]."""
        return (self.across < 0) | self.is_seam

    def displacement(self, cells: Integers, local: Floats) -> Floats:
        """Return how far curvature moves the points at `local`, [cell, point, 2], of some cells."""
        moved = displacement(self.midnode_offsets[cells], local)
        if self.fine_offsets is not None:
            moved += fine_displacement(self.fine_offsets[cells], local)
        return moved

    def bare(self, cells: slice | Integers | Flags = slice(None)) -> "BaseMesh":
        """Return the geometry of some cells, with all the vertices and without any groups."""
        fine = None if self.fine_offsets is None else self.fine_offsets[cells]
        parts = self.vertices, self.cells[cells], self.midnode_offsets[cells]
        return BaseMesh(*parts, {}, {}, fine_offsets=fine, joined=self.joined)

    def with_fine_offsets(self) -> "BaseMesh":
        """Return the same geometry, in a mesh whose cells can take a high degree."""
        if self.fine_offsets is not None:
            return self
        shape = len(self.cells), FINE_DEGREE + 1, FINE_DEGREE + 1, 2
        return replace(self, fine_offsets=np.zeros(shape))

    def located(self, cells: Integers, coordinates: Floats) -> Points:
        """Return points [2, ..., cell] that lie in the given cells, for evaluating a field."""
        return Points(coordinates, CellIndices(self.input_cells).of(cells))

    def axisymmetric_weights(self, points: Floats) -> Floats:
        """Return the weight of integrals at points [2, ...]: 2πr in a body of revolution, or 1."""
        if self.axisymmetry:
            return self.axisymmetry.axisymmetric_weights(points)
        return np.ones(points.shape[1:])

    @cached_property
    def across(self) -> Integers:
        """The neighbour's side that faces each side, [cell, 4], as 4 × cell + side; -1 if none."""
        keys = edge_keys(self.topology, np.roll(self.topology, -1, axis=1)).ravel()
        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        first, second = order[shared], order[shared + 1]
        across = np.full(len(keys), -1)
        across[first], across[second] = second, first
        return across.reshape(-1, 4)

    @cached_property
    def maps(self) -> CellMaps:
        """The map from the reference square onto each cell."""
        corner = self.vertices[self.cells].transpose(1, 2, 0)
        bottom, top = corner[1] - corner[0], corner[2] - corner[3]
        left, right = corner[3] - corner[0], corner[2] - corner[1]
        terms = np.zeros((3, 3, 2, len(self.cells)))
        terms[0, 0] = corner[0] + bottom / 2 + (left + right) / 4
        terms[1, 0], terms[0, 1] = (bottom + top) / 4, (left + right) / 4
        # The two differences agree; that of the shorter sides has the smaller rounding error.
        is_flat = np.hypot(*left) < np.hypot(*bottom)
        terms[1, 1] = np.where(is_flat, right - left, top - bottom) / 4
        if self.midnode_offsets.any():
            terms += np.einsum(
                "bij,cbd->ijdc", _MIDNODE_SHAPES, self.midnode_offsets, optimize=True
            )
        if self.fine_offsets is not None:
            matrix = FINE_TO_MONOMIALS
            fine = np.einsum("ia,jb,cabd->ijdc", matrix, matrix, self.fine_offsets, optimize=True)
            fine[:3, :3] += terms
            terms = np.ascontiguousarray(fine)
        return CellMaps(terms, self.axisymmetry, CellIndices(self.input_cells))


def edge_keys(first: Integers, second: Integers) -> Integers:
    """Return one integer for each pair of vertices, which is the same in either order."""
    return (np.minimum(first, second).astype(np.int64) << 32) | np.maximum(first, second)
