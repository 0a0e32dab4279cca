"""The geometry of chosen sides of base cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curved_sides import FINE_DEGREE, FINE_NODES
from pwg.model.points import Points

_MAX_DIRECTIONS = 64
"""The number of orientations that `Sides.extent` tries: those of the longest sides."""


@dataclass(frozen=True, eq=False)
class Sides:
    """Sides of base cells, as curves whose parameter runs anticlockwise from 0 to 1.

    Points come from the side's own vertices, so those of a side on x = 1 have x = 1 exactly.
    Parameters have the shape [point, 1] if they are the same on all sides, or else [point, side].
    """

    mesh: BaseMesh
    cell: Integers
    side: Integers

    @classmethod
    def flagged(cls, mesh: BaseMesh, flags: Flags) -> "Sides":
        """Return the sides set in `flags`, [cell, 4], in the order that `flags` selects them."""
        return cls(mesh, *np.divmod(np.flatnonzero(flags), 4))

    @classmethod
    def every(cls, mesh: BaseMesh) -> "Sides":
        """Return all four sides of every cell."""
        return cls.flagged(mesh, np.ones(mesh.cells.shape, bool))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Integers | Flags) -> "Sides":
        return Sides(self.mesh, self.cell[chosen], self.side[chosen])

    def vertex(self, steps: int) -> Integers:
        """Return the vertex `steps` corners anticlockwise from each side's start; 1 is its end."""
        return self.mesh.cells[self.cell, (self.side + steps) % 4]

    def touched_vertices(self) -> Flags:
        """Return whether each vertex of the mesh is an end of one of the sides, [vertex]."""
        is_touched = np.zeros(len(self.mesh.vertices), bool)
        is_touched[self.vertex(0)] = is_touched[self.vertex(1)] = True
        return is_touched

    @cached_property
    def start(self) -> Floats:
        """The first point of each side, [2, side]."""
        return self.mesh.vertices[self.vertex(0)].T

    @cached_property
    def chord(self) -> Floats:
        """The vector from each side's start to its end, [2, side]."""
        return self.mesh.vertices[self.vertex(1)].T - self.start

    @cached_property
    def midnode_offset(self) -> Floats:
        """The vector from the middle of each chord to the middle of its side, [2, side]."""
        return self.mesh.midnode_offsets[self.cell, self.side].T

    @cached_property
    def length(self) -> Floats:
        """The length of each chord."""
        return np.hypot(*self.chord)

    @property
    def extent(self) -> float:
        """The longer side of the smallest rectangle around the sides, which may be rotated."""
        points = np.hstack([self.start, self.start + self.chord, self.midpoints()])
        longest = np.argsort(-self.length, kind="stable")[:_MAX_DIRECTIONS]
        along = self.chord[:, longest] / self.length[longest]
        frames = np.array([along.T, along.T[:, ::-1] * [-1, 1]])
        spans = np.ptp(frames @ points, axis=2)
        return float(spans[:, spans.sum(axis=0).argmin()].max())

    def points(self, parameter: Floats) -> Floats:
        """Return the points at the given parameters, [2, point, side]."""
        secant = self.chord[:, None] + 4 * (1 - parameter) * self.midnode_offset[:, None]
        if self._fine_terms is not None:
            secant = secant + (1 - parameter) * self._fine_factor(self._fine_terms, parameter)
        return self.start[:, None] + parameter * secant

    def located(self, parameter: Floats) -> Points:
        """Return the points at the parameters together with their cells, for evaluating a field."""
        return self.mesh.located(self.cell, self.points(parameter))

    def midpoints(self) -> Floats:
        """Return the middle of each side, [2, side]."""
        return self.points(np.array([[0.5]]))[:, 0]

    def normals(self, parameter: Floats) -> Floats:
        """Return the unit normals out of the cells, [2, point, side]."""
        dx, dy = self.tangents(parameter)
        return np.array([dy, -dx]) / np.hypot(dx, dy)

    def speeds(self, parameter: Floats) -> Floats:
        """Return the arc length per unit of the parameter, [point, side]."""
        return np.hypot(*self.tangents(parameter))

    def heights(self) -> Floats:
        """Return the cell's height normal to each side, at the side's start and end, [2, side]."""
        vertices = self.mesh.vertices
        adjacent_chords = [
            vertices[self.vertex(near)] - vertices[self.vertex(3 - near)] for near in (0, 1)
        ]
        return np.abs(
            np.einsum("esd,des->es", adjacent_chords, self.normals(np.array([[0.0], [1.0]])))
        )

    def tangents(self, parameter: Floats) -> Floats:
        """Return the derivative of the points with respect to the parameter, [2, point, side]."""
        tangents = self.chord[:, None] + 4 * (1 - 2 * parameter) * self.midnode_offset[:, None]
        if (terms := self._fine_terms) is not None:
            slopes = self._fine_factor(2 * polyder(terms), parameter)
            tangents = tangents + (1 - 2 * parameter) * self._fine_factor(terms, parameter)
            tangents += parameter * (1 - parameter) * slopes
        return tangents

    @cached_property
    def _fine_terms(self) -> Floats | None:
        """The coefficients [power, 2, side] of p, where p(2t - 1) t(1 - t) is the fine offset."""
        if self.mesh.fine_offsets is None:
            return None
        along = np.arange(FINE_DEGREE + 1)
        first, last = 0 * along, 0 * along + FINE_DEGREE
        xi = np.array([along, last, along[::-1], first])[self.side, 1:-1].T
        eta = np.array([first, along, last, along[::-1]])[self.side, 1:-1].T
        t = FINE_NODES[1:FINE_DEGREE, 1]
        matrix = np.linalg.inv(np.vander(2 * t - 1, increasing=True)) / (t * (1 - t))
        return np.einsum("pn,nsd->pds", matrix, self.mesh.fine_offsets[self.cell, xi, eta])

    @staticmethod
    def _fine_factor(terms: Floats, parameter: Floats) -> Floats:
        return polyval(2 * parameter - 1, terms[:, :, None], tensor=False)


def domain_length(mesh: BaseMesh) -> float:
    """Return the longer side of the smallest rectangle around the domain."""
    return Sides.flagged(mesh, mesh.is_outer).extent


def position(points: Floats) -> str:
    """Return the first of the points [2, ...] as the text "(x, y)", for a message."""
    x, y = points.reshape(2, -1)[:, 0] + 0.0  # Adding 0 turns -0 into 0.
    digits = 6 if max(abs(x), abs(y)) < 1e4 else 10  # Map coordinates need more.
    return f"({x:.{digits}g}, {y:.{digits}g})"
