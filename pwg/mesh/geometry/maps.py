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
"""The reference coordinates of the corners, [2, corner]."""
SIDE_AXIS = np.array([0, 1, 0, 1])
"""The reference coordinate that runs along each side."""
SIDE_SENSE = np.array([1.0, 1.0, -1.0, -1.0])
"""The orientation of each side: +1 if its parameter runs anticlockwise, and -1 if not."""
SIDE_ENDS = np.array([[0, 1], [1, 2], [3, 2], [0, 3]])
"""The corners at which each side's parameter is -1 and +1."""
_MAX_BEND = 0.25
"""The fraction of a cell's width by which the bulges of opposite sides may differ, for `twist`."""


def side_points(parameter: Floats) -> Floats:
    """Return the reference coordinates [2, side, point] of the parameters on all four sides."""
    one = np.ones_like(parameter)
    return np.array([[parameter, one, parameter, -one], [-one, parameter, one, parameter]])


class Axisymmetry(NamedTuple):
    """The position of the mesh of a body of revolution relative to its axis."""

    radial: int
    """The index of the radial coordinate: 0 for x, 1 for y."""
    slope: float
    """The weight per unit of the radial coordinate: 2π, or -2π where that is negative."""

    @property
    def axis(self) -> str:
        """The name of the axis of revolution, "x" or "y"."""
        return "yx"[self.radial]

    def axisymmetric_weights(self, points: Floats) -> Floats:
        """Return 2πr at points [2, ...], where r is the distance from the axis."""
        return np.maximum(self.slope * points[self.radial], 0)


@dataclass(frozen=True)
class CellMaps:
    """Polynomial maps: x = Σ coefficients[i, j] ξ^i η^j, with axes [power, power, 2, cell].

    They are biquadratic, or of a higher degree in a mesh that follows true curves.

    Monomials keep a cell's size apart from its position, so a very thin cell far from the origin
    has an accurate Jacobian. Reference points have axes [2, point] if all cells share them, and
    else [2, point, cell].
    """

    coefficients: Floats
    axisymmetry: Axisymmetry | None = None
    indices: CellIndices = field(default_factory=CellIndices)
    """The indices of the cells, for the fields that read data or a solution."""

    def axisymmetric_weights(self, reference: Floats) -> Floats | float:
        """Return the weight of integrals, [point, cell]: 2πr in a body of revolution, or else 1."""
        if self.axisymmetry:
            return self.axisymmetry.axisymmetric_weights(self.points(reference))
        return 1.0

    def __len__(self) -> int:
        return int(self.coefficients.shape[-1])

    def __getitem__(self, cells: slice | Integers | Flags) -> "CellMaps":
        if isinstance(cells, slice) or cells.dtype == bool:
            cells = np.arange(len(self))[cells]
        coefficients = self.coefficients.take(cells, axis=-1)
        return CellMaps(coefficients, self.axisymmetry, self.indices.of(cells))

    @property
    def centres(self) -> Floats:
        """The image of the reference square's centre, [2, cell]."""
        return self.coefficients[0, 0]

    def points(self, reference: Floats) -> Floats:
        """Return the physical coordinates of reference points, [2, point, cell]."""
        xi, eta = (_powers(each, len(self.coefficients)) for each in reference)
        offsets = self._combine(xi, eta, first=1)
        offsets += self.coefficients[0, 0][:, None]
        return offsets

    def located(self, reference: Floats) -> Points:
        """Return the physical points together with their cells, for evaluating a field."""
        return Points(self.points(reference), self.indices, reference)

    def tangents(self, reference: Floats) -> tuple[Floats, Floats]:
        """Return dx/dξ and dx/dη at reference points, each [2, point, cell]."""
        xi, eta = (_powers(each, len(self.coefficients)) for each in reference)
        along_xi = self._combine(_derivatives_of(xi), eta)
        along_eta = self._combine(xi, _derivatives_of(eta))
        return along_xi, along_eta

    def restricted(self, centre: Floats, half_width: Floats) -> "CellMaps":
        """Return the maps onto one subcell of each cell.

        The subcell is the rectangle centre ± half_width in reference coordinates, each [2, cell].
        """
        result = self.coefficients.copy()
        views = result, result.swapaxes(0, 1)  # These have the powers of ξ, then of η, first.
        for terms, middle, half in zip(views, centre, half_width, strict=True):
            if len(terms) == 3:
                terms[0] += middle * (terms[1] + middle * terms[2])
                terms[1] = half * (terms[1] + 2 * middle * terms[2])
                terms[2] *= half * half
                continue
            # Horner's scheme, repeated, gives the Taylor coefficients about the middle.
            for lowest in range(len(terms) - 1):
                for power in range(len(terms) - 2, lowest - 1, -1):
                    terms[power] += middle * terms[power + 1]
            terms *= _powers(np.broadcast_to(half, len(self)), len(terms))[:, None, None]
        # Drop `on_rank`: a subcell's reference coordinates are not those of the cell's functions.
        return CellMaps(result, self.axisymmetry, CellIndices(self.indices.in_input_mesh))

    @cached_property
    def is_affine(self) -> bool:
        """Whether all cells are parallelograms."""
        terms = self.coefficients
        return not (terms[1, 1].any() or terms[2:].any() or terms[:, 2:].any())

    @cached_property
    def twist(self) -> Floats:
        """The vector t in the basis coordinates (ξ, η) + ξη t, [2, cell]; [2, 1] if all are 0.

        It measures how far a cell is from a parallelogram.
        """
        terms = self.coefficients
        if not terms[1, 1].any():
            return np.zeros((2, 1))
        first, second = terms[1, 0] + terms[1, 2], terms[0, 1] + terms[2, 1]
        twist = in_basis(terms[1, 1], first, second)
        # Stored results are in this basis, so that of biquadratic maps must never change.
        if len(terms) == 3:
            return twist
        # In a thin, curved cell that tapers, the bend swamps the width of `second`. The twist is
        # then taken from the Jacobian, which on a straight cell varies as 1 + t₁ η + t₂ ξ.
        along_xi, along_eta, mixed = terms[1, 0], terms[0, 1], terms[1, 1]
        area = cross(along_xi, along_eta)
        bends = np.abs(cross(along_xi, terms[2, 1])) + np.abs(cross(terms[1, 2], along_eta))
        if (is_swamped := bends > _MAX_BEND * area).any():
            by_eta = cross(mixed, along_eta) + 2 * cross(along_xi, terms[0, 2])
            by_xi = cross(along_xi, mixed) + 2 * cross(terms[2, 0], along_eta)
            twist[:, is_swamped] = np.array([by_eta, by_xi])[:, is_swamped] / area[is_swamped]
        return twist

    def basis_coordinates(self, reference: Floats) -> Floats:
        """Return the coordinates in which cell functions are polynomials, [2, point, cell or 1].

        They are affine in x and y on a straight-sided cell. On a curved one they bend with the
        cell, so that a layer along a curved wall is as easy to represent as along a flat one.
        """
        if reference.ndim == 2:
            reference = reference[..., None]
        return reference + reference[0] * reference[1] * self.twist[:, None]

    def widths(self, scale: Floats | float = 1.0) -> Floats:
        """Return each cell's smaller width, [cell], after multiplying x and y by `scale`."""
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
        """Invert `basis_coordinates`, from the shape [2, point] to [2, point, cell or 1]."""
        (s, t), (a, b) = coordinates[..., None], self.twist
        middle = 1 + a * t + b * s
        root = np.sqrt(np.maximum(middle**2 - 4 * a * b * s * t, 0))
        product = 2 * s * t / np.maximum(middle + root, 0.1)
        return np.array([s - a * product, t - b * product])

    def _combine(self, xi: Floats, eta: Floats, first: int = 0) -> Floats:
        """Return Σ coefficients[i, j] xi[i] eta[j], without the first `first` of its terms."""
        count = len(xi) ** 2
        terms = self.coefficients.reshape(count, 2, len(self))[first:]
        monomials = (xi[:, None] * eta[None]).reshape(count, *xi.shape[1:])[first:]
        if monomials.ndim == 2:
            return monomials.T @ terms.swapaxes(0, 1)
        return np.einsum("mpc,mdc->dpc", monomials, terms)


def cross(first: Floats, second: Floats) -> Floats:
    """Return the cross product of plane vectors whose components are on the first axis."""
    return first[0] * second[1] - first[1] * second[0]


def in_basis(vector: Floats, first: Floats, second: Floats) -> Floats:
    """Return the components of `vector` in the basis (first, second), by Cramer's rule."""
    return np.array([cross(vector, second), cross(first, vector)]) / cross(first, second)


def _powers(t: Floats, count: int) -> Floats:
    """Return 1, t, t², ... as [count, *t.shape]."""
    powers = np.ones((count, *np.shape(t)))
    for power in range(1, count):
        powers[power] = powers[power - 1] * t
    return powers


def _derivatives_of(powers: Floats) -> Floats:
    """Return the derivatives of `_powers`."""
    return np.array([0 * powers[0], *(n * each for n, each in enumerate(powers[:-1], start=1))])
