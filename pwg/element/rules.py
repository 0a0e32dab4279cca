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
    points: Floats
    """[point] on the line, [2, point] on the square."""
    weights: Floats


@cache
def gauss(count: int, pieces: int = 1) -> Rule:
    """`count` points on each of `pieces` equal intervals."""
    points, weights = legendre.leggauss(count)
    centres = 2 * np.arange(pieces) + 1 - pieces
    return Rule((centres[:, None] + points).ravel() / pieces, np.tile(weights, pieces) / pieces)


@cache
def lobatto(count: int) -> Rule:
    """A rule that includes both ends, and so sees a layer there however thin it is."""
    last = legendre.Legendre.basis(count - 1)
    points = np.array([-1, *last.deriv().roots().real, 1])
    return Rule(points, 2 / (count * (count - 1) * last(points) ** 2))


@cache
def square(along_xi: Rule, along_eta: Rule) -> Rule:
    points = np.meshgrid(along_xi.points, along_eta.points, indexing="ij")
    return Rule(np.reshape(points, (2, -1)), np.outer(along_xi.weights, along_eta.weights).ravel())


@cache
def line_projection(degree: int, rule: Rule) -> Floats:
    """[degree + 1, point]: turns values at the rule's points into Legendre coefficients."""
    return line_values(degree, rule.points) * rule.weights / 2


def coefficient_rule(degree: int) -> Rule:
    return gauss(degree + 2)


def source_rule(degree: int) -> Rule:
    """A source may be much rougher than the coefficients."""
    return gauss(degree + 5)


def facet_rule(degree: int) -> Rule:
    """Boundary data may jump or hold a layer, and boundary sides are few: many points are cheap."""
    return gauss(degree + 5, pieces=2)


def mass_rule(degree: int, maps: CellMaps) -> Rule:
    """Return a rule that integrates the product of two cell functions exactly on these cells."""
    is_plain = maps.is_affine and not maps.axisymmetry
    return gauss(degree + (1 if is_plain else 3))
