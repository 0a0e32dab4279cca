"""Cuts base cells into smaller quadrilaterals, so that the mesh stays conforming."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.curved_sides import (
    FINE_NODES,
    UNIT_SQUARE,
    bilinear,
    curvature_of,
    inverse_bilinear,
    midnode_offsets_of,
    straight_nodes,
)
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.periodicity import rejoined
from pwg.mesh.geometry.sides import Sides

_PIECES = {
    (): [[0, 1, 2, 3]],
    (0, 2): [[0, 4, 6, 3], [4, 1, 2, 6]],
    (0, 3): [[0, 4, 8, 7], [4, 1, 2, 8], [7, 8, 2, 3]],
    (0, 1, 2, 3): [[0, 4, 8, 7], [4, 1, 5, 8], [7, 8, 6, 3], [8, 5, 2, 6]],
}
"""The corners of a cell's pieces, by the sides that are cut, up to a rotation.

Points 0 to 3 are the cell's corners, 4 to 7 the cuts in its sides, and 8 lies inside.
"""
_INNER = 8
"""The number of the point inside the cell."""


@dataclass(frozen=True, eq=False)
class Subdivision:
    """A mesh, and where its cells lie in the mesh that it was cut from."""

    mesh: BaseMesh
    parent: Integers
    """The old cell that contains each cell."""
    parent_side: Integers
    """The old side that contains each side, [cell, 4], as 4 × cell + side; -1 for a new side."""

    @classmethod
    def of(cls, mesh: BaseMesh) -> "Subdivision":
        """Return the subdivision of `mesh` in which nothing is cut yet."""
        return cls(mesh, np.arange(len(mesh.cells)), np.arange(mesh.cells.size).reshape(-1, 4))

    def inherit(self, by_side: NDArray[Any], new: float) -> NDArray[Any]:
        """Carry an array over the old sides, [cell, 4], to this mesh. New sides get `new`."""
        return np.append(by_side, np.array(new, by_side.dtype))[self.parent_side]

    def with_groups(self, old: BaseMesh) -> "Subdivision":
        """Return the subdivision with the groups, axisymmetry and input cells of the old mesh."""
        mesh = replace(
            self.mesh,
            side_groups={name: self.inherit(on, False) for name, on in old.side_groups.items()},
            cell_groups={name: flags[self.parent] for name, flags in old.cell_groups.items()},
            side_aliases=old.side_aliases,
            cell_aliases=old.cell_aliases,
            axisymmetry=old.axisymmetry,
            wall_gaps=old.wall_gaps,
            input_cells=None if old.input_cells is None else old.input_cells[self.parent],
        )
        return replace(self, mesh=mesh)

    def in_order_of_cutting(self) -> "Subdivision":
        """Return the subdivision with each cell's pieces sorted row by row, and without groups.

        In that order an ILU smoother needs fewer iterations.
        """
        mesh = self.mesh
        order = np.lexsort([mesh.cells.max(axis=1), self.parent])
        return Subdivision(mesh.bare(order), self.parent[order], self.parent_side[order])

    def cut(self, parameters: Floats, in_chart: Flags | None = None) -> "Subdivision":
        """Cut each side at its parameter, [cell, 4], from 0 to 1 anticlockwise; 0 means no cut.

        Facing sides must agree, and each cell must have an even number of cuts. The pieces take
        their parent's place in the order of the cells. The new mesh has no groups.

        Give `in_chart`, [cell], if opposite sides may be cut at very different parameters. The
        flagged cells are then cut straight in their local coordinates, which keeps the pieces
        valid. The others are cut straight in the plane and then bent, which keeps a thin row
        parallel to a curved side.
        """
        mesh = self.mesh
        pattern = (parameters > 0) @ [1, 2, 4, 8]  # Bit s is set if side s is cut.
        parent, piece = np.nonzero(_CORNERS[pattern, :, 0] >= 0)
        corners = _CORNERS[pattern[parent], piece]
        side = _SIDES[pattern[parent], piece]

        split = np.flatnonzero(pattern)
        reference = _reference_points(parameters[split])
        vertices, numbers = _number_points(mesh, parameters, split, reference, in_chart)
        is_piece = pattern[parent] > 0
        place = np.searchsorted(split, parent[is_piece])[:, None], corners[is_piece]
        pieces = replace(mesh.bare(parent), vertices=vertices, joined=None)
        pieces.cells[is_piece] = numbers[place]
        bend_pieces(pieces, is_piece, mesh, parent[is_piece], reference[place], in_chart)
        under = np.where(side < 0, -1, 4 * parent[:, None] + side)
        return Subdivision(
            rejoined(pieces, mesh, under),
            self.parent[parent],
            np.append(self.parent_side, -1)[under],
        )


def bend_pieces(
    pieces: BaseMesh,
    chosen: Flags,
    mesh: BaseMesh,
    parent: Integers,
    corners: Floats,
    in_chart: Flags | None = None,
) -> None:
    """Give the chosen cells of `pieces` the curvature of their parents in `mesh`, in place.

    `corners` are their local coordinates in those parents, [piece, 4, 2]. `in_chart` is as in
    `Subdivision.cut`.
    """
    nodes = straight_nodes(UNIT_SQUARE) if pieces.fine_offsets is None else FINE_NODES
    local = bilinear(corners, nodes)
    if in_chart is None:
        moved = mesh.displacement(parent, local)
    else:
        outer = mesh.vertices[mesh.cells[parent]]
        outer = outer - outer[:, :1]
        is_curved = mesh.midnode_offsets[parent].any(axis=(1, 2))
        in_plane, is_whole = is_curved & ~in_chart[parent], is_curved & in_chart[parent]
        straight = bilinear(bilinear(outer[in_plane], corners[in_plane]), nodes)
        local[in_plane] = inverse_bilinear(outer[in_plane], straight, local[in_plane])
        moved = mesh.displacement(parent, local) + is_whole[:, None, None] * bilinear(outer, local)
    if pieces.fine_offsets is None:
        pieces.midnode_offsets[chosen] = midnode_offsets_of(moved)
    else:
        pieces.midnode_offsets[chosen], pieces.fine_offsets[chosen] = curvature_of(moved)


def are_slender(mesh: BaseMesh, cells: Integers) -> Flags:
    """Return whether each cell is curved, and its sides bulge by about its width or more."""
    corners = mesh.vertices[mesh.cells[cells]]
    chords = (np.roll(corners, -1, axis=1) - corners).T
    turns = cross(chords, np.roll(chords, -1, axis=1))
    bulges = np.abs(cross(chords, mesh.midnode_offsets[cells, :4].T)).max(axis=0)
    return (bulges > 0) & ((turns.min(axis=0) < 0) | (bulges > turns.max(axis=0) / 4))


def _reference_points(parameters: Floats) -> Floats:
    """Return the nine points of `_PIECES` for each cell, in the unit square, [cell, 9, 2]."""
    cuts = UNIT_SQUARE + parameters[..., None] * (np.roll(UNIT_SQUARE, -1, axis=0) - UNIT_SQUARE)
    runs_along = (parameters > 0)[..., None] * np.tile(np.eye(2), (2, 1))
    inner = (cuts * runs_along).sum(axis=1) / np.maximum(runs_along.sum(axis=1), 1)
    return np.concatenate([np.broadcast_to(UNIT_SQUARE, cuts.shape), cuts, inner[:, None]], axis=1)


def _number_points(
    mesh: BaseMesh, parameters: Floats, split: Integers, reference: Floats, in_chart: Flags | None
) -> tuple[Floats, Integers]:
    """Return the old and new vertices, and the vertex at each point of the split cells.

    The second result has the shape [split cell, 9], and is -1 at points that no piece uses.
    """
    is_cut = parameters[split] > 0
    sides = Sides.flagged(mesh, parameters > 0)
    _, first, edge = np.unique(
        edge_keys(sides.vertex(0), sides.vertex(1)), return_index=True, return_inverse=True
    )
    on_edges = sides[first].points(parameters[parameters > 0][first][None])[:, 0].T

    has_inner = (is_cut[:, 0] | is_cut[:, 2]) & (is_cut[:, 1] | is_cut[:, 3])
    cells, reference = split[has_inner], reference[has_inner]
    corners = mesh.vertices[mesh.cells[cells]]
    straight = bilinear(corners - corners[:, :1], reference)
    # Where two cuts cross, only the crossing of the chords is sure to leave the pieces convex.
    crossed = is_cut[has_inner].all(axis=1) & (in_chart is None or ~in_chart[cells])
    bottom, right, top, left = straight[crossed, 4:8].transpose(1, 2, 0)
    up = cross(left - bottom, right - left) / cross(top - bottom, right - left)
    straight[crossed, _INNER] = (bottom + up * (top - bottom)).T
    inner = straight[:, _INNER] + mesh.displacement(cells, reference)[:, _INNER]

    numbers = np.full((len(split), 9), -1)
    numbers[:, :4] = mesh.cells[split]
    numbers[:, 4:8][is_cut] = len(mesh.vertices) + edge
    numbers[has_inner, _INNER] = len(mesh.vertices) + len(first) + np.arange(len(cells))
    return np.concatenate([mesh.vertices, on_edges, corners[:, 0] + inner]), numbers


def _tables() -> tuple[Integers, Integers]:
    """Return the corners of each piece, and the parent's side under each of its sides.

    Both have the shape [pattern of cuts, piece, 4], and are -1 where there is no such piece or
    side.
    """
    corners, sides = np.full((2, 16, 4, 4), -1)
    for cut, pieces in _PIECES.items():
        for rotation in (3, 2, 1, 0):
            rotated = np.append(np.roll(np.arange(8).reshape(2, 4), -rotation, axis=1), _INNER)
            pattern = sum(1 << (side + rotation) % 4 for side in cut)
            corners[pattern, : len(pieces)] = np.roll(rotated[pieces], rotation, axis=1)
    for side in range(4):
        is_on = np.isin(corners, [side, (side + 1) % 4, side + 4])
        sides[is_on & np.roll(is_on, -1, axis=2)] = side
    return corners, sides


_CORNERS, _SIDES = _tables()
