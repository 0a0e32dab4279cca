"""Quadrature rules on [-1, 1] and its square."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pwg.arrays import Floats
from pwg.element.legendre import line_values
from pwg.mesh.geometry.maps import CellMaps


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule. Rules compare by identity, so that tables can be cached for each."""

    points: Floats
    """The points, [point] on the line and [2, point] on the square."""
    weights: Floats


@cache
def gauss(count: int, pieces: int = 1) -> Rule:
    """Return the Gauss rule with `count` points on each of `pieces` equal intervals."""
    points, weights = legendre.leggauss(count)
    centres = 2 * np.arange(pieces) + 1 - pieces
    return Rule((centres[:, None] + points).ravel() / pieces, np.tile(weights, pieces) / pieces)


@cache
def lobatto(count: int) -> Rule:
    """Return the Gauss-Lobatto rule. Its points include both ends, so it sees any layer there."""
    last = legendre.Legendre.basis(count - 1)
    points = np.array([-1, *last.deriv().roots().real, 1])
    return Rule(points, 2 / (count * (count - 1) * last(points) ** 2))


@cache
def square(along_xi: Rule, along_eta: Rule) -> Rule:
    """Return the tensor product of two rules, with η running fastest."""
    points = np.meshgrid(along_xi.points, along_eta.points, indexing="ij")
    return Rule(np.reshape(points, (2, -1)), np.outer(along_xi.weights, along_eta.weights).ravel())


@cache
def line_projection(degree: int, rule: Rule) -> Floats:
    """Return the matrix [degree + 1, point] from values at the points to Legendre coefficients."""
    return line_values(degree, rule.points) * rule.weights / 2


def coefficient_rule(degree: int) -> Rule:
    """Return the rule for the operators and their coefficients."""
    return gauss(degree + 2)


def source_rule(degree: int) -> Rule:
    """Return the rule for a source, which may be much rougher than the coefficients."""
    return gauss(degree + 5)


def facet_rule(degree: int) -> Rule:
    """Return the rule for boundary data.

    It has many points, since the data may jump or hold a layer, and boundary sides are few.
    """
    return gauss(degree + 5, pieces=2)


def mass_rule(degree: int, maps: CellMaps) -> Rule:
    """Return a rule that integrates the product of two cell functions exactly on these cells."""
    is_plain = maps.is_affine and not maps.axisymmetry
    return gauss(degree + (1 if is_plain else 3))
