"""The distance from some edges of a mesh file to the smooth curves that they stand for."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.polynomial import polynomial

from pwg.arrays import Floats, Integers

_NEWTON_STEPS = 5
_CANDIDATES = 6
"""The number of nearby points of edges whose edges are tried for a point."""


@dataclass(frozen=True, eq=False)
class WallGaps:
    """Edges that are parabolas in a parameter from 0 to 1. Arrays are [2, edge] or [node, edge]."""

    start: Floats
    chord: Floats
    midnode_offset: Floats
    gaps: Floats
    """The distance to the curve at `NODES`, which is positive to the left of the edge."""

    NODES: ClassVar[Floats] = (1 - np.cos(np.linspace(0, np.pi, 7))) / 2

    def edges_at(self, points: Floats) -> Integers:
        """Return the edge that each point, [2, point], lies on, or -1."""
        from scipy.spatial import KDTree

        every, parameters = np.arange(self.start.shape[1]), np.linspace(0.05, 0.95, 10)[:, None]
        tree = KDTree(self._points(every[None], parameters).reshape(2, -1).T)
        edges = tree.query(points.T, [*range(1, _CANDIDATES + 1)])[1].T % len(every)
        on_edges = self._points(edges, self._parameters(edges, points[:, None]).clip(0, 1))
        misses = np.hypot(*(on_edges - points[:, None])) / np.hypot(*self.chord)[edges]
        best = misses.argmin(axis=0), np.arange(points.shape[1])
        return np.where(misses[best] < 1e-7, edges[best], -1)

    def at(self, edges: Integers, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the vector to the curve at points [2, point, edge] that lie on these edges.

        The other results are the ratio of the curve's length to the edge's there, and the
        anticlockwise angle from the edge to the curve.
        """
        t, step = self._parameters(edges[None], points), 1e-4
        terms = polynomial.polyfit(self.NODES, self.gaps[:, edges], len(self.NODES) - 1)

        def shift(t: Floats) -> Floats:
            dx, dy = self._tangents(edges[None], t)
            return (
                polynomial.polyval(t, terms, tensor=False) * np.array([-dy, dx]) / np.hypot(dx, dy)
            )

        tangents = self._tangents(edges[None], t)
        stretched = tangents + (shift(t + step) - shift(t - step)) / (2 * step)
        ratio = (stretched[0] + 1j * stretched[1]) / (tangents[0] + 1j * tangents[1])
        return shift(t), np.abs(ratio), np.angle(ratio)

    def _points(self, edges: Integers, t: Floats) -> Floats:
        return self.start[:, edges] + t * (
            self.chord[:, edges] + 4 * (1 - t) * self.midnode_offset[:, edges]
        )

    def _tangents(self, edges: Integers, t: Floats) -> Floats:
        return self.chord[:, edges] + 4 * (1 - 2 * t) * self.midnode_offset[:, edges]

    def _parameters(self, edges: Integers, points: Floats) -> Floats:
        """Return the parameter of the nearest place on each point's edge."""
        t = np.full(np.broadcast_shapes(edges.shape, points.shape[1:]), 0.5)
        for _ in range(_NEWTON_STEPS):
            tangents = self._tangents(edges, t)
            along = ((points - self._points(edges, t)) * tangents).sum(axis=0)
            t = (t + along / (tangents**2).sum(axis=0)).clip(-0.1, 1.1)
        return t
