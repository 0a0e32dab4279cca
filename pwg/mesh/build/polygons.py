"""Triangles and quadrilaterals as a mesh file gives them, and their cutting into quadrilaterals."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.curved_sides import (
    UNIT_SQUARE,
    displacement,
    midnode_offsets_of,
    straight_nodes,
)
from pwg.mesh.geometry.maps import cross

_LOCAL_CORNERS = {3: np.eye(3), 4: UNIT_SQUARE}
"""The local coordinates of the corners: barycentric in a triangle, and else in the unit square."""
_STRAIGHT_TOLERANCE = 1e-9
"""A side is straight if its midnode is within this fraction of its length from the chord.

Gmsh places nodes to about 1e-12 of a curve's length.
"""
_PRINTING_ERROR = 2e-15
"""The relative error of coordinates that Gmsh has printed with 16 digits."""


@dataclass(frozen=True, eq=False)
class Polygons:
    """Cells with the same number of corners, n."""

    corners: Integers
    """The nodes at the corners, anticlockwise, [cell, n]."""
    midnode_offsets: Floats
    """The midnode offsets of the sides, then of the centre, [cell, n + 1, 2]."""
    element: Integers
    """The element of the file that each cell comes from."""
    edges: Integers
    """The key of the element's edge under each side, [cell, n]; -1 inside an element."""

    @classmethod
    def of_elements(cls, points: Floats, nodes: Integers, first_element: int) -> "Polygons":
        """Return the polygons of Gmsh's elements, which may be clockwise or anticlockwise.

        `nodes` has the shape [element, node], with 3 or 6 nodes for triangles, and 4, 8 or 9 for
        quadrilaterals. The elements are numbered from `first_element`.
        """
        n = corner_count(nodes)
        corners = nodes[:, :n].copy()
        local = points[nodes] - points[nodes[:, :1]]
        chords = np.roll(local[:, :n], -1, axis=1) - local[:, :n]
        midnode_offsets = np.zeros((len(nodes), n + 1, 2))
        if nodes.shape[1] > n:
            midnode_offsets[:, :n] = local[:, n : 2 * n] - local[:, :n] - chords / 2
            if nodes.shape[1] == 9:
                midnode_offsets[:, 4] = midnode_offsets_of(local)[:, 4]
            _straighten(midnode_offsets, chords, np.abs(points[corners]).max(axis=(1, 2)))
        area = cross((local[:, :n] + 4 / 3 * midnode_offsets[:, :n]).T, chords.T).sum(axis=0)
        is_clockwise = area < 0
        corners[is_clockwise] = corners[is_clockwise][:, -np.arange(n)]
        midnode_offsets[is_clockwise, :n] = midnode_offsets[is_clockwise, n - 1 :: -1]
        edges = edge_keys(corners, np.roll(corners, -1, axis=1))
        return cls(corners, midnode_offsets, first_element + np.arange(len(nodes)), edges)


def corner_count(nodes: Integers) -> int:
    """Return the number of corners of elements that have Gmsh's `nodes`, [element, node]."""
    return 3 if nodes.shape[1] in (3, 6) else 4


def split_into_quadrilaterals(
    points: Floats, parts: list[Polygons]
) -> tuple[Floats, list[Polygons]]:
    """Cut every polygon into one quadrilateral for each corner.

    Return the points, with the new ones appended, and the quadrilaterals.
    """
    keys, first = np.unique(np.concatenate([p.edges.ravel() for p in parts]), return_index=True)
    side_offsets = np.concatenate([part.midnode_offsets[:, :-1].reshape(-1, 2) for part in parts])
    # An edge's key holds the numbers of its two vertices.
    chord_middles = (points[keys >> 32] + points[keys & 0xFFFFFFFF]) / 2
    new_points = [points, chord_middles + side_offsets[first]]
    pieces = []
    for part in parts:
        count, n = part.corners.shape
        middles = len(points) + np.searchsorted(keys, part.edges)
        centres = np.repeat(sum(map(len, new_points)) + np.arange(count), n).reshape(count, n)
        moved = _displacements(part.midnode_offsets, n)
        new_points.append(points[part.corners].mean(axis=1) + moved[:, 0, 2])
        corners = np.stack([part.corners, middles, centres, np.roll(middles, 1, axis=1)], axis=2)
        inner = np.full((count, n), -1)
        edges = np.stack([part.edges, inner, inner, np.roll(part.edges, 1, axis=1)], axis=2)
        pieces.append(
            Polygons(
                corners.reshape(-1, 4),
                midnode_offsets_of(moved).reshape(-1, 5, 2),
                np.repeat(part.element, n),
                edges.reshape(-1, 4),
            )
        )
    return np.concatenate(new_points), pieces


def _displacements(midnode_offsets: Floats, n: int) -> Floats:
    """Return how far curvature moves the nine nodes of each piece, [polygon, piece, node, 2]."""
    corner = _LOCAL_CORNERS[n]
    middle = (corner + np.roll(corner, -1, axis=0)) / 2
    centre = np.broadcast_to(corner.mean(axis=0), corner.shape)
    outline = np.stack([corner, middle, centre, np.roll(middle, 1, axis=0)], axis=1)
    local = straight_nodes(outline).reshape(1, 9 * n, -1)
    if n == 4:
        return displacement(midnode_offsets, local).reshape(-1, n, 9, 2)
    shape_functions = 4 * local * np.roll(local, -1, axis=2)
    return (shape_functions @ midnode_offsets[:, :3]).reshape(-1, n, 9, 2)


def _straighten(midnode_offsets: Floats, chords: Floats, size: Floats) -> None:
    """Zero the offsets that do not bend a side, in place, so that straight cells are exactly so.

    `size` is the magnitude of each cell's coordinates.
    """
    sides = midnode_offsets[:, :-1]
    length = np.hypot(*chords.T)
    bend = np.abs(cross(chords.T, sides.T))  # This is length × the distance from the chord.
    tolerance = _STRAIGHT_TOLERANCE * length + _PRINTING_ERROR * size
    sides[(bend <= length * tolerance).T] = 0
    midnode_offsets[~sides.any(axis=(1, 2))] = 0
