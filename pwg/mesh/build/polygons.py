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

_CORNER_SHARES = {3: np.eye(3), 4: UNIT_SQUARE}
# Gmsh places nodes to about 1e-12 of a curve's length, and prints 16 digits.
_STRAIGHT, _PRINTED = 1e-9, 2e-15


@dataclass(frozen=True, eq=False)
class Polygons:
    """Cells with the same number of corners, n."""

    corners: Integers
    """[cell, n] nodes, anticlockwise."""
    midnode_offsets: Floats
    """[cell, n + 1, 2]: of the sides, then of the centre."""
    element: Integers
    """The element that each comes from."""
    edges: Integers
    """[cell, n]: the key of the elements' edge that each side lies on; -1 inside an element."""

    @classmethod
    def of_elements(cls, points: Floats, nodes: Integers, first_element: int) -> "Polygons":
        """From Gmsh's nodes, [element, 3, 6, 4, 8 or 9], in either sense of rotation."""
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
        turned = area < 0
        corners[turned] = corners[turned][:, -np.arange(n)]
        midnode_offsets[turned, :n] = midnode_offsets[turned, n - 1 :: -1]
        edges = edge_keys(corners, np.roll(corners, -1, axis=1))
        return cls(corners, midnode_offsets, first_element + np.arange(len(nodes)), edges)


def corner_count(nodes: Integers) -> int:
    """Of elements with Gmsh's nodes, [element, node]."""
    return 3 if nodes.shape[1] in (3, 6) else 4


def quarter(points: Floats, parts: list[Polygons]) -> tuple[Floats, list[Polygons]]:
    """Cut every polygon into one quadrilateral for each corner. Gives the new points too."""
    keys, first = np.unique(np.concatenate([p.edges.ravel() for p in parts]), return_index=True)
    midnode_offset = np.concatenate(
        [part.midnode_offsets[:, :-1].reshape(-1, 2) for part in parts]
    )[first]
    new_points = [points, (points[keys >> 32] + points[keys & 0xFFFFFFFF]) / 2 + midnode_offset]
    quarters = []
    for part in parts:
        count, n = part.corners.shape
        middles = len(points) + np.searchsorted(keys, part.edges)
        centres = np.repeat(sum(map(len, new_points)) + np.arange(count), n).reshape(count, n)
        moved = _displacements(part.midnode_offsets, n)
        new_points.append(points[part.corners].mean(axis=1) + moved[:, 0, 2])
        corners = np.stack([part.corners, middles, centres, np.roll(middles, 1, axis=1)], axis=2)
        inner = np.full((count, n), -1)
        edges = np.stack([part.edges, inner, inner, np.roll(part.edges, 1, axis=1)], axis=2)
        quarters.append(
            Polygons(
                corners.reshape(-1, 4),
                midnode_offsets_of(moved).reshape(-1, 5, 2),
                np.repeat(part.element, n),
                edges.reshape(-1, 4),
            )
        )
    return np.concatenate(new_points), quarters


def _displacements(midnode_offsets: Floats, n: int) -> Floats:
    """[polygon, quarter, node, 2]: how far the bulges move the nodes of the quarters."""
    corner = _CORNER_SHARES[n]
    middle = (corner + np.roll(corner, -1, axis=0)) / 2
    centre = np.broadcast_to(corner.mean(axis=0), corner.shape)
    outline = np.stack([corner, middle, centre, np.roll(middle, 1, axis=0)], axis=1)
    shares = straight_nodes(outline).reshape(1, 9 * n, -1)
    if n == 4:
        return displacement(midnode_offsets, shares).reshape(-1, n, 9, 2)
    return ((4 * shares * np.roll(shares, -1, axis=2)) @ midnode_offsets[:, :3]).reshape(
        -1, n, 9, 2
    )


def _straighten(midnode_offsets: Floats, chords: Floats, size: Floats) -> None:
    """Zero the bulges that do not bend a side, so that straight cells are known to be straight."""
    sides = midnode_offsets[:, :-1]
    length = np.hypot(*chords.T)
    bend = np.abs(cross(chords.T, sides.T))
    sides[(bend <= length * (_STRAIGHT * length + _PRINTED * size)).T] = 0
    midnode_offsets[~sides.any(axis=(1, 2))] = 0
