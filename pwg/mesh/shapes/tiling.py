"""Tiles the domain with triangles and quadrilaterals whose outer edges are the segments."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.drawing.curves import Complexes
from pwg.mesh.drawing.overlay import OUTSIDE
from pwg.mesh.shapes.interior import fill
from pwg.mesh.shapes.segments import Segments
from pwg.mesh.shapes.triangulation import (
    MeshingError,
    connected_parts,
    edges_of,
    facing_edges,
    find_edges,
    triangulate,
)

_SHORT = 0.3
"""An edge is short below this fraction of the local size. Empirical, as are the next three."""
_STRIP_WIDTH = 0.6
"""The most that a strip's quadrilateral may measure across its narrower end, over its length."""
_TIP_ANGLE = np.radians(40)
"""The angle between two segments below which one triangle fills the corner."""
_MAX_DISTORTION = np.radians(48)
"""Two triangles are joined if no angle of the result differs from a right angle by more."""
_MAX_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Polygons:
    """Anticlockwise polygons that have the same number of corners."""

    corners: Integers
    """The points at the corners, [polygon, corner]."""
    region: Integers
    is_thin: Flags
    """Whether each fills a thin gap, and so cannot be well shaped."""


class Tiler:
    """A maker of tilings, which remembers the parts that it has filled."""

    def __init__(self, segments: Segments) -> None:
        self._segments = segments
        self._filled: dict[bytes, tuple[Complexes, Integers]] = {}

    def tile(self) -> tuple[Complexes, list[Polygons]]:
        """Refine the segments as needed, and return points, triangles and quadrilaterals."""
        segments = self._segments
        for attempt in range(_MAX_ROUNDS):
            segments.refine()
            nodes, walls = segments.parts.vertices, segments.parts.ends
            triangles, faulty = triangulate(nodes, walls)
            if not len(faulty):
                region, faulty = _regions(segments, triangles)
            if len(faulty):
                curved = faulty[~segments.drawing.curves.is_straight[segments.parts.curve[faulty]]]
                if not len(curved) or attempt == _MAX_ROUNDS - 1:
                    raise MeshingError(nodes[walls[faulty[0], 0]])
                segments.halve(curved)
                continue
            triangles, region = triangles[region != OUTSIDE], region[region != OUTSIDE]
            strips, members, is_needle = _thin_polygons(segments, triangles)
            is_wide = ~is_needle
            is_wide[members] = False
            ends = nodes[edges_of(triangles[is_wide])[facing_edges(triangles[is_wide], walls) < 0]]
            middles, lengths = ends.mean(axis=1), np.abs(np.diff(ends))[:, 0]
            is_short = lengths < _SHORT * segments.sizes.at(middles)
            if not is_short.any() or attempt == _MAX_ROUNDS - 1:
                break
            segments.limit(middles[is_short], 1.5 * lengths[is_short])

        points, wide, wide_region = self._fill(triangles[is_wide], region[is_wide])
        quadrilaterals, pairs = _candidates(wide, walls)
        distortion = np.abs(corner_angles(segments, points, quadrilaterals) - np.pi / 2).max(axis=1)
        chosen = _matching(pairs, distortion, distortion < _MAX_DISTORTION)
        single = np.delete(np.arange(len(wide)), pairs[chosen].ravel())
        return points, [
            _joined((triangles[is_needle], region[is_needle]), (wide[single], wide_region[single])),
            _joined(
                (strips, region[members[:, 0]]),
                (quadrilaterals[chosen], wide_region[pairs[chosen, 0]]),
            ),
        ]

    def _fill(self, triangles: Integers, region: Integers) -> tuple[Complexes, Integers, Integers]:
        """Return all points, better triangles for what `triangles` cover, and their regions."""
        nodes, walls = self._segments.parts.vertices, self._segments.parts.ends
        part = connected_parts(triangles, walls)
        points, filled, regions = [nodes], [triangles[:0]], [region[:0]]
        count = len(nodes)
        for first in np.unique(part):
            used, local = np.unique(triangles[part == first], return_inverse=True)
            # Nodes keep their numbers as segments are split, and a part's nodes determine it.
            key = used.tobytes() + bytes(region[first : first + 1])
            if key not in self._filled:
                own_walls = np.searchsorted(used, walls[np.isin(walls, used).all(axis=1)])
                longest = self._segments.sizes.longest
                self._filled[key] = fill(nodes[used], local.reshape(-1, 3), own_walls, longest)
            inner, new = self._filled[key]
            points.append(inner)
            filled.append(np.append(used, count + np.arange(len(inner)))[new])
            regions.append(np.full(len(new), region[first]))
            count += len(inner)
        return np.concatenate(points), np.concatenate(filled), np.concatenate(regions)


def segments_along(segments: Segments, polygons: Integers) -> tuple[Integers, Flags]:
    """Return the segment on each edge of polygons or else -1, and whether it runs backwards."""
    edges, ends = edges_of(polygons), segments.parts.ends
    forward, backward = find_edges(ends, edges), find_edges(ends, edges[:, ::-1])
    return np.maximum(forward, backward).reshape(polygons.shape), (backward >= 0).reshape(
        polygons.shape
    )


def corner_angles(segments: Segments, points: Complexes, polygons: Integers) -> Floats:
    """Return the angles between the true curves at the corners of polygons, [polygon, corner]."""
    chords = points[np.roll(polygons, -1, axis=1)] - points[polygons]
    segment, is_backward = segments_along(segments, polygons)
    parts = segments.parts[segment[segment >= 0]]
    tangents = segments.drawing.curves.at(parts.curve[:, None], parts.span)[1]
    bends = np.zeros((*polygons.shape, 2))
    bends[segment >= 0] = np.angle(tangents / np.diff(points[parts.ends]))
    bends[is_backward] = bends[is_backward, ::-1]
    turning = np.angle(chords / np.roll(chords, 1, axis=1))
    return np.pi - turning - bends[..., 0] + np.roll(bends[..., 1], 1, axis=1)


def _regions(segments: Segments, triangles: Integers) -> tuple[Integers, Integers]:
    """Return the region of each triangle, and the segments that disagree about one."""
    walls, drawing = segments.parts.ends, segments.drawing
    part, edges = connected_parts(triangles, walls), edges_of(triangles)
    beside = part[np.stack([find_edges(edges, each) for each in (walls, walls[:, ::-1])], 1) // 3]
    stated, is_chosen = drawing.regions[segments.piece], drawing.is_chosen[segments.piece]
    region = np.full(len(triangles), OUTSIDE)
    region[beside] = stated
    region[beside[~is_chosen]] = stated[~is_chosen]
    region[part[(triangles >= len(segments.parts.vertices)).any(axis=1)]] = OUTSIDE
    differs = (region[beside] != stated) & (~is_chosen | (region[beside] == OUTSIDE))
    return region[part], np.flatnonzero(differs.any(axis=1))


def _thin_polygons(segments: Segments, triangles: Integers) -> tuple[Integers, Integers, Flags]:
    """Return the quadrilaterals of thin strips, their pairs of triangles, and thin triangles."""
    nodes = segments.parts.vertices

    def measured(polygons: Integers) -> tuple[Floats, Flags]:
        lengths = np.abs(nodes[np.roll(polygons, -1, axis=1)] - nodes[polygons])
        return lengths, segments_along(segments, polygons)[0] >= 0

    strips, pairs = _candidates(triangles, segments.parts.ends)
    lengths, is_segment = measured(strips)
    width = np.full(len(strips), np.inf)
    for first in (0, 1):
        along, across = lengths[:, first::2].min(axis=1), lengths[:, 1 - first :: 2]
        is_strip = is_segment[:, first::2].all(axis=1) & (across.max(axis=1) < 1.2 * along)
        is_strip &= across.min(axis=1) < _STRIP_WIDTH * along
        width = np.where(is_strip, np.minimum(width, across.sum(axis=1) / along), width)
    is_strip = np.isfinite(width)
    is_strip[is_strip] = corner_angles(segments, nodes, strips[is_strip]).max(axis=1) < 3.05
    chosen = _matching(pairs, width, is_strip)

    lengths, is_segment = measured(triangles)
    following = nodes[np.roll(triangles, -1, axis=1)]
    angles = np.angle(
        (nodes[np.roll(triangles, 1, axis=1)] - nodes[triangles]) / (following - nodes[triangles])
    )
    is_tip = is_segment & np.roll(is_segment, 1, axis=1) & (angles < _TIP_ANGLE)
    size = segments.sizes.at((nodes[triangles] + following) / 2)
    is_neck = ~is_segment & (lengths < _SHORT * size) & (lengths.max(1, keepdims=True) < 2 * size)
    is_needle = is_tip.any(axis=1) | is_neck.any(axis=1) & is_segment.any(axis=1)
    is_needle[pairs[chosen]] = False
    return strips[chosen], pairs[chosen], is_needle


def _candidates(triangles: Integers, walls: Integers) -> tuple[Integers, Integers]:
    """Return the quadrilaterals that two neighbouring triangles form, and those triangles."""
    facing = facing_edges(triangles, walls)
    edge = np.flatnonzero(facing > np.arange(len(facing)))
    pairs, sides = np.divmod(np.stack([edge, facing[edge]], axis=1), 3)
    return triangles[pairs[..., None], (sides[..., None] + [1, 2]) % 3].reshape(-1, 4), pairs


def _matching(pairs: Integers, cost: Floats, is_allowed: Flags) -> Integers:
    """Choose allowed pairs that share no member, the cheapest first."""
    order = np.flatnonzero(is_allowed)[np.argsort(cost[is_allowed], kind="stable")]
    taken: set[int] = set()
    chosen = []
    for index, pair in zip(order.tolist(), pairs[order].tolist()):
        if taken.isdisjoint(pair):
            taken.update(pair)
            chosen.append(index)
    return np.array(chosen, int)


def _joined(thin: tuple[Integers, Integers], wide: tuple[Integers, Integers]) -> Polygons:
    corners, region = (np.concatenate(each) for each in zip(thin, wide))
    return Polygons(corners, region, np.arange(len(region)) < len(thin[1]))
