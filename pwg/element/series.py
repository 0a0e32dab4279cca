"""Evaluates Legendre series and their moments, without tabulating the basis on every cell."""

from functools import cache

import numpy as np

from pwg.arrays import Floats
from pwg.element import _kernels
from pwg.element.batched import Sparse, empty_aligned, with_contiguous_cells
from pwg.element.legendre import (
    cell_derivatives,
    cell_dimension,
    cell_orders,
    cell_values,
    degree_of,
    line_values,
)
from pwg.element.rules import Rule, gauss


class Series:
    """The cell basis at a set of points, for evaluating polynomials and taking moments."""

    def __init__(self, coordinates: Floats | Rule) -> None:
        """Take basis coordinates [2, point, cell or 1], or a rule whose points all cells share."""
        self._coordinates = coordinates

    def values(self, coefficients: Floats) -> Floats:
        """Evaluate polynomials [..., function, cell] at the points, as [..., point, cell]."""
        degree = degree_of(coefficients.shape[-2])
        if (table := self._shared_table(degree)) is not None:
            return table.T @ coefficients
        return self._by_cell(coefficients, degree, wants_moments=False)

    def moments(self, degree: int, values: Floats) -> Floats:
        """Sum values [..., point, cell] against the basis, as [..., function, cell].

        The values must already include any quadrature weights.
        """
        if (table := self._shared_table(degree)) is not None:
            return table @ values
        return self._by_cell(values, degree, wants_moments=True)

    def products(self, test_degree: int, degree: int, weights: Floats) -> Floats:
        """Return Σ weights ψ φ over the points, as [ψ, φ, cell].

        ψ runs over the basis of `test_degree`, and φ over that of `degree`. Each product ψ φ is a
        short Legendre series, so one moment of the weights serves many entries.
        """
        moments = self.moments(test_degree + degree, weights)
        return _product_table(test_degree, degree).times(moments)

    def derivative_products(self, test_degree: int, degree: int, weights: Floats) -> Floats:
        """Return Σ (weights·∇ψ) φ over the points, as [ψ, φ, cell].

        ψ and φ are as in `products`. `weights` is [2, point, cell], and ∇ is taken in the basis
        coordinates.
        """
        moments = self.moments(test_degree + degree - 1, weights)
        return _derivative_product_table(test_degree, degree).times(
            moments.reshape(-1, moments.shape[2])
        )

    def _shared_table(self, degree: int) -> Floats | None:
        """Return the basis as [function, point], or None if the points differ between cells."""
        if isinstance(coordinates := self._coordinates, Rule):
            return _table_at(coordinates, degree)
        return cell_values(degree, coordinates[..., 0]) if coordinates.shape[2] == 1 else None

    def _by_cell(self, given: Floats, degree: int, wants_moments: bool) -> Floats:
        """Compute values or moments in the compiled kernel, at each cell's own points."""
        coordinates = self._coordinates
        assert not isinstance(coordinates, Rule)
        _, points, cells = coordinates.shape
        functions = cell_dimension(degree)
        length_in, length_out = (points, functions) if wants_moments else (functions, points)
        if given.shape[-2:] not in ((length_in, cells), (length_in, 1)):
            raise ValueError("the summed axes differ in length")
        result = empty_aligned(*given.shape[:-2], length_out, cells)
        if result.size:
            rows = with_contiguous_cells(given.reshape(-1, *given.shape[-2:]))
            out = result.reshape(-1, length_out, cells)
            _kernels.series(out, rows, with_contiguous_cells(coordinates), degree, wants_moments)
        return result


@cache
def _table_at(rule: Rule, degree: int) -> Floats:
    return cell_values(degree, rule.points)


@cache
def _product_table(test_degree: int, degree: int) -> Sparse:
    """Return the matrix that takes the moments of a weight to the result of `Series.products`."""
    return Sparse(_expansions(test_degree, degree))


@cache
def _derivative_product_table(test_degree: int, degree: int) -> Sparse:
    """Return the matrix that takes a vector weight's moments to `Series.derivative_products`."""
    parts = [_expansions(test_degree, degree, along) for along in (0, 1)]
    return Sparse(np.concatenate(parts, axis=2))


def _expansions(test_degree: int, degree: int, along: int | None = None) -> Floats:
    """Return the Legendre coefficients of each product ψ φ, as [ψ, φ, term].

    With `along`, ψ is replaced by its derivative by that coordinate.
    """
    total = test_degree + degree
    rule = gauss(total + 1)
    lines = line_values(total, rule.points)
    triple_products = np.einsum("aq,bq,eq->abe", lines * rule.weights / 2, lines, lines)
    # Entries that vanish by orthogonality must be exactly 0, or the table would not be sparse.
    triple_products[np.abs(triple_products) < 1e-10] = 0
    triple_products[0] = triple_products[:, 0] = np.eye(total + 1)
    factors = [triple_products, triple_products]
    if along is not None:
        first_of_degree = [cell_dimension(n - 1) for n in range(total + 1)]
        derivative = cell_derivatives(total)[0][np.ix_(first_of_degree, first_of_degree[:-1])]
        factors[along] = np.tensordot(derivative, triple_products[:-1], 1)
        total -= 1
    first, second = (
        factor[tests][:, functions][..., terms]
        for factor, tests, functions, terms in zip(
            factors, *map(cell_orders, (test_degree, degree, total)), strict=True
        )
    )
    return first * second
