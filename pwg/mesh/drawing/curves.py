"""Smooth curves as chains of Chebyshev arcs in arc length, and a table that evaluates many."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers

Complexes = NDArray[np.complexfloating[Any, Any]]
"""Points or vectors of the plane, as x + iy."""

DEGREE = 16
"""The degree of an arc."""
NODES = np.sin(np.pi * np.linspace(-0.5, 0.5, DEGREE + 1))
"""The Chebyshev points of [-1, 1], in rising order."""
TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(NODES, DEGREE)).T
"""The matrix [node, coefficient] from values at `NODES` to Chebyshev coefficients."""
EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve without corners. Each of its arcs turns by less than about 25°."""

    anchor: complex
    """The point from which the arcs are measured, so that a small curve keeps its digits."""
    coefficients: Complexes
    """The Chebyshev coefficients of each arc, [arc, DEGREE + 1]."""
    lengths: Floats
    """The length of each arc."""
    ends: tuple[complex, complex] | None
    """The first and the last point, or None if the curve is closed."""
    noise: float = 0.0
    """How far rounding may have put the arcs from the true curve."""

    def placed(self, centre: complex, factor: complex) -> "Curve":
        """Return a closed curve turned and scaled about the origin, and then moved to `centre`."""
        return replace(
            self,
            anchor=centre,
            coefficients=factor * (self.coefficients + self.anchor * np.eye(DEGREE + 1)[0]),
            lengths=abs(factor) * self.lengths,
            noise=abs(factor) * self.noise,
        )


def straight(start: complex, end: complex) -> Curve:
    """Return the straight segment between two points."""
    coefficients = np.zeros((1, DEGREE + 1), complex)
    coefficients[0, :2] = (end - start) / 2
    return Curve(start, coefficients, np.array([abs(end - start)]), (start, end))


class Curves:
    """A table of curves. A place is a curve and an arc length s, or an arc and t in [-1, 1]."""

    def __init__(self, curves: Sequence[Curve]) -> None:
        counts = np.array([len(each.lengths) for each in curves])
        self.anchor = np.array([each.anchor for each in curves], complex)
        self.noise = np.array([each.noise for each in curves])
        self.is_closed = np.array([each.ends is None for each in curves])
        self.ends = np.array([each.ends or (np.nan, np.nan) for each in curves], complex)
        self.length = np.array([each.lengths.cumsum()[-1] for each in curves])
        self.offset = 3 * (self.length.cumsum() - self.length)
        """A number to add to s, so that the places of all curves can be sorted in one list."""
        self._last_arc = counts.cumsum() - 1
        self._first_arc = self._last_arc - counts + 1

        self.arc_curve = np.repeat(np.arange(len(curves)), counts)
        self.arc_length = np.concatenate([each.lengths for each in curves])
        self.arc_start = np.concatenate([each.lengths.cumsum() - each.lengths for each in curves])
        self._keys = self.offset[self.arc_curve] + self.arc_start
        self._values = np.concatenate([each.coefficients for each in curves])
        self._slopes = np.pad(chebyshev.chebder(self._values, axis=1), ((0, 0), (0, 1)))
        self.arc_bulge = 2 * np.abs(self._values[:, 2:]).sum(axis=1)
        """A bound on each arc's distance from its chord."""
        self.is_straight = (counts == 1) & (self.arc_bulge[self._first_arc] == 0)
        self.arc_ends, tangents = self.on_arcs(np.arange(counts.sum())[:, None], NODES[[0, -1]])
        self.arc_curvature = np.abs(np.angle(tangents[:, 1] / tangents[:, 0])) / self.arc_length

    def _relative(self, arc: Integers, t: Floats) -> tuple[Complexes, Complexes]:
        basis = np.cos(np.arccos(np.clip(t, -1, 1))[..., None] * np.arange(DEGREE + 1))
        slopes = np.einsum("...k,...k->...", basis, self._slopes[arc])
        return np.einsum("...k,...k->...", basis, self._values[arc]), slopes / np.abs(slopes)

    def on_arcs(self, arc: Integers, t: Floats) -> tuple[Complexes, Complexes]:
        """Return the points and the unit tangents at places on arcs."""
        points, tangents = self._relative(arc, t)
        return points + self.anchor[self.arc_curve[arc]], tangents

    def arc_at(self, curve: Integers, s: Floats) -> tuple[Integers, Floats]:
        """Return the arc and t of places on curves. On a closed curve, s may be any number."""
        s = np.where(self.is_closed[curve], s % self.length[curve], s)
        arc = np.searchsorted(self._keys, self.offset[curve] + s, side="right") - 1
        arc = arc.clip(self._first_arc[curve], self._last_arc[curve])
        return arc, 2 * (s - self.arc_start[arc]) / self.arc_length[arc] - 1

    def along(self, arc: Integers, t: Floats) -> Floats:
        """Return the arc length s of places on arcs."""
        return self.arc_start[arc] + (t + 1) / 2 * self.arc_length[arc]

    def at(self, curve: Integers, s: Floats) -> tuple[Complexes, Complexes]:
        """Return the points and the unit tangents at places on curves."""
        return self.on_arcs(*self.arc_at(curve, s))

    def from_anchor(self, curve: Integers, s: Floats) -> Complexes:
        """Return the points at places on curves, less the curves' anchors."""
        return self._relative(*self.arc_at(curve, s))[0]

    def project(self, arc: Integers, points: Complexes) -> tuple[Floats, Complexes, Complexes]:
        """Return t at the nearest point of an arc, the offset from there, and the tangent there.

        The offset's real part lies along the arc, and its imaginary part to the left. It is
        accurate for points that are near compared with the radius of curvature.
        """
        start, end = self.arc_ends[arc, 0], self.arc_ends[arc, 1]
        t = (2 * ((points - start) / (end - start)).real - 1).clip(-1, 1)
        relative = points - self.anchor[self.arc_curve[arc]]
        for step in range(4):
            feet, tangents = self._relative(arc, t)
            offsets = (relative - feet) / tangents
            if step < 3:
                t = (t + 2 * offsets.real / self.arc_length[arc]).clip(-1, 1)
        return t, offsets, tangents

    def near(self, points: Complexes, reach: Floats) -> tuple[Integers, Integers]:
        """Return pairs (point, arc), among which are all that lie within the point's `reach`."""
        point, arc = near_pairs(points, reach, self.arc_ends.mean(axis=1), self.arc_length / 2)
        distance = distance_to_chords(points[point], self.arc_ends[arc])
        is_near = distance <= reach[point] + self.arc_bulge[arc]
        return point[is_near], arc[is_near]

    def encloses(self, chosen: Flags, points: Complexes) -> Flags:
        """Return whether each point lies inside the loop that the `chosen` curves form."""
        arcs = np.flatnonzero(chosen[self.arc_curve])
        inside = np.zeros(len(points), bool)
        if not len(arcs):
            return inside
        starts = self.arc_ends[arcs, 0]
        centre = starts.mean()
        radius = np.abs(starts - centre).max() + self.arc_length[arcs].max()
        near = np.flatnonzero(np.abs(points - centre) <= radius)
        for batch in np.array_split(near, 1 + len(near) * len(arcs) // 2**20):
            rays = starts - points[batch, None]
            angles = np.angle(np.roll(rays, -1, axis=1) * rays.conj())
            # Seen from between an arc and its chord, the two pass on opposite sides.
            row, column = np.nonzero(np.abs(angles) > np.pi / 2)
            side = np.sign(self.project(arcs[column], points[batch[row]])[1].imag)
            angles[row, column] += 2 * np.pi * side * (side * angles[row, column] < 0)
            inside[batch] = np.abs(angles.sum(axis=1)) > np.pi
        return inside


def coordinates(points: Complexes) -> Floats:
    """Return the coordinates of points, [..., 2]."""
    return np.stack([points.real, points.imag], axis=-1)


def tree_of(points: Complexes) -> Any:
    """Return SciPy's search tree for some points."""
    from scipy.spatial import KDTree

    return KDTree(coordinates(points))


def distance_to_chords(points: Complexes, ends: Complexes) -> Floats:
    """Return the distance of points from straight segments, whose `ends` are [..., 2]."""
    chord, ray = ends[..., 1] - ends[..., 0], points - ends[..., 0]
    return np.abs(ray - (ray / chord).real.clip(0, 1) * chord)


def near_pairs(
    centres: Complexes, radii: Floats, other_centres: Complexes, other_radii: Floats
) -> tuple[Integers, Integers]:
    """Return the pairs of a disc and one of the other discs that overlap, in sorted order."""

    def within(points: Complexes, reach: Floats, others: Complexes) -> tuple[Integers, Integers]:
        found = tree_of(others).query_ball_point(coordinates(points), reach, return_sorted=False)
        counts = np.fromiter(map(len, found), int)
        return np.repeat(np.arange(len(points)), counts), np.fromiter(chain(*found), int)

    # The larger disc of a pair finds the smaller one.
    first, second = within(centres, 2 * radii, other_centres)
    fourth, third = within(other_centres, 2 * other_radii, centres)
    one, other = np.concatenate([first, third]), np.concatenate([second, fourth])
    overlap = np.abs(centres[one] - other_centres[other]) <= radii[one] + other_radii[other]
    return np.divmod(np.unique((one << 32 | other)[overlap]), 2**32)
