"""Legendre polynomials on [-1, 1], scaled to a mean square of 1, and their products."""

from functools import cache
from math import isqrt

import numpy as np
from numpy.polynomial import legendre

from pwg.arrays import Floats, Integers


def cell_dimension(degree: int) -> int:
    """Return the number of basis polynomials in two variables of total degree up to `degree`."""
    return (degree + 1) * (degree + 2) // 2


def degree_of(dimension: int) -> int:
    """Return the degree whose cell basis has `dimension` functions."""
    return (isqrt(8 * dimension + 1) - 3) // 2


def dofs_per_cell(degree: int) -> int:
    """Return the degrees of freedom for each cell of a large mesh: those of u0 and of two edges."""
    return cell_dimension(degree) + 2 * (degree + 1)


def squares_by_degree(degree: int, coefficients: Floats) -> Floats:
    """Sum the squares of coefficients [cell, function] by total degree, as [degree, cell]."""
    return np.add.reduceat(coefficients.T**2, [cell_dimension(n - 1) for n in range(degree + 1)])


@cache
def cell_orders(degree: int) -> Integers:
    """Return the degree of each cell basis function in either coordinate, as [2, function].

    The functions are sorted by total degree, so every lower degree's basis is a prefix of the list.
    """
    return np.array([(total - j, j) for total in range(degree + 1) for j in range(total + 1)]).T


def line_values(degree: int, t: Floats) -> Floats:
    """Return the polynomials up to `degree` at the points `t`, as [degree + 1, *t.shape]."""
    values = np.empty((degree + 1, *np.shape(t)))
    values[0] = 1
    for n in range(1, degree + 1):
        values[n] = t * values[n - 1] / _recurrence(n)
        if n > 1:
            values[n] -= _recurrence(n - 1) / _recurrence(n) * values[n - 2]
    return values


def cell_values(degree: int, coordinates: Floats) -> Floats:
    """Return the cell basis at basis coordinates [2, ...], as [function, ...]."""
    lines = line_values(degree, coordinates)
    values = np.empty((cell_dimension(degree), *coordinates.shape[1:]))
    for total in range(degree + 1):
        block = values[cell_dimension(total - 1) : cell_dimension(total)]
        np.multiply(lines[total::-1, 0], lines[: total + 1, 1], out=block)
    return values


@cache
def cell_derivatives(degree: int) -> Floats:
    """Return the derivatives of the cell basis by its two coordinates, in the basis of degree - 1.

    The axes are [coordinate, function, function of degree - 1].
    """
    scale = np.sqrt(2 * np.arange(degree + 1) + 1)
    line = np.zeros((degree + 1, degree + 1))
    line[:, :degree] = legendre.legder(np.diag(scale)).T[:, :degree] / scale[:degree]
    first, second = cell_orders(degree)[:, :, None]
    lower_first, lower_second = cell_orders(degree)[:, None, : cell_dimension(degree - 1)]
    along_first = line[first, lower_first] * (second == lower_second)
    along_second = line[second, lower_second] * (first == lower_first)
    return np.array([along_first, along_second])


def _recurrence(n: int) -> float:
    """Return a(n) of the three-term recurrence t P(n-1) = a(n) P(n) + a(n-1) P(n-2)."""
    return float(n / np.sqrt(4 * n * n - 1))
