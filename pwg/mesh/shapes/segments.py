"""Places nodes along the curves of a drawing, so that they match across thin gaps."""

from collections.abc import Collection

import numpy as np
from numpy.polynomial import chebyshev

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.drawing.arrangement import Pieces
from pwg.mesh.drawing.curves import Complexes, coordinates
from pwg.mesh.drawing.overlay import Drawing
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.curved_sides import FINE_DEGREE, fine_shape_functions
from pwg.mesh.geometry.graphs import components
from pwg.mesh.shapes.sizes import Sizes
from pwg.mesh.shapes.triangulation import MeshingError

_TURNING = np.radians(30)
"""The angle through which a segment should turn. It becomes the sides of two cells."""
_ACCURACY = 5e-13
"""How far a cell's side may lie from its curve, relative to the length of the segment."""
_SHORTEST_FOR_ACCURACY = 3e-5
"""The fraction of a curve's length at which halving stops near a singular point of the curve."""
_THIN = 0.55
"""A gap is thin below this fraction of the segments' length. Empirical, as are the next two."""
_SKEW = 4.0
"""Nodes face each other across a gap if they are offset by less than this many widths."""
_SHORTEST_PART = 0.3
"""They also must be offset by less than this fraction of a segment."""
_MAX_ROUNDS = 400
_SAMPLES = (np.arange(6) + 0.5) / 6
_FINE = (chebyshev.chebpts2(FINE_DEGREE + 1) + 1) / 2
_CHECKED = (_FINE[1:] + _FINE[:-1])[[1, 3, 4, 6]] / 2


class Segments:
    """The pieces of a drawing, cut into the segments that become edges of polygons."""

    def __init__(
        self,
        drawing: Drawing,
        longest: float,
        periodic_axes: Collection[int],
        max_count: int,
        nodes: Collection[complex] = (),
    ) -> None:
        """Each of the `nodes` that lies on a piece becomes the end of a segment."""
        self.drawing, self._curves, self._max_count = drawing, drawing.curves, max_count
        self._periodic_axes = sorted(periodic_axes)
        pieces = drawing.pieces
        used, ends = np.unique(pieces.ends, return_inverse=True)
        self.parts = Pieces(pieces.vertices[used], pieces.curve, pieces.span, ends.reshape(-1, 2))
        """The segments, as pieces of curves. Their vertices are the nodes."""
        self.piece = np.arange(len(pieces))
        """The piece of the drawing in which each segment lies."""
        self._is_settled = np.zeros(len(pieces), bool)
        self.sizes = Sizes(longest)
        self._limit_by_curvature()
        for node in nodes:
            self._add_node(np.array([node]))
        self._match(np.arange(len(self.parts.vertices)))
        self._add_necks()

    def limit(self, points: Complexes, lengths: Floats) -> None:
        """Limit the length of segments near some points, from the next `refine` on."""
        self.sizes.limit(points, lengths)
        self._is_settled[:] = False

    def halve(self, segments: Integers) -> None:
        """Halve some segments, or those that face them across a thin gap."""
        self._split(segments, self.parts.span[segments].mean(axis=1))

    def refine(self) -> None:
        """Split segments until all are short enough, and no two join the same nodes."""
        for _ in range(_MAX_ROUNDS):
            keys = edge_keys(*self.parts.ends.T)
            _, group, counts = np.unique(keys, return_inverse=True, return_counts=True)
            is_twin = (counts[group] > 1) & ~self._curves.is_straight[self.parts.curve]
            segments = np.flatnonzero(~self._is_settled | is_twin)
            is_long, fractions = self._too_long(self.parts[segments])
            is_long |= is_twin[segments]
            is_long[~is_long] = self._too_coarse(self.parts[segments[~is_long]])
            self._is_settled[segments] = ~is_long
            if not is_long.any():
                return
            segments = segments[is_long]
            self._split(segments, self.parts[segments].along(fractions[is_long, None])[:, 0])
        raise MeshingError(self.parts.vertices[self.parts.ends[segments[0], 0]])

    def _add_node(self, point: Complexes) -> None:
        """Split the segment that one point lies on, unless the point is at its end."""
        curves, reach = self._curves, 4 * self.drawing.tolerance
        arc = curves.near(point, np.array([reach]))[1]
        t, offsets, _ = curves.project(arc, point.repeat(len(arc)))
        segment, s = self._find(curves.arc_curve[arc], curves.along(arc, t))
        low, high = self.parts.span[segment].T
        is_on = (segment >= 0) & (np.abs(offsets) < reach) & (np.minimum(s - low, high - s) > reach)
        if is_on.any():
            self._insert(segment[is_on][:1], s[is_on][:1])

    def _limit_by_curvature(self) -> None:
        curves = self._curves
        arc = np.repeat(np.flatnonzero(curves.arc_curvature * self.sizes.longest > _TURNING), 2)
        t = np.tile([-0.5, 0.5], len(arc) // 2)
        is_drawn = self._find(curves.arc_curve[arc], curves.along(arc, t))[0] >= 0
        arc, t = arc[is_drawn], t[is_drawn]
        self.sizes.limit(curves.on_arcs(arc, t)[0], _TURNING / curves.arc_curvature[arc])

    def _too_long(self, parts: Pieces) -> tuple[Flags, Floats]:
        """Return whether segments are too long, and the fractions at which to split them."""
        arc, t = self._curves.arc_at(parts.curve[:, None], parts.along(_SAMPLES))
        density = 1 / self.sizes.at(self._curves.on_arcs(arc, t)[0])
        density = np.maximum(density, self._curves.arc_curvature[arc] / _TURNING)
        shares = density * np.diff(parts.span) / len(_SAMPLES)
        count = np.ceil(shares.sum(axis=1) - 0.15)
        wanted = shares.sum(axis=1) * np.where(count > 1, count // 2 / count.clip(1), 0.5)
        filled = (wanted[:, None] - shares.cumsum(axis=1)) / shares + 1
        return count > 1, filled.clip(0, 1).mean(axis=1)

    def _too_coarse(self, parts: Pieces) -> Flags:
        """Return whether the sides of two cells would miss the curve of each segment."""
        curves, length = self._curves, np.diff(parts.span)[:, 0]
        result = ~curves.is_straight[parts.curve]
        result &= length > _SHORTEST_FOR_ACCURACY * curves.length[parts.curve]
        parts, length = parts[result], length[result]
        places = np.append(_FINE, _CHECKED)
        points = curves.from_anchor(
            parts.curve[:, None], parts.along(np.append(places, places + 1) / 2)
        )
        fine, checked = np.split(points.reshape(len(parts), 2, len(places)), [len(_FINE)], axis=2)
        misses = (fine - fine[..., :1]) @ fine_shape_functions(_CHECKED).T - checked + fine[..., :1]
        across = np.abs((misses * np.exp(-1j * np.angle(fine[..., -1:] - fine[..., :1]))).imag)
        result[result] = (
            across.max(axis=(1, 2)) > _ACCURACY * length + 2 * curves.noise[parts.curve]
        )
        return result

    def _find(self, curve: Integers, s: Floats) -> tuple[Integers, Floats]:
        """Return the segment at each place or else -1, and s as that segment counts it."""
        curves, parts = self._curves, self.parts
        keys = curves.offset[parts.curve] + parts.span[:, 0]
        found, found_s = np.full(len(s), -1), s
        for trial in (s + curves.is_closed[curve] * curves.length[curve], s):
            segment = np.searchsorted(keys, curves.offset[curve] + trial, side="right") - 1
            low, high = parts.span[segment].T
            is_in = (parts.curve[segment] == curve) & (low <= trial + self.drawing.tolerance)
            is_in &= trial <= high
            found, found_s = np.where(is_in, segment, found), np.where(is_in, trial, found_s)
        return found, found_s

    def _feet(self, points: Complexes) -> tuple[Integers, Integers, Floats, Floats]:
        """Return (point, curve, s, gap) for the places that face points across thin gaps.

        The copy of a point on a periodic side faces it with a gap of 0.
        """
        curves, reach = self._curves, _THIN * self.sizes.at(points)
        point, arc = curves.near(points, reach)
        t, offsets, tangents = curves.project(arc, points[point])
        curve, s, gap = curves.arc_curve[arc], curves.along(arc, t), np.abs(offsets)
        is_open = (gap > 1.5 * self.drawing.tolerance) & (gap < reach[point])
        is_open &= (np.abs(offsets.real) < 0.05 * gap) & (self._find(curve, s)[0] >= 0)
        # Only the nearest curve in each direction is seen.
        waiting, seen = np.flatnonzero(is_open)[np.argsort(gap[is_open], kind="stable")], []
        while len(waiting):
            _, first, group = np.unique(point[waiting], return_index=True, return_inverse=True)
            seen.append(waiting[first])
            rays = (offsets * tangents)[waiting]
            waiting = waiting[np.abs(np.angle(rays / rays[first][group])) > 1]
        found = [(point[each], curve[each], s[each], gap[each]) for each in [waiting, *seen]]
        for axis in self._periodic_axes:
            # The first four curves are the sides of the box, and opposite ones run the same way.
            for side in (2 * axis, 2 * axis + 1):
                local = coordinates(points - curves.anchor[side])
                on = np.flatnonzero(local[:, axis] == 0)
                found.append((on, np.full(len(on), side ^ 1), local[on, 1 - axis], 0.0 * on))
        point, curve, s, gap = (np.concatenate(each) for each in zip(*found))
        return point, curve, s, gap

    def _match(self, nodes: Integers) -> None:
        """Give nodes a partner across each thin gap, and likewise those partners."""
        for _ in range(_MAX_ROUNDS):
            count = len(self.parts.vertices)
            self._insert_where_needed(*self._feet(self.parts.vertices[nodes])[1:], _SKEW)
            nodes = np.arange(count, len(self.parts.vertices))
            if not len(nodes):
                return
        raise MeshingError(self.parts.vertices[-1])

    def _insert_where_needed(self, curve: Integers, s: Floats, gap: Floats, skew: float) -> None:
        """Insert nodes at places beside gaps, unless a node lies within `skew` widths."""
        size = self.sizes.at(self._curves.at(curve, s)[0])
        while len(s):
            segment, own_s = self._find(curve, s)
            low, high = self.parts.span[segment].T
            length = np.minimum(size, high - low)
            # With less than a width, partners of partners would run down into a wedge.
            slack = np.minimum(skew * gap, _SHORTEST_PART * length).clip(1.05 * gap)
            is_needed = (segment >= 0) & (gap < _THIN * length)
            is_needed &= np.minimum(own_s - low, high - own_s) > slack.clip(self.drawing.tolerance)
            needed = np.flatnonzero(is_needed)[np.argsort(gap[is_needed], kind="stable")]
            first = needed[np.unique(segment[needed], return_index=True)[1]]
            self._insert(segment[first], own_s[first])
            curve, s, gap, size = curve[needed], s[needed], gap[needed], size[needed]

    def _add_necks(self) -> None:
        curve, s = self.drawing.necks
        points = self._curves.at(curve, s)[0]
        neck, _, _, gap = self._feet(points)
        is_narrow = (gap > 0) & (gap < 0.2 * self.sizes.at(points[neck]))
        neck, gap = neck[is_narrow], gap[is_narrow]
        while len(neck):
            # Necks that lie side by side are added in turn, so that they share their nodes.
            segment, own_s = self._find(curve[neck], s[neck])
            is_now = segment < 0
            is_now[~is_now] = self._independent(segment[~is_now], own_s[~is_now], by_length=False)
            count, now = len(self.parts.vertices), neck[is_now]
            self._insert_where_needed(curve[now], s[now], gap[is_now], np.inf)
            self._match(np.arange(count, len(self.parts.vertices)))
            neck, gap = neck[~is_now], gap[~is_now]

    def _independent(self, segments: Integers, s: Floats, by_length: bool = True) -> Flags:
        """Choose one from each set of new nodes whose partners would fall on the same segments."""
        point, curve, foot_s, _ = self._feet(self._curves.at(self.parts.curve[segments], s)[0])
        facing = self._find(curve, foot_s)[0]
        links = segments[point[facing >= 0]], facing[facing >= 0]
        group = components(len(self.parts), *links)[segments]
        order = np.argsort(-np.diff(self.parts.span[segments])[:, 0] * by_length, kind="stable")
        is_chosen = np.zeros(len(segments), bool)
        is_chosen[order[np.unique(group[order], return_index=True)[1]]] = True
        return is_chosen

    def _split(self, segments: Integers, s: Floats) -> None:
        is_chosen = self._independent(segments, s)
        count = len(self.parts.vertices)
        self._insert(segments[is_chosen], s[is_chosen])
        self._match(np.arange(count, len(self.parts.vertices)))

    def _insert(self, segments: Integers, s: Floats) -> None:
        """Split each of some distinct segments at a new node."""
        parts, old = self.parts, self.parts[segments]
        start, end = parts.vertices[old.ends].T
        low, high = old.span.T
        on_chords = start + (s - low) / (high - low) * (end - start)
        is_straight = self._curves.is_straight[old.curve]
        points = np.where(is_straight, on_chords, self._curves.at(old.curve, s)[0])
        is_short = np.minimum(s - low, high - s) < self.drawing.tolerance / 2
        if is_short.any() or len(parts) + len(s) > self._max_count:
            raise MeshingError(points[is_short.argmax()])
        parent = np.sort(np.append(np.arange(len(parts)), segments))
        first = np.searchsorted(parent, segments)
        span, ends = parts.span[parent], parts.ends[parent]
        span[first, 1] = span[first + 1, 0] = s
        ends[first, 1] = ends[first + 1, 0] = len(parts.vertices) + np.arange(len(s))
        self.parts = Pieces(np.append(parts.vertices, points), parts.curve[parent], span, ends)
        self._is_settled[segments] = False
        self.piece, self._is_settled = self.piece[parent], self._is_settled[parent]
