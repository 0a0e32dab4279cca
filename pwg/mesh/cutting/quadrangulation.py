"""Cuts a mesh of polygons into few convex quadrilaterals, which meet edge to edge.

A polygon can be cut so if it has an even number of sides, so some edges are halved first. Most
quadrilaterals of the mesh stay whole.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.cutting.outlines import Outlines
from pwg.mesh.cutting.parity import even_cuts
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.maps import cross

_LEAST_SINE = 1e-3
"""A corner is flat if it spans less than this fraction of its polygon's area. It is empirical."""
_GOOD_SINE = 0.25
"""A way to cut a polygon is taken at once if all its corners have such a sine. It is empirical."""
_RING_RADIUS = 0.55
"""The radius of a ring of new points, as a fraction of the distance to the nearest corner."""
_COST_BESIDE_FLAT_CORNER = 8.0
"""The cost of halving an edge beside a hanging node, where others cost 1. It is empirical."""


@dataclass(frozen=True, eq=False)
class Quadrangulation:
    """The pieces of polygons. New points are numbered after the old ones."""

    nodes: Integers
    """The points at the corners of each piece, anticlockwise, [piece, 4]."""
    polygon: Integers
    """The polygon that contains each piece."""
    edges: Integers
    """The key of the polygon's edge under each side, [piece, 4]; -1 inside a polygon."""
    weights: Any
    """The sparse matrix [new point, old point] that makes each new point a mean of old ones."""
    failed: Integers
    """The polygons with no inner point that sees all their sides. Their pieces are not valid."""


def flat_corners(points: Floats, outlines: Outlines) -> Flags:
    """Return whether the anticlockwise outline fails to turn left at the end of each side."""
    chords = outlines.chords(points)
    areas = outlines.areas_and_centroids(points)[0]
    turns = cross(chords.T, chords[outlines.following].T)
    return turns <= _LEAST_SINE * (areas / outlines.counts)[outlines.owner]


def quadrangulate(
    points: Floats, outlines: Outlines, vertex_of: Integers, halved: Integers
) -> Quadrangulation:
    """Cut anticlockwise polygons into quadrilaterals.

    `vertex_of` is the point that stands for each point. The edges with the keys `halved` get a
    point at their middle in any case.
    """
    from scipy.sparse import csr_array, eye, vstack

    side_keys = edge_keys(*outlines.ends(vertex_of))
    keys, edge = np.unique(side_keys, return_inverse=True)
    is_cut = _edges_to_halve(points, outlines, edge, np.isin(keys, halved))
    ends = np.array([keys >> 32, keys & 0xFFFFFFFF]).T[is_cut]
    halves = _means(ends, np.full(ends.shape, 0.5), len(points))
    sides = np.flatnonzero(is_cut[edge])
    even = outlines.with_nodes(sides, len(points) + np.cumsum(is_cut)[edge[sides]] - 1)
    side_keys = np.insert(side_keys, sides + 1, side_keys[sides])
    known = np.vstack([points, halves @ points])

    is_whole = even.counts == 4
    whole = even.starts[is_whole, None] + np.arange(4)
    nodes, polygon, edges = [even.nodes[whole]], [np.flatnonzero(is_whole)], [side_keys[whole]]
    inner, failed, total = [csr_array((0, len(known)))], [np.zeros(0, int)], len(known)
    for count in np.unique(even.counts[~is_whole]):
        polygons = np.flatnonzero(even.counts == count)
        corners = even.corners_of(polygons)
        own = even.nodes[corners]
        centres, reach, patterns, choice = _choose_patterns(known[own] - known[own[:, :1]])
        failed.append(polygons[choice < 0])
        for number, pattern in enumerate(patterns):
            chosen = np.flatnonzero(choice == number)
            added = np.unique(pattern[pattern >= count])
            numbers = np.pad(own[chosen], [(0, 0), (0, count + 1)])
            for local in added:
                shares = centres[chosen].copy()
                if local > count:
                    corner = local - count - 1
                    shares *= 1 - reach[chosen, corner, None]
                    shares[:, corner] += reach[chosen, corner]
                inner.append(_means(own[chosen], shares, len(known)))
                numbers[:, local] = total + np.arange(len(chosen))
                total += len(chosen)
            is_outer = (pattern < count) & (np.roll(pattern, -1, axis=1) == (pattern + 1) % count)
            under = np.where(is_outer, side_keys[corners[chosen]][:, pattern % count], -1)
            nodes.append(numbers[:, pattern].reshape(-1, 4))
            edges.append(under.reshape(-1, 4))
            polygon.append(np.repeat(polygons[chosen], len(pattern)))
    weights = vstack([halves, vstack(inner) @ vstack([eye(len(points)), halves])]).tocsr()
    return Quadrangulation(
        np.vstack(nodes), np.concatenate(polygon), np.vstack(edges), weights, np.concatenate(failed)
    )


def _edges_to_halve(points: Floats, outlines: Outlines, edge: Integers, is_cut: Flags) -> Flags:
    """Return `is_cut`, [edge], with the further edges that must be halved."""
    is_flat = flat_corners(points, outlines)
    corner_counts = np.bincount(outlines.owner, ~is_flat)
    # A triangle, or a quadrilateral that is not convex, is best cut at all its sides.
    is_triangular = (outlines.counts <= 4) & (corner_counts < 4)
    is_cut[edge[is_triangular[outlines.owner]]] = True
    costs = np.ones(len(is_cut))
    costs[edge[is_flat]] = costs[edge[outlines.following[is_flat]]] = _COST_BESIDE_FLAT_CORNER
    return even_cuts(outlines.owner, edge, is_cut, costs)


def _means(nodes: Integers, shares: Floats, point_count: int) -> Any:
    """Return the sparse matrix whose rows hold the shares, [row, node], of these nodes."""
    from scipy.sparse import csr_array

    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    return csr_array((shares.ravel(), nodes.ravel(), starts), (len(nodes), point_count))


def _patterns(count: int) -> list[Integers]:
    """Return the ways to cut a polygon with an even count of corners, each [piece, 4].

    They are in the order of preference. The corners are numbered first, then the centre, and then
    a ring of points between the centre and each corner. The last pattern fits every polygon whose
    centre sees all its sides, because the ring lies on an ellipse and so is convex.
    """
    corner = np.arange(count)
    after, inner = (corner + 1) % count, corner + count + 1
    chords = np.array([[0, k, k + 1, k + 2] for k in range(1, count - 2, 2)])
    fans = [
        np.stack([np.full(count, count), corner, after, after[after]], axis=1)[first::2]
        for first in (0, 1)
    ]
    ring = np.stack([corner, after, inner[after], inner], axis=1)
    inside_ring = [*(np.append(inner, count)[fan] for fan in fans), inner[chords]]
    halves = [(chords + turn) % count for turn in range(3)] if count == 6 else []
    return [*halves, *fans, *(np.vstack([ring, each]) for each in inside_ring)]


def _choose_patterns(corners: Floats) -> tuple[Floats, Floats, list[Integers], Integers]:
    """Choose how to cut each of some polygons, which are given as [polygon, corner, 2].

    Return each corner's share in the centre, the fraction of the way from the centre to each corner
    at which the ring lies, the patterns, and each polygon's pattern or -1.
    """
    # Shapes are judged after the linear map that makes each polygon as wide as it is long.
    corners = np.linalg.svd(corners - corners.mean(axis=1, keepdims=True), full_matrices=False)[0]
    is_mirrored = cross(corners.T, np.roll(corners, -1, axis=1).T).sum(axis=0) < 0
    corners[is_mirrored, :, 0] *= -1
    shares = _centre_shares(corners)
    spokes = corners - shares[:, None] @ corners
    distances = np.hypot(*spokes.T).T.clip(np.finfo(float).tiny)
    reach = _RING_RADIUS * distances.min(axis=1, keepdims=True) / distances
    places = np.hstack([spokes, 0 * spokes[:, :1], reach[..., None] * spokes])

    patterns = _patterns(corners.shape[1])
    choice, best = np.full(len(corners), -1), np.full(len(corners), 1e-6)
    for number, pattern in enumerate(patterns):
        undecided = np.flatnonzero(best < _GOOD_SINE)
        pieces = places[undecided][:, pattern]
        sides = (np.roll(pieces, -1, axis=2) - pieces).T
        sides /= np.hypot(*sides).clip(np.finfo(float).tiny)
        sines = cross(sides, np.roll(sides, -1, axis=1)).min(axis=(0, 1))
        is_better = sines > best[undecided]
        choice[undecided[is_better]], best[undecided[is_better]] = number, sines[is_better]
    return shares, reach, patterns, choice


def _centre_shares(corners: Floats) -> Floats:
    """Return the corners' shares, [polygon, corner], in a point that sees all sides if any does.

    It is the centroid of the outline, or in a concave polygon the middle of some diagonal.
    """
    chords = np.roll(corners, -1, axis=1) - corners
    lengths = np.hypot(*chords.T).T.clip(np.finfo(float).tiny)
    shares = (lengths + np.roll(lengths, 1, axis=1)) / (2 * lengths.sum(axis=1, keepdims=True))

    def clearance(polygons: Integers, trial: Floats) -> Floats:
        spokes = trial[:, None] @ corners[polygons] - corners[polygons]
        return (cross(chords[polygons].T, spokes.T).T / lengths[polygons]).min(axis=1)

    best = clearance(np.arange(len(corners)), shares)
    concave = np.flatnonzero(best < 1e-2 * lengths.sum(axis=1))
    for pair in combinations(range(corners.shape[1]), 2) if len(concave) else ():
        trial = np.zeros_like(shares[concave])
        trial[:, pair] = 0.5
        found = clearance(concave, trial)
        is_better = found > best[concave]
        shares[concave[is_better]], best[concave[is_better]] = trial[is_better], found[is_better]
    return shares
