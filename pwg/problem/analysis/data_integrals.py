"""The total source and the total prescribed flux, so that a user can see what goes in."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import gauss, square
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import CellMaps
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.equation import Field
from pwg.problem.analysis.sharp_data import RESOLUTION, Datum, Role
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import search

_MOST_HALVINGS, _MOST_SPLITS = 40, 8192


@dataclass(frozen=True)
class Total:
    value: float
    quadrature_error: float

    def __str__(self) -> str:
        if self.quadrature_error <= 1e-5 * abs(self.value):
            return f"{self.value + 0.0:.6g}"
        places = -int(np.floor(np.log10(self.quadrature_error)))
        return f"{round(self.value, places) + 0.0:.6g} ± {self.quadrature_error:.1g}"


def totals(layout: Layout, length: float, at_points: float) -> list[Total]:
    """Of the source, with that `at_points`, and of the flux into the domain."""
    sources = [
        Datum(Role.SOURCE, equation.source, layout.equation_of_cell == index)
        for index, equation in enumerate(layout.equations)
    ]
    fluxes = [
        Datum(Role.FLUX, condition.data, layout.condition_of_side == index)
        for index, condition in enumerate(layout.conditions)
        if not condition.gives_value
    ]
    found = []
    for data, more in ((sources, at_points), (fluxes, 0.0)):
        parts = [_integral(layout.mesh, datum, RESOLUTION * length) for datum in data]
        value, quadrature_error, size = sum(parts, np.array([more, 0, abs(more)])).tolist()
        found.append(
            Total(0, 0)
            if abs(value) + quadrature_error < 1e-9 * size
            else Total(value, quadrature_error)
        )
    return found


def magnitude(layout: Layout, field: Field, support: Flags, length: float) -> float:
    """The integral of |field| over base cells [cell], or sides [cell, 4]."""
    return float(
        _integral(layout.mesh, Datum(Role.SOURCE, field, support), RESOLUTION * length, 1e-2)[2]
    )


def _integral(mesh: BaseMesh, datum: Datum, resolution: float, accuracy: float = 1e-7) -> Floats:
    """The integral, its doubt, and that of the magnitude. The most doubtful parts are halved."""
    if datum.field.constant == 0 or not datum.support.any():
        return np.zeros(3)
    batches = [subcells for _, subcells in datum.subcells(mesh, Cells.roots(len(mesh.cells)))]
    figures = np.hstack([_figures(datum, subcells, resolution) for subcells in batches])
    terms = np.concatenate([subcells.maps.coefficients for subcells in batches], axis=-1)
    dimension, budget = batches[0].dimension, _MOST_SPLITS
    for _ in range(_MOST_HALVINGS):
        _, quadrature_error, size = figures
        is_due = quadrature_error > max(accuracy * size.sum() / 100, quadrature_error.max() / 16)
        if quadrature_error.sum() <= accuracy * size.sum() or not 0 < is_due.sum() <= budget:
            break
        budget -= int(is_due.sum())
        parts = Subcells(CellMaps(terms[..., is_due], mesh.axisymmetry), dimension).halved()
        terms = np.concatenate([terms[..., ~is_due], parts.maps.coefficients], axis=-1)
        figures = np.hstack([figures[:, ~is_due], _figures(datum, parts, resolution)])
    return figures.sum(axis=1)


def _figures(datum: Datum, subcells: Subcells, resolution: float) -> Floats:
    def integrals(count: int) -> Floats:
        rule = square(gauss(count), gauss(count if subcells.dimension == 2 else 1))
        weights = rule.weights[:, None] * subcells.jacobians(rule.points) * subcells.dimension / 2
        terms = weights * datum.field.within(
            subcells.maps.hosts, *subcells.maps.points(rule.points)
        )
        return np.array([terms.sum(axis=0), np.abs(terms).sum(axis=0)])

    (value, size), (rough, _) = integrals(8), integrals(5)
    quadrature_error = np.abs(value - rough)
    if graph := datum.graph:
        features = search(graph, subcells, gauss(8), 0.0, resolution)
        quadrature_error += features.amplitude * features.area_fraction * subcells.sizes
        # At a jump two rules may agree by chance.
        is_rough = features.misfit * subcells.sizes > 0.01 * size
        quadrature_error += is_rough * features.misfit * subcells.sizes / 32
    return np.array([value, quadrature_error, size])
