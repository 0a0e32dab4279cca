"""The cell basis at given points, without a table of every function on every cell."""

from functools import cache

import numpy as np

from pwg.arrays import Floats
from pwg.element import _kernels
from pwg.element.batched import Sparse, adjacent, aligned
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
    """Sums over the functions at some points, and over the points against the functions."""

    def __init__(self, coordinates: Floats | Rule) -> None:
        """Basis coordinates [2, point, cell or 1], or a rule whose points all cells share."""
        self._coordinates = coordinates

    def values(self, coefficients: Floats) -> Floats:
        """From [..., function, cell] to [..., point, cell]."""
        degree = degree_of(coefficients.shape[-2])
        if (table := self._shared_table(degree)) is not None:
            return table.T @ coefficients
        return self._by_cell(coefficients, degree, wants_moments=False)

    def moments(self, degree: int, values: Floats) -> Floats:
        """From [..., point, cell], with any weights in them, to [..., function, cell]."""
        if (table := self._shared_table(degree)) is not None:
            return table @ values
        return self._by_cell(values, degree, wants_moments=True)

    def products(self, test_degree: int, degree: int, weights: Floats) -> Floats:
        """Σ weights ψ φ over the points, as [ψ, φ, cell].

        Each product is a short Legendre series, so one moment of the weights serves many entries.
        """
        return _product_table(test_degree, degree).times(
            self.moments(test_degree + degree, weights)
        )

    def slope_products(self, test_degree: int, degree: int, weights: Floats) -> Floats:
        """The same with weights [2, point, cell], on ψ's derivative by either coordinate."""
        moments = self.moments(test_degree + degree - 1, weights)
        return _slope_table(test_degree, degree).times(moments.reshape(-1, moments.shape[2]))

    def _shared_table(self, degree: int) -> Floats | None:
        if isinstance(coordinates := self._coordinates, Rule):
            return _table_at(coordinates, degree)
        return cell_values(degree, coordinates[..., 0]) if coordinates.shape[2] == 1 else None

    def _by_cell(self, given: Floats, degree: int, wants_moments: bool) -> Floats:
        coordinates = self._coordinates
        assert not isinstance(coordinates, Rule)
        (_, points, cells), functions = coordinates.shape, cell_dimension(degree)
        taken, length = (points, functions) if wants_moments else (functions, points)
        if given.shape[-2:] not in ((taken, cells), (taken, 1)):
            raise ValueError("the summed axes differ in length")
        result = aligned(*given.shape[:-2], length, cells)
        if result.size:
            rows = adjacent(given.reshape(-1, *given.shape[-2:]))
            out = result.reshape(-1, length, cells)
            _kernels.series(out, rows, adjacent(coordinates), degree, wants_moments)
        return result


@cache
def _table_at(rule: Rule, degree: int) -> Floats:
    return cell_values(degree, rule.points)


@cache
def _product_table(test_degree: int, degree: int) -> Sparse:
    return Sparse(_expansions(test_degree, degree))


@cache
def _slope_table(test_degree: int, degree: int) -> Sparse:
    parts = [_expansions(test_degree, degree, along) for along in (0, 1)]
    return Sparse(np.concatenate(parts, axis=2))


def _expansions(test_degree: int, degree: int, along: int | None = None) -> Floats:
    """[ψ, φ, term]: the series of ψ φ, or with ψ's derivative `along` a coordinate."""
    total = test_degree + degree
    rule = gauss(total + 1)
    lines = line_values(total, rule.points)
    plain = np.einsum("aq,bq,eq->abe", lines * rule.weights / 2, lines, lines)
    # What is 0 by orthogonality must be so exactly, or the table would not be sparse.
    plain[np.abs(plain) < 1e-10] = 0
    plain[0] = plain[:, 0] = np.eye(total + 1)
    factors = [plain, plain]
    if along is not None:
        own = [cell_dimension(n - 1) for n in range(total + 1)]
        derivative = cell_derivatives(total)[0][np.ix_(own, own[:-1])]
        factors[along], total = np.tensordot(derivative, plain[:-1], 1), total - 1
    first, second = (
        factor[tests][:, functions][..., terms]
        for factor, tests, functions, terms in zip(
            factors, *map(cell_orders, (test_degree, degree, total)), strict=True
        )
    )
    return first * second
