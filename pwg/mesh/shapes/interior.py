"""Fills a part of the domain with well-shaped triangles, without splitting its boundary."""

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.drawing.curves import Complexes, coordinates, tree_of
from pwg.mesh.shapes.sizes import Sizes
from pwg.mesh.shapes.triangulation import (
    MeshingError,
    connected_parts,
    edges_of,
    facing_edges,
    fans,
    find_edges,
    triangulate,
)

_INSET = 0.02
"""How far the boundary that Netgen gets is moved inwards, as a fraction of its edges' length."""
_NETGEN_RESOLUTION = 5e-6
"""Netgen merges points that are closer than about half this fraction of the part's diameter."""
_NETGEN_GRADING = 0.6
"""Netgen's limit on the growth of its triangles. Empirical."""


def fill(
    points: Complexes, triangles: Integers, walls: Integers, longest: float
) -> tuple[Complexes, Integers]:
    """Return inner points and new triangles for the connected part that `triangles` cover.

    The inner points are numbered after `points`. The edges `walls`, [edge, 2], are kept.
    """
    is_boundary = facing_edges(triangles, walls) < 0
    boundary = edges_of(triangles)[is_boundary]
    inner = _netgen_points(*_inset(points, triangles, walls), longest)
    if inner is None:
        inner = _quadtree_points(points[boundary], longest)
    if not len(inner):
        return inner, triangles
    filled, crossing = triangulate(np.append(points, inner), boundary)
    if len(crossing):
        raise MeshingError(points[boundary[crossing[0], 0]])
    part = connected_parts(filled, boundary)
    return inner, filled[np.isin(part, part[find_edges(edges_of(filled), boundary) // 3])]


def _inset(points: Complexes, triangles: Integers, walls: Integers) -> tuple[Complexes, Integers]:
    """Return the vertices and the edges of the part's boundary, moved slightly inwards.

    That opens slits and pinch points, which Netgen cannot mesh.
    """
    fan = fans(triangles, walls)
    is_boundary = facing_edges(triangles, walls) < 0
    edges = edges_of(fan)[is_boundary]
    corners = points[triangles]
    leaving, opposite = (np.roll(np.roll(corners, -1, 1) - corners, -k, 1) for k in (0, 1))
    angles = np.bincount(fan.ravel(), np.angle((leaving + opposite) / leaving).ravel())
    chords = leaving.ravel()[is_boundary]
    # No triangle may turn over, so that the boundary cannot cross itself.
    step = np.full(len(angles), np.inf)
    heights = (leaving.conj() * opposite).imag / np.abs(opposite).max(axis=1, keepdims=True)
    np.minimum.at(step, fan, 0.3 * heights)
    np.minimum.at(step, edges, _INSET * np.abs(chords)[:, None])
    vertices = np.zeros(len(angles), complex)
    start = edges[:, 0]
    inwards = chords / np.abs(chords) * np.exp(0.5j * angles[start])
    vertices[start] = corners.ravel()[is_boundary] + step[start] * inwards
    return vertices, edges


def _netgen_points(vertices: Complexes, edges: Integers, longest: float) -> Complexes | None:
    """Return the inner points of Netgen's mesh of what lies left of `edges`; None if it fails."""
    from netgen.geom2d import SplineGeometry
    from netgen.meshing import NgException, SetMessageImportance

    origin, scale = vertices[0], np.hypot(np.ptp(vertices.real), np.ptp(vertices.imag))
    scaled = (vertices - origin) / scale
    tree = tree_of(scaled)
    spacing: Floats = tree.query(tree.data, k=2)[0][:, 1]
    if spacing.min() < _NETGEN_RESOLUTION:
        return None
    SetMessageImportance(0)
    geometry = SplineGeometry()
    for point, distance in zip(scaled.tolist(), spacing.tolist()):
        # Netgen also merges points within 1e-4 of the local mesh size.
        geometry.AppendPoint(point.real, point.imag, maxh=2000 * distance)
    for start, end in edges.tolist():
        geometry.Append(["line", start, end], leftdomain=1, rightdomain=0)
    try:
        mesh = geometry.GenerateMesh(
            maxh=longest / scale, grading=_NETGEN_GRADING, segmentsperedge=1e-9
        )
    except NgException:
        return None
    if not len(mesh.Elements2D()):
        return None
    found = np.array(mesh.Coordinates())[:, :2] @ np.array([1, 1j])
    on_boundary = mesh.Elements1D().NumPy()["nodes"][:, :2].ravel() - 1
    return origin + scale * np.delete(found, on_boundary)


def _quadtree_points(edges: Complexes, longest: float) -> Complexes:
    """Return points in and round a part whose sizes lie too far apart for Netgen.

    They are the centres of a graded quadtree's cells. `edges`, [edge, 2], bound the part.
    """
    sizes = Sizes(longest)
    sizes.limit(edges.mean(axis=1), np.abs(np.diff(edges))[:, 0])
    low, high = coordinates(edges[:, 0]).min(axis=0), coordinates(edges[:, 0]).max(axis=0)
    centres, width = np.array([complex(*(low + high) / 2)]), (high - low).max()
    leaves = []
    while len(centres):
        is_leaf = width < 1.2 * sizes.at(centres)
        leaves.append(centres[is_leaf])
        width /= 2
        centres = (centres[~is_leaf, None] + width / 2 * (1 + 1j) * 1j ** np.arange(4)).ravel()
        at = coordinates(centres)
        centres = centres[((at > low - width / 2) & (at < high + width / 2)).all(axis=1)]
    points = np.concatenate(leaves)
    samples = edges[:, :1] + np.diff(edges) * np.linspace(0, 1, 9)
    clearance = tree_of(samples.ravel()).query(coordinates(points))[0]
    return points[clearance > 0.4 * sizes.at(points)]
