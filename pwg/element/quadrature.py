"""Quadrature and basis functions on a batch of cells, and on their sides."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element import batched
from pwg.element.legendre import cell_derivatives, line_values
from pwg.element.rules import Rule
from pwg.element.series import Series
from pwg.mesh.geometry.maps import SIDE_AXIS, SIDE_SENSE, CellMaps, cross, side_points
from pwg.model.points import Points

_CENTRE = np.zeros((2, 1))


class Interior:
    """A quadrature rule for the reference square, mapped onto each cell of a batch."""

    def __init__(self, maps: CellMaps, degree: int, rule: Rule) -> None:
        self.maps, self.degree, self.rule = maps, degree, rule
        self._tangents = maps.tangents(_CENTRE if maps.is_affine else rule.points)
        self.plane_weights: Floats = rule.weights[:, None] * cross(*self._tangents)
        """The weights without the factor 2πr of a body of revolution, [point, cell]."""
        self.weights = self.plane_weights
        if maps.axisymmetry:
            axisymmetric_weights = maps.axisymmetry.axisymmetric_weights(self.points.coordinates)
            self.weights = self.weights * axisymmetric_weights

    @cached_property
    def points(self) -> Points:
        """The quadrature points, with coordinates [2, point, cell]."""
        return self.maps.located(self.rule.points)

    @cached_property
    def series(self) -> Series:
        """The cell basis at the quadrature points."""
        return _series(self.maps, self.rule)

    @cached_property
    def area(self) -> Floats:
        """The measure of each cell, which is its volume in a body of revolution."""
        return self.weights.sum(axis=0)

    @cached_property
    def metric(self) -> Floats:
        """The gradients of the two basis coordinates, [coordinate, 2, point or 1, cell]."""
        return basis_metric(self.maps, self.rule.points[..., None], self._tangents)

    @cached_property
    def mass(self) -> Floats:
        """The mass matrix, [function, function, cell]."""
        return self.series.products(self.degree, self.degree, self.weights)

    def integrate(self, values: Floats) -> Floats:
        """Return the integral of values [point, cell] over each cell."""
        return np.einsum("qc,qc->c", self.weights, values)

    def moments(self, values: Floats | float) -> Floats:
        """Return the integrals of values [point, cell] against the basis, as [function, cell]."""
        return self.series.moments(self.degree, self.weights * values)

    def project(self, moments: Floats) -> Floats:
        """Return the coefficients of the polynomials that have these moments.

        Both are [function, ..., cell]. The number of moments sets the degree.
        """
        if self.maps.is_affine and not self.maps.axisymmetry:
            return moments / self.area
        count = len(moments)
        columns = moments.reshape(count, -1, len(self.maps))
        return batched.solve(self.mass[:count, :count], columns).reshape(moments.shape)

    def values(self, coefficients: Floats) -> Floats:
        """Evaluate polynomials [..., function, cell] at the points, as [..., point, cell]."""
        return self.series.values(coefficients)

    def gradient(self, coefficients: Floats) -> Floats:
        """Return the gradient of a polynomial [function, cell], as [2, point, cell]."""
        derivatives = cell_derivatives(self.degree)[:, : len(coefficients)]
        first, second = self.values(derivatives.swapaxes(1, 2) @ coefficients)
        return first * self.metric[0] + second * self.metric[1]

    def divergence(self, field: Floats) -> Floats:
        """Return the divergence of a polynomial field [coefficient, 2, cell], as [point, cell]."""
        derivatives = cell_derivatives(self.degree)[:, : len(field), : len(field)]
        partials = self.values(derivatives.swapaxes(1, 2)[:, None] @ field.swapaxes(0, 1))
        total = (partials * self.metric).sum(axis=(0, 1))
        if axisymmetry := self.maps.axisymmetry:
            radius = self.points.coordinates[axisymmetry.radial]
            total += self.values(field[:, axisymmetry.radial]) / radius
        return total


class Perimeter:
    """A quadrature rule for [-1, 1], mapped onto all four sides of each cell of a batch."""

    def __init__(self, maps: CellMaps, degree: int, rule: Rule) -> None:
        self.maps, self.degree, self.rule = maps, degree, rule
        self._reference = side_points(rule.points)
        sampled = side_points(np.zeros(1)) if maps.is_affine else self._reference
        tangents = np.stack(
            [maps.tangents(sampled[:, side])[axis] for side, axis in enumerate(SIDE_AXIS)], axis=1
        )
        self.normals = _outward(tangents, SIDE_SENSE[:, None, None]) * rule.weights[:, None]
        """The outward normal times the weight, [2, side, point, cell]."""
        self.plane_weights: Floats = _length(tangents) * rule.weights[:, None]
        """The weights without the factor 2πr of a body of revolution, [side, point, cell]."""
        self.weights = self.plane_weights
        if maps.axisymmetry:
            axisymmetric_weights = maps.axisymmetry.axisymmetric_weights(self.points.coordinates)
            self.weights = self.weights * axisymmetric_weights
            self.normals = self.normals * axisymmetric_weights
        self.series = _series(maps, _rule_on_sides(rule))
        """The cell basis at the points of all four sides, which form one axis."""
        self.trace_basis = _trace_basis(degree, rule)
        """The trace basis at the points of a side, [trace function, point, 1]."""

    @cached_property
    def points(self) -> Points:
        """The quadrature points, with coordinates [2, side, point, cell]."""
        points = self.maps.located(self._reference.reshape(2, -1))
        return replace(points, coordinates=points.coordinates.reshape(self.normals.shape))

    def points_on(self, side: int, cells: Integers) -> Points:
        """Return the quadrature points on one side of some of the cells."""
        return self.maps[cells].located(self._reference[:, side])

    def values(self, coefficients: Floats) -> Floats:
        """Evaluate cell polynomials [..., function, cell], as [..., side, point, cell]."""
        shape = coefficients.shape[:-2] + self.weights.shape
        return self.series.values(coefficients).reshape(shape)

    def moments(self, values: Floats) -> Floats:
        """Return the integrals over all sides against the cell basis, as [function, cell].

        `values`, [side, point, cell], must already include the quadrature weights.
        """
        return self.series.moments(self.degree, all_sides(values))

    def side_moments(self, side: int, degree: int, values: Floats) -> Floats:
        """Return the integrals over one side against the cell basis, as [..., function, cell].

        `values`, [..., point, cell], must already include the quadrature weights.
        """
        return _series(self.maps, _rule_on_sides(self.rule, side)).moments(degree, values)


class FacetQuadrature:
    """A quadrature rule for [-1, 1], mapped onto one chosen side of each cell.

    Values and weights are [point, cell]. The normals, [2, point, cell], have length 1.
    """

    def __init__(self, maps: CellMaps, sides: Integers, degree: int, rule: Rule) -> None:
        reference = side_points(rule.points)[:, sides].swapaxes(1, 2)
        along_xi, along_eta = maps.tangents(reference)
        tangents = np.where(SIDE_AXIS[sides] == 0, along_xi, along_eta)
        self.points = maps.located(reference)
        self.normals = _outward(tangents, SIDE_SENSE[sides]) / _length(tangents)
        self.jacobian = _length(tangents) * maps.axisymmetric_weights(reference)
        """The side's measure per unit of its parameter, including any factor 2πr."""
        self.weights: Floats = self.jacobian * rule.weights[:, None]
        self.trace_basis = _trace_basis(degree, rule)

    def mass(self, factor: Floats | float) -> Floats:
        """Return the mass matrix of the trace basis, weighted by `factor`."""
        return batched.contract(self.trace_basis, self.trace_basis, self.weights * factor)

    def moments(self, values: Floats) -> Floats:
        """Return the integrals of `values` against the trace basis, as [trace function, cell]."""
        return batched.apply(self.trace_basis, self.weights * values)

    def project(self, values: Floats) -> Floats:
        """Return the L2 projection of values [point, cell], as [trace function, cell]."""
        return batched.solve(self.mass(1.0), self.moments(values)[:, None])[:, 0]


def basis_metric(maps: CellMaps, reference: Floats, tangents: tuple[Floats, Floats]) -> Floats:
    """Return the gradients of the two basis coordinates, as [coordinate, 2, point or 1, cell]."""
    ((x_xi, y_xi), (x_eta, y_eta)), (xi, eta) = tangents, reference
    inverse = np.array([[y_eta, -x_eta], [-y_xi, x_xi]]) / cross(*tangents)
    if maps.is_affine:
        return inverse
    # The basis coordinates are (ξ, η) + ξη × twist, so the product rule adds a term.
    return inverse + maps.twist[:, None, None] * (eta * inverse[0] + xi * inverse[1])


def all_sides(array: Floats) -> Floats:
    """Join the axes of [..., side, point, cell] into [..., point, cell]."""
    return array.reshape(*array.shape[:-3], -1, array.shape[-1])


def _outward(tangents: Floats, sense: Floats) -> Floats:
    """Turn tangents into outward normals of equal length. `sense` is 1 if anticlockwise."""
    return np.array([tangents[1] * sense, tangents[0] * -sense])


def _length(vectors: Floats) -> Floats:
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2)


def _series(maps: CellMaps, rule: Rule) -> Series:
    """Return the cell basis at a rule's points. Cells without twist share one table of it."""
    return Series(maps.basis_coordinates(rule.points) if maps.twist.any() else rule)


@cache
def _rule_on_sides(rule: Rule, side: int | None = None) -> Rule:
    """Place a rule for [-1, 1] on one side of the reference square, or on all four."""
    points = side_points(rule.points)[:, slice(None) if side is None else [side]]
    return Rule(points.reshape(2, -1), np.tile(rule.weights, points.shape[1]))


@cache
def _trace_basis(degree: int, rule: Rule) -> Floats:
    return line_values(degree, rule.points[:, None])
