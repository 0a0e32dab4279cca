"""Estimates how far the edges of a mesh file lie from the smooth curves that its nodes suggest."""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.wall_gaps import WallGaps

_MAX_TURN = np.radians(56)
"""A larger angle between two edges is a corner. Gmsh's coarsest circle turns by 51°."""
_MIN_TURN = 1e-4
"""A smaller angle is the rounding of a straight line's nodes."""
_MAX_CURVATURE_RATIO = 4
"""The ends of an edge of a smooth curve differ in curvature by less than this. Empirical."""
_MAX_KINK = np.radians(15)
"""Curved edges whose tangents differ by more than this belong to different curves. Empirical."""


def wall_gaps(
    points: Floats, ends: Integers, midnode_offsets: Floats, is_quadratic: bool
) -> WallGaps | None:
    """Return the gaps of those edges that seem to stand for a curve, or None if there are none.

    The edges are those of the boundaries and of the borders between regions. `ends` is [2, edge],
    and `midnode_offsets` is [2, edge].
    """
    start, chord = points[ends[0]].T, (points[ends[1]] - points[ends[0]]).T
    neighbour, is_reversed = _neighbours(ends)
    if is_quadratic:
        chosen = midnode_offsets.any(axis=0)
        gaps = _quadratic_gaps(chord, midnode_offsets, neighbour, is_reversed)
    else:
        chosen, gaps = _linear_gaps(chord, neighbour, is_reversed)
    parts = (each[:, chosen] for each in (start, chord, midnode_offsets, gaps))
    return WallGaps(*parts) if chosen.any() else None


def _neighbours(ends: Integers) -> tuple[Integers, Flags]:
    """Return the edge that continues each at its start and its end, or -1, as [2, edge].

    The second result says whether that edge runs the other way.
    """
    flat, count = ends.ravel(), ends.shape[1]
    order = np.argsort(flat, kind="stable")
    pairs = order[np.bincount(flat)[flat[order]] == 2].reshape(-1, 2).T
    other = np.full(len(flat), -1)
    other[pairs[0]], other[pairs[1]] = pairs[1], pairs[0]
    is_reversed = np.asarray(other // count == np.arange(len(flat)) // count).reshape(2, -1)
    return np.where(other < 0, -1, other % count).reshape(2, -1), is_reversed


def _angles(first: Floats, second: Floats) -> Floats:
    """Return the anticlockwise angles from vectors [2, ...] to others."""
    return np.arctan2(cross(first, second), (first * second).sum(axis=0))


def _linear_gaps(chord: Floats, neighbour: Integers, is_reversed: Flags) -> tuple[Flags, Floats]:
    """Return which straight edges are chords of a curve, and `WallGaps.gaps` for all.

    A curve shows as at least three nodes in a row that turn the same way, by similar amounts.
    """
    beside = chord[:, neighbour] * np.where(is_reversed, -1, 1)
    turns = _angles(chord[:, None], beside) * np.array([[-1], [1]])
    is_corner = (neighbour < 0) | (np.abs(turns) > _MAX_TURN)
    is_bent = ~is_corner & (np.abs(turns) > _MIN_TURN)
    curvatures = is_bent * 2 * np.sin(turns) / np.hypot(*(chord[:, None] + beside)).clip(1e-300)
    sizes = np.abs(curvatures)
    is_arc = (curvatures.prod(axis=0) > 0) & (
        sizes.max(axis=0) < _MAX_CURVATURE_RATIO * sizes.min(axis=0)
    )
    is_arc &= (is_arc[neighbour] & ~is_corner).any(axis=0)
    # An edge beside an arc is part of it if it ends at a corner, or at a bend as at an inflection.
    beside_arc = is_arc[neighbour] & is_bent
    length = np.hypot(*chord)
    is_short = length < _MAX_CURVATURE_RATIO * np.where(beside_arc, length[neighbour], 0).max(
        axis=0
    )
    chosen = (
        is_arc | beside_arc.all(axis=0) | ((beside_arc & is_corner[::-1]).any(axis=0) & is_short)
    )
    first, second = np.where(is_corner, curvatures[::-1], curvatures)
    t = WallGaps.NODES[:, None]
    return chosen, -(length**2) / 6 * t * (1 - t) * (first * (2 - t) + second * (1 + t))


def _quadratic_gaps(
    chord: Floats, offset: Floats, neighbour: Integers, is_reversed: Flags
) -> Floats:
    """Return `WallGaps.gaps` for parabolas.

    The curve is the circle through each edge's three nodes, corrected for the change of curvature
    from its neighbours.
    """
    before, after = chord / 2 + offset, chord / 2 - offset
    length, t = np.hypot(*chord), WallGaps.NODES[:, None]
    curvature = 2 * cross(before, after) / (np.hypot(*before) * np.hypot(*after) * length)
    tangent = (after**2).sum(axis=0) * before + (before**2).sum(axis=0) * after
    from_middle = t * (chord[:, None] + 4 * (1 - t) * offset[:, None]) - before[:, None]
    gaps = curvature / 2 * (from_middle**2).sum(axis=0)
    gaps -= cross(tangent[:, None], from_middle) / np.hypot(*tangent)

    signs = np.where(is_reversed, -1, 1)
    own = np.stack([chord + 4 * offset, chord - 4 * offset], axis=1)
    facing_end = np.where(is_reversed, [[0], [1]], [[1], [0]])
    kinks = np.abs(_angles(own, signs * own[:, facing_end, neighbour]))
    is_smooth = ((neighbour >= 0) & offset[:, neighbour].any(axis=0) & (kinks < _MAX_KINK)).all(
        axis=0
    )
    distances = (length + length[neighbour]) / 2
    slopes = (signs * curvature[neighbour] - curvature) / distances * np.array([[-1], [1]])
    first, second = slopes.mean(axis=0), (slopes[1] - slopes[0]) / distances.mean(axis=0)
    s = (t - 0.5) * length
    return gaps + is_smooth * s * (s**2 - length**2 / 4) * (first / 6 + second * s / 24)
