"""Integrates data over the base mesh, so that a user can see the total source and flux."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import gauss, square
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.problem.analysis.sharp_data import RESOLUTION, Datum, Role
from pwg.problem.layout.layout import Layout
from pwg.subcell.cut_quadrature import cut_rules
from pwg.subcell.feature_search import may_be_sharp


@dataclass(frozen=True)
class Total:
    """An integral with its estimated error. It prints only the digits that are known."""

    value: float
    quadrature_error: float

    def __str__(self) -> str:
        if self.quadrature_error <= 1e-5 * abs(self.value):
            return f"{self.value + 0.0:.6g}"
        places = -int(np.floor(np.log10(self.quadrature_error)))
        return f"{round(self.value, places) + 0.0:.6g} ± {self.quadrature_error:.1g}"


def totals(layout: Layout, length: float, at_points: float) -> list[Total]:
    """Return the total source, and the total prescribed flux into the domain.

    `length` is the size of the domain, and `at_points` the sum of the point sources' rates.
    """
    sources = [
        Datum(Role.SOURCE, equation.source, layout.equation_of_cell == index)
        for index, equation in enumerate(layout.equations)
    ]
    fluxes = [
        Datum(Role.FLUX, condition.data, layout.condition_of_side == index)
        for index, condition in enumerate(layout.conditions)
        if not condition.gives_value
    ]
    results = []
    for data, extra in ((sources, at_points), (fluxes, 0.0)):
        parts = [_integral(layout.mesh, datum, RESOLUTION * length) for datum in data]
        value, quadrature_error, size = sum(parts, np.array([extra, 0, abs(extra)])).tolist()
        cancels = abs(value) + quadrature_error < 1e-9 * size
        results.append(Total(0, 0) if cancels else Total(value, quadrature_error))
    return results


def magnitude(layout: Layout, field: Field, support: Flags, length: float) -> float:
    """Return roughly the integral of |field| over base cells, [cell], or sides, [cell, 4]."""
    datum = Datum(Role.SOURCE, field, support)
    return float(_integral(layout.mesh, datum, RESOLUTION * length, accuracy=1e-2)[2])


def _integral(mesh: BaseMesh, datum: Datum, resolution: float, accuracy: float = 1e-7) -> Floats:
    """Return the integral of a datum, the error in that, and the integral of its magnitude."""
    sums, field = np.zeros(3), datum.field
    batches = datum.subcells(mesh, Cells.roots(len(mesh.cells))) if field.constant != 0 else ()
    for _, subcells in batches:
        values, sizes = _gauss_sums(field, subcells, 8)
        errors = np.abs(values - _gauss_sums(field, subcells, 5)[0])
        tolerance = accuracy / 100 * (sums[2] + sizes.sum())
        is_rough = (errors > tolerance) | may_be_sharp(field, subcells)
        sums += [each[~is_rough].sum() for each in (values, errors, sizes)]
        if is_rough.any():
            rules = cut_rules(field, subcells[is_rough], 8, tolerance, resolution, accuracy / 100)
            for points, rule_errors in rules:
                sums += points.weights.sum(), rule_errors.sum(), np.abs(points.weights).sum()
    return sums


def _gauss_sums(field: Field, subcells: Subcells, count: int) -> Floats:
    """Return the integrals of a field and of its magnitude by a Gauss rule, [2, subcell]."""
    rule = square(gauss(count), gauss(count if subcells.dimension == 2 else 1))
    weights = rule.weights[:, None] * subcells.jacobians(rule.points) * subcells.dimension / 2
    terms = weights * field.at(subcells.maps.located(rule.points))
    return np.array([terms.sum(axis=0), np.abs(terms).sum(axis=0)])
