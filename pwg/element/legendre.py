"""Legendre polynomials on [-1, 1], scaled to a mean square of 1, and their products."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pwg.arrays import Floats, Integers


def cell_dimension(degree: int) -> int:
    """The number of polynomials in two variables of total degree up to `degree`."""
    return (degree + 1) * (degree + 2) // 2


@cache
def cell_orders(degree: int) -> Integers:
    """[2, function]: the degree of each cell basis function in either coordinate.

    Total degree grows along the list, so every lower degree's basis is a prefix of it.
    """
    return np.array([(total - j, j) for total in range(degree + 1) for j in range(total + 1)]).T


def line_values(degree: int, t: Floats) -> Floats:
    """[degree + 1, *t.shape]."""
    scale = np.sqrt(2 * np.arange(degree + 1) + 1)
    return np.moveaxis(legendre.legvander(t, degree) * scale, -1, 0)


def cell_values(degree: int, coordinates: Floats) -> Floats:
    """[function, ...] at basis coordinates [2, ...]."""
    first, second = cell_orders(degree)
    return line_values(degree, coordinates[0])[first] * line_values(degree, coordinates[1])[second]
