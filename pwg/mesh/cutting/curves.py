"""The open curves along which a mesh can be cut.

A station is a distance along the curve from its start. Points have the shape [2, ...].
"""

from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.maps import cross

_SEARCH_POINTS = 4096
"""The number of evenly spaced points from which the search for a nearest point starts."""


class Curve(Protocol):
    """An open curve that does not cross itself. Beyond its ends, it goes on along its tangents."""

    length: float
    """The station of the end."""

    def at(self, stations: Floats) -> tuple[Floats, Floats]:
        """Return the points at the stations, and their derivatives, each [2, ...]."""

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the station nearest to each point, and how far the point lies to its left."""

    def is_near(self, points: Floats, radii: Floats) -> Flags:
        """Return whether the curve may come within its radius of each point, [2, point]."""

    def bulges(self, first: Floats, last: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        """Return how the arcs between two stations, each [arc], depart from their chords.

        The results are the vectors from the chords to the curve, at right angles, [2, point, arc],
        and the stations that they reach. They start at `fractions`, [point], of each chord.
        """


class Segment:
    """The straight `Curve` between two distinct points."""

    def __init__(self, start: ArrayLike, end: ArrayLike) -> None:
        self.start, self.end = np.asarray(start, float), np.asarray(end, float)
        self.length = float(np.hypot(*(self.end - self.start)))
        self._direction = (self.end - self.start) / self.length

    def at(self, stations: Floats) -> tuple[Floats, Floats]:
        """Return the points at the stations, and their derivatives, each [2, ...]."""
        points = self.start + stations[..., None] * self._direction
        return np.moveaxis(points, -1, 0), np.multiply.outer(self._direction, 1 + 0 * stations)

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the station nearest to each point, and how far the point lies to its left."""
        (x, y), (cosine, sine) = (points.T - self.start).T, self._direction
        return cosine * x + sine * y, cosine * y - sine * x

    def is_near(self, points: Floats, radii: Floats) -> Flags:
        """Return whether the segment comes within its radius of each point, [2, point]."""
        stations, offsets = self.project(points)
        return np.hypot(stations - stations.clip(0, self.length), offsets) <= radii

    def bulges(self, first: Floats, last: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        """Return zeros, [2, point, arc], and the stations at `fractions` of each arc."""
        stations = first + np.outer(fractions, last - first)
        return np.zeros((2, *stations.shape)), stations


class SmoothCurve:
    """The `Curve` of cubic pieces through distinct points, with given tangents, each [2, point].

    Only the directions of the tangents count. The curve misses a smooth one by about h⁴/400 R³,
    where h is the spacing of the points and R the scale on which the curve bends.
    """

    def __init__(self, points: Floats, tangents: Floats) -> None:
        chords, tangents = np.diff(points), tangents / np.hypot(*tangents)
        before, after = tangents[:, :-1], tangents[:, 1:]
        turns = np.arctan2(cross(before, after), (before * after).sum(axis=0))
        # With these lengths, a cubic is as near to a circular arc as it can be.
        steps = np.hypot(*chords) / np.cos(turns / 4) ** 2
        secants = chords / steps
        squares, cubes = 3 * secants - 2 * before - after, before + after - 2 * secants
        self._terms = np.array([points[:, :-1], before, squares / steps, cubes / steps**2])
        self._knots = np.append(0, np.cumsum(steps))
        self.length = float(self._knots[-1])
        self._samples = np.union1d(self._knots, np.linspace(0, self.length, _SEARCH_POINTS))

    def at(self, stations: Floats) -> tuple[Floats, Floats]:
        """Return the points at the stations, and their derivatives, each [2, ...]."""
        within = stations.clip(0, self.length)
        piece = np.searchsorted(self._knots[1:-1], within, "right")
        constant, linear, square, cube = self._terms[:, :, piece]
        t = within - self._knots[piece]
        slopes = linear + t * (2 * square + 3 * t * cube)
        rises = t * (linear + t * (square + t * cube)) + (stations - within) * slopes
        return constant + rises, slopes

    def project(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the station nearest to each point, and how far the point lies to its left."""
        nearest = self._tree.query(np.moveaxis(points, 0, -1))[1]
        stations, spacing = self._samples[nearest], self.length / (_SEARCH_POINTS - 1)
        low = np.where(nearest == 0, -np.inf, stations - spacing)
        high = np.where(nearest == len(self._samples) - 1, np.inf, stations + spacing)
        for _ in range(4):
            feet, slopes = self.at(stations)
            steps = ((points - feet) * slopes).sum(axis=0) / (slopes**2).sum(axis=0)
            stations = (stations + steps).clip(low, high)
        return stations, cross(slopes, points - feet) / np.hypot(*slopes)

    def is_near(self, points: Floats, radii: Floats) -> Flags:
        """Return whether the curve may come within its radius of each point, [2, point]."""
        reach = radii + self.length / _SEARCH_POINTS
        is_near = np.zeros(len(radii), bool)
        # A bounded search is much faster, so points of like reach are taken together.
        octaves = np.frexp(reach)[1]
        for octave in np.unique(octaves):
            alike = octaves == octave
            distances = self._tree.query(points.T[alike], distance_upper_bound=2.0**octave)[0]
            is_near[alike] = distances <= reach[alike]
        return is_near

    def bulges(self, first: Floats, last: Floats, fractions: Floats) -> tuple[Floats, Floats]:
        """Return the vectors from the arcs' chords to the curve, and the stations they reach."""
        start, end = self.at(first)[0][:, None], self.at(last)[0][:, None]
        on_chords = start + fractions[:, None] * (end - start)
        stations = first + np.outer(fractions, last - first)
        for _ in range(5):
            points, slopes = self.at(stations)
            excess, rate = (((end - start) * v).sum(axis=0) for v in (points - on_chords, slopes))
            stations = stations - excess / np.where(rate == 0, np.inf, rate)
            stations = stations.clip(np.minimum(first, last), np.maximum(first, last))
        return self.at(stations)[0] - on_chords, stations

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.at(self._samples)[0].T)
