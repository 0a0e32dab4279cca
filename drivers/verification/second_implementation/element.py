"""Bases, Gauss rules and the weak gradient on the unit square.

A cell's unknowns are the modes of u0, and then the trace modes of each side. The bases are
orthonormal, so to project on one is to integrate against it. The modes are sorted by degree, so
the first ones, the low modes, span P(k − 1).
"""

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss

from verification.second_implementation.arrays import Floats
from verification.second_implementation.mesh import NORMALS


class Element:
    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.trace_modes = degree + 1
        self.low_modes = degree * (degree + 1) // 2
        self.modes = self.low_modes + self.trace_modes
        self.unknowns = self.modes + 4 * self.trace_modes

        nodes, weights = leggauss(degree + 5)
        along = (nodes + 1) / 2
        zero, one = np.zeros_like(along), np.ones_like(along)
        self.side_weights: Floats = weights / 2  # [side point]
        self.weights = np.outer(self.side_weights, self.side_weights).ravel()  # [point]
        # [direction, point]
        self.points = np.array([np.repeat(along, len(along)), np.tile(along, len(along))])
        # [side, direction, side point]
        self.side_points = np.array([(zero, along), (one, along), (along, zero), (along, one)])

        self.basis = self.basis_at(self.points)  # [point, mode]
        # [direction, point, mode]
        self.derivatives = np.array([self.basis_at(self.points, by) for by in ((1, 0), (0, 1))])
        # [side, side point, mode]
        self.side_basis = np.array([self.basis_at(points) for points in self.side_points])
        self.trace_basis = self._legendre(along)  # [side point, trace mode]
        self.onto_traces = self.side_weights[:, None] * self.trace_basis
        halves = [self.onto_traces.T @ self._legendre((start + along) / 2) for start in (0, 1)]
        # [part, side's trace mode, edge's trace mode]
        self.restrictions = np.array([np.eye(self.trace_modes), *halves])
        self.weak_gradient = self._weak_gradient()
        self.gaps = self._gaps()

    def trace_of(self, side: int) -> slice:
        start = self.modes + side * self.trace_modes
        return slice(start, start + self.trace_modes)

    def basis_at(self, points: Floats, derivatives: tuple[int, int] = (0, 0)) -> Floats:
        """[point, mode], from points [direction, point]."""
        in_x, in_y = map(self._legendre, points, derivatives)
        powers = [(i, total - i) for total in range(self.degree + 1) for i in range(total + 1)]
        return np.stack([in_x[:, i] * in_y[:, j] for i, j in powers], axis=1)

    def _legendre(self, places: Floats, derivative: int = 0) -> Floats:
        """[place, degree], orthonormal on [0, 1]."""
        columns = [
            np.sqrt(2 * degree + 1) * Legendre.basis(degree, (0, 1)).deriv(derivative)(places)
            for degree in range(self.degree + 1)
        ]
        return np.stack(columns, axis=1)

    def _weak_gradient(self) -> Floats:
        """[direction, low mode, unknown]."""
        low = slice(self.low_modes)
        gradient = np.zeros((2, self.low_modes, self.unknowns))
        for direction, rows in enumerate(gradient):
            tests = self.derivatives[direction, :, low].T
            rows[:, : self.modes] = -(tests * self.weights) @ self.basis
            for side, normal in enumerate(NORMALS[:, direction]):
                tests = self.side_basis[side, :, low].T
                rows[:, self.trace_of(side)] = normal * tests @ self.onto_traces
        return gradient

    def _gaps(self) -> Floats:
        """u0 − ub, [side, side point, unknown]."""
        gaps = np.zeros((4, len(self.side_weights), self.unknowns))
        gaps[:, :, : self.modes] = self.side_basis
        for side in range(4):
            gaps[side, :, self.trace_of(side)] = -self.trace_basis
        return gaps
