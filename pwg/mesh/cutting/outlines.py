"""Polygons in the plane, which meet edge to edge."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.maps import cross

_MOST_ROUND_OFF = 1e-3
"""Round-off is never taken to exceed this fraction of the length of an edge."""


@dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons with any numbers of corners. Each corner stands for the side that begins there."""

    owner: Integers
    """The polygon of each corner, ascending. Every polygon has corners."""
    nodes: Integers
    """The point at each corner, in order around the polygon."""

    @cached_property
    def counts(self) -> Integers:
        """The number of corners of each polygon."""
        return np.bincount(self.owner)

    @cached_property
    def starts(self) -> Integers:
        """The first corner of each polygon."""
        return np.cumsum(self.counts) - self.counts

    @cached_property
    def following(self) -> Integers:
        """The next corner around the polygon."""
        following = np.arange(1, len(self.nodes) + 1)
        following[self.starts + self.counts - 1] = self.starts
        return following

    def corners_of(self, polygons: Integers) -> Integers:
        """Return the corners, [polygon, corner], of polygons that have equally many."""
        return self.starts[polygons, None] + np.arange(self.counts[polygons[0]])

    def ends(self, vertex_of: Integers) -> Integers:
        """Return the vertices at both ends of each side, [2, side], given that of each point."""
        vertices = vertex_of[self.nodes]
        return np.array([vertices, vertices[self.following]])

    def chords(self, points: Floats) -> Floats:
        """Return the vector along each side, [side, 2]."""
        corners = points[self.nodes]
        return corners[self.following] - corners

    def areas_and_centroids(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the areas, which are negative if clockwise, and the centroids [polygon, 2]."""
        origins = points[self.nodes[self.starts]]
        local = points[self.nodes] - origins[self.owner]
        beyond = local[self.following]
        parts = cross(local.T, beyond.T) / 2
        areas = np.add.reduceat(parts, self.starts)
        moments = np.add.reduceat(parts[:, None] * (local + beyond) / 3, self.starts)
        return areas, origins + moments / np.where(areas == 0, 1, areas)[:, None]

    def reversed_where(self, flags: Flags) -> "Outlines":
        """Return the outlines with the flagged polygons turned the other way round."""
        corners, first = np.arange(len(self.nodes)), self.starts[self.owner]
        mirrored = first + (first - corners) % self.counts[self.owner]
        return replace(self, nodes=self.nodes[np.where(flags[self.owner], mirrored, corners)])

    def sorted_where(self, flags: Flags, points: Floats) -> "Outlines":
        """Return the outlines with the corners of flagged polygons sorted by their angle.

        A concave polygon may have no such order, and so keeps its own unless that crosses itself.
        """
        nodes = self.nodes.copy()
        for count in np.unique(self.counts[flags]):
            corners = self.corners_of(np.flatnonzero(flags & (self.counts == count)))
            given = points[nodes[corners]] @ [1, 1j]
            given -= given.mean(axis=1, keepdims=True)
            order = np.angle(given).argsort(axis=1)
            changed = _is_convex(np.take_along_axis(given, order, axis=1))
            changed[~changed] = _crosses_itself(given[~changed])
            nodes[corners[changed]] = np.take_along_axis(nodes[corners], order, axis=1)[changed]
        return replace(self, nodes=nodes)

    def with_nodes(self, sides: Integers, nodes: Integers) -> "Outlines":
        """Return the outlines with nodes put into sides. Those of one side come in their order."""
        return Outlines(
            np.insert(self.owner, sides + 1, self.owner[sides]),
            np.insert(self.nodes, sides + 1, nodes),
        )


def merged_points(points: Floats, outlines: Outlines, round_off: float) -> Integers:
    """Return the point that stands for each point, which is the same for corners that coincide.

    Some programs give each cell its own points, and these may differ by `round_off`.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    used = np.flatnonzero(np.bincount(outlines.nodes))
    _, first, same = np.unique(points[used] @ [1, 1j], return_index=True, return_inverse=True)
    vertex_of = np.arange(len(points))
    vertex_of[used] = used[first[same]]

    ends = outlines.ends(vertex_of)
    outer = ends[:, unshared_sides(ends)]
    vertices, index = np.unique(outer.ravel(), return_inverse=True)
    reach = np.full(len(vertices), round_off)
    lengths = np.hypot(*(points[outer[1]] - points[outer[0]]).T)
    np.minimum.at(reach, index, _MOST_ROUND_OFF * np.tile(lengths, 2))
    pairs = KDTree(points[vertices]).query_pairs(reach.max(initial=0), output_type="ndarray").T
    gaps = np.hypot(*(points[vertices[pairs[0]]] - points[vertices[pairs[1]]]).T)
    pairs = pairs[:, gaps <= reach[pairs].min(axis=0)]
    if not pairs.size:
        return vertex_of
    links = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(vertices), len(vertices)))
    cluster = connected_components(links, directed=False)[1]
    nearby = np.arange(len(points))
    nearby[vertices] = vertices[np.unique(cluster, return_index=True)[1][cluster]]
    return nearby[vertex_of]


def unshared_sides(ends: Integers) -> Integers:
    """Return the sides, of those with these ends [2, side], that have a length and no twin."""
    _, first, counts = np.unique(edge_keys(*ends), return_index=True, return_counts=True)
    sides = np.sort(first[counts == 1])
    return sides[ends[0, sides] != ends[1, sides]]


def hanging_nodes(points: Floats, ends: Integers, round_off: float) -> tuple[Integers, Integers]:
    """Return the pairs of an edge and a vertex that lies inside it, in order along each edge.

    `ends` has the shape [2, edge]. Only the ends of these edges are tried as vertices.
    """
    from scipy.spatial import KDTree

    if not ends.size:
        return ends[0], ends[1]
    vertices = np.unique(ends)
    starts, chords = points[ends[0]], points[ends[1]] - points[ends[0]]
    lengths = np.hypot(*chords.T)
    tree, middles = KDTree(points[vertices]), starts + chords / 2
    radii = lengths / 2 - np.minimum(round_off, _MOST_ROUND_OFF * lengths)
    counts = tree.query_ball_point(middles, radii, return_length=True)
    near = tree.query_ball_point(middles[counts > 0], radii[counts > 0])
    edge = np.repeat(np.arange(len(lengths)), counts)
    vertex = vertices[np.concatenate([np.zeros(0, int), *near])]

    # In a boundary layer, the next vertex off the wall may be very near a long edge.
    shortest = np.full(len(points), np.inf)
    np.minimum.at(shortest, ends.ravel(), np.tile(lengths, 2))
    reach = np.minimum(round_off, _MOST_ROUND_OFF * shortest[vertex])
    offsets = points[vertex] - starts[edge]
    is_inside = np.abs(cross(chords[edge].T, offsets.T)) <= reach * lengths[edge]
    is_inside &= (vertex != ends[:, edge]).all(axis=0)
    edge, vertex, offsets = edge[is_inside], vertex[is_inside], offsets[is_inside]
    order = np.lexsort([np.hypot(*offsets.T), edge])
    return edge[order], vertex[order]


def _is_convex(corners: NDArray[Any]) -> Flags:
    """Return whether anticlockwise polygons, as complex corners [polygon, corner], are convex."""
    chords = np.roll(corners, -1, axis=1) - corners
    turns = (chords.conj() * np.roll(chords, -1, axis=1)).imag
    return (turns >= -_MOST_ROUND_OFF * turns.max(axis=1, keepdims=True)).all(axis=1)


def _crosses_itself(corners: NDArray[Any]) -> Flags:
    """Return whether two sides of each polygon cross, given complex corners [polygon, corner]."""
    chords = np.roll(corners, -1, axis=1) - corners
    # This is how far each corner lies to the left of each side, [polygon, side, corner].
    left = (chords.conj()[..., None] * (corners[:, None] - corners[..., None])).imag
    left[np.abs(left) <= 1e-6 * np.abs(left).max(axis=(1, 2), keepdims=True)] = 0
    parts_ends = left * np.roll(left, -1, axis=2) < 0
    return (parts_ends & parts_ends.swapaxes(1, 2)).any(axis=(1, 2))
