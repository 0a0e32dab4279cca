"""Maps from the reference square [-1, 1]² onto cells.

Corners run anticlockwise from (-1, -1). Side s joins corners s and s + 1, so the sides are
bottom, right, top, left. A side's parameter grows with ξ or η, not anticlockwise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.model.points import CellIndices, Points

CORNERS = np.array([[-1.0, 1.0, 1.0, -1.0], [-1.0, -1.0, 1.0, 1.0]])
SIDE_AXIS = np.array([0, 1, 0, 1])
"""The reference coordinate that runs along each side."""
SIDE_SENSE = np.array([1.0, 1.0, -1.0, -1.0])
"""+1 where a side's parameter runs anticlockwise."""
SIDE_ENDS = np.array([[0, 1], [1, 2], [3, 2], [0, 3]])
"""The corners at which each side's parameter is -1 and +1."""


def side_points(parameter: Floats) -> Floats:
    """Reference coordinates [2, side, point] of the given parameters on all four sides."""
    one = np.ones_like(parameter)
    return np.array([[parameter, one, parameter, -one], [-one, parameter, one, parameter]])


class Axisymmetry(NamedTuple):
    radial: int
    """The coordinate that is the distance from the axis."""
    slope: float
    """2π, or -2π if the mesh lies on the negative side."""

    @property
    def axis(self) -> str:
        return "yx"[self.radial]

    def axisymmetric_weights(self, points: Floats) -> Floats:
        return np.maximum(self.slope * points[self.radial], 0)


@dataclass(frozen=True)
class CellMaps:
    """Biquadratic maps: x = Σ coefficients[i, j] ξ^i η^j, with axes [3, 3, 2, cell].

    Monomials keep a cell's size apart from its position, so a very thin cell far from the origin
    has an accurate Jacobian. Reference points have axes [2, point] if all cells share them, and
    else [2, point, cell].
    """

    coefficients: Floats
    axisymmetry: Axisymmetry | None = None
    indices: CellIndices = field(default_factory=CellIndices)
    """Which cells these are, for the fields that read data or a solution."""

    def axisymmetric_weights(self, reference: Floats) -> Floats | float:
        """The weight of every integral, [point, cell]: 2πr in a body of revolution, or else 1."""
        return (
            self.axisymmetry.axisymmetric_weights(self.points(reference))
            if self.axisymmetry
            else 1.0
        )

    def __len__(self) -> int:
        return int(self.coefficients.shape[-1])

    def __getitem__(self, cells: slice | Integers | Flags) -> "CellMaps":
        if isinstance(cells, slice) or cells.dtype == bool:
            cells = np.arange(len(self))[cells]
        return CellMaps(
            self.coefficients.take(cells, axis=-1), self.axisymmetry, self.indices.of(cells)
        )

    @property
    def centres(self) -> Floats:
        """The image of the reference square's centre, [2, cell]."""
        return self.coefficients[0, 0]

    def points(self, reference: Floats) -> Floats:
        """Physical coordinates, [2, point, cell]."""
        xi, eta = _powers(reference[0]), _powers(reference[1])
        offsets = self._combine(xi, eta, first=1)
        offsets += self.coefficients[0, 0][:, None]
        return offsets

    def located(self, reference: Floats) -> Points:
        """Return the same points together with their cells, for evaluating a field."""
        return Points(self.points(reference), self.indices, reference)

    def tangents(self, reference: Floats) -> tuple[Floats, Floats]:
        """dx/dξ and dx/dη, each [2, point, cell]."""
        xi, eta = reference
        return self._combine(_slopes(xi), _powers(eta)), self._combine(_powers(xi), _slopes(eta))

    def restricted(self, centre: Floats, half_width: Floats) -> "CellMaps":
        """The maps onto one rectangle of each reference square; both arguments are [2, cell]."""
        result = self.coefficients.copy()
        for terms, middle, half in zip(
            (result, result.swapaxes(0, 1)), centre, half_width, strict=True
        ):
            terms[0] += middle * (terms[1] + middle * terms[2])
            terms[1] = half * (terms[1] + 2 * middle * terms[2])
            terms[2] *= half * half
        # A part of a cell has other reference coordinates than the functions on the whole.
        return CellMaps(result, self.axisymmetry, CellIndices(self.indices.in_input_mesh))

    @cached_property
    def is_affine(self) -> bool:
        """Whether all cells are parallelograms."""
        terms = self.coefficients
        return not (terms[1, 1].any() or terms[2].any() or terms[:, 2].any())

    @cached_property
    def twist(self) -> Floats:
        """The vector t, [2, cell], of the basis coordinates (ξ, η) + ξη t; [2, 1] if all are 0."""
        terms = self.coefficients
        if not terms[1, 1].any():
            return np.zeros((2, 1))
        first, second = terms[1, 0] + terms[1, 2], terms[0, 1] + terms[2, 1]
        return in_basis(terms[1, 1], first, second)

    def basis_coordinates(self, reference: Floats) -> Floats:
        """The coordinates in which cell functions are polynomials, [2, point, cell or 1].

        They are affine in x and y on a straight-sided cell. On a curved one they bend with the
        cell, so that a layer along a curved wall is as easy to represent as along a flat one.
        """
        if reference.ndim == 2:
            reference = reference[..., None]
        return reference + reference[0] * reference[1] * self.twist[:, None]

    def widths(self, scale: Floats | float = 1.0) -> Floats:
        """Of each cell across its longer direction, after scaling x and y."""
        first, second = 2 * np.reshape(scale, (-1, 1)) * self.coefficients[[1, 0], [0, 1]]
        return np.abs(cross(first, second)) / np.maximum(np.hypot(*first), np.hypot(*second))

    def distance_in_widths(self) -> Floats:
        """Return by how many half widths each cell moves if its x and y change by their own size.

        Rounding the coordinates shifts a cell by this multiple of the machine precision.
        """
        first, second = self.coefficients[[1, 0], [0, 1]]
        x, y = np.abs(self.centres)
        shifts = [np.abs(side[1]) * x + np.abs(side[0]) * y for side in (first, second)]
        return np.maximum(*shifts) / np.abs(cross(first, second))

    def reference_of(self, coordinates: Floats) -> Floats:
        """The inverse of `basis_coordinates`, from [2, point] to [2, point, cell or 1]."""
        (s, t), (a, b) = coordinates[..., None], self.twist
        middle = 1 + a * t + b * s
        root = np.sqrt(np.maximum(middle**2 - 4 * a * b * s * t, 0))
        product = 2 * s * t / np.maximum(middle + root, 0.1)
        return np.array([s - a * product, t - b * product])

    def _combine(self, xi: Floats, eta: Floats, first: int = 0) -> Floats:
        terms = self.coefficients.reshape(9, 2, len(self))[first:]
        monomials = (xi[:, None] * eta[None]).reshape(9, *xi.shape[1:])[first:]
        if monomials.ndim == 2:
            return monomials.T @ terms.swapaxes(0, 1)
        return np.einsum("mpc,mdc->dpc", monomials, terms)


def cross(first: Floats, second: Floats) -> Floats:
    """The cross product of plane vectors whose components are on the first axis."""
    return first[0] * second[1] - first[1] * second[0]


def in_basis(vector: Floats, first: Floats, second: Floats) -> Floats:
    """The multiples of two plane vectors that add up to `vector`, by Cramer's rule."""
    return np.array([cross(vector, second), cross(first, vector)]) / cross(first, second)


def _powers(t: Floats) -> Floats:
    return np.array([np.ones_like(t), t, t * t])


def _slopes(t: Floats) -> Floats:
    return np.array([np.zeros_like(t), np.ones_like(t), 2 * t])
