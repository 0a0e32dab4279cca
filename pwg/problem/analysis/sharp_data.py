"""The formulas of a case that may hold features narrower than its cells."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.element.rules import Rule, coefficient_rule, facet_rule, gauss, source_rule
from pwg.formula.graph import Node, apply
from pwg.formula.intervals import is_polynomial
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.monitor import Findings
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import (
    MESH_SENSITIVITY,
    Samples,
    SubcellFeatures,
    bounds_within,
    search,
)

RESOLUTION = 1e-12
"""Points closer than this share of the domain's size count as one."""
_BATCH = 16_384


class Role(Enum):
    """How a formula enters the problem."""

    DIFFUSION = auto()
    VELOCITY = auto()
    REACTION = auto()
    SOURCE = auto()
    VALUE = auto()
    FLUX = auto()
    TRANSFER = auto()


@dataclass(frozen=True, eq=False)
class Datum:
    """A field that varies, and where it holds: on base cells [cell], or on sides [cell, 4]."""

    role: Role
    field: Field
    support: Flags

    @property
    def graph(self) -> Node | None:
        """A diffusion's dips matter as much as its peaks, so it stands as its logarithm."""
        graph = self.field.formula
        return apply("log", graph) if graph and self.role is Role.DIFFUSION else graph

    def rule(self, degree: int) -> Rule:
        """The one with which the solver samples it."""
        if self.support.ndim == 2:
            return facet_rule(degree)
        return source_rule(degree) if self.role is Role.SOURCE else coefficient_rule(degree)

    def subcells(self, mesh: BaseMesh, cells: Cells) -> Iterator[tuple[Integers, Subcells]]:
        """Its support among `cells` in batches, with the cell of each patch."""
        found = cells.within(self.support)
        for first in range(0, len(found[0]), _BATCH):
            cell, *side = (each[first : first + _BATCH] for each in found)
            maps = cells[cell].maps(mesh)
            yield cell, Subcells.on_sides(maps, *side) if side else Subcells(maps)


@dataclass(frozen=True, eq=False)
class SharpDatum:
    """A formula, on those base cells or sides on which it may be sharp."""

    datum: Datum
    graph: Node
    least: float
    """A smaller feature is lost beside the rest of the formula, or in its rounding."""
    resolution: float

    def subcell_features(
        self, subcells: Subcells, degree: int, worth: float = MESH_SENSITIVITY
    ) -> SubcellFeatures:
        rule = self.datum.rule(degree)
        return search(self.graph, subcells, rule, self.least, self.resolution, worth)


def data_of(layout: Layout) -> list[Datum]:
    """All fields that the solver samples, but for constants."""
    data = []
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        data += [Datum(Role.VELOCITY, part, own) for part in equation.velocity]
        diagonal = equation.diffusions[1::3]
        data += [Datum(Role.DIFFUSION, part, own) for part in (equation.diffusion, *diagonal)]
        data.append(Datum(Role.REACTION, equation.reaction, own))
        data.append(Datum(Role.SOURCE, equation.source, own))
    for index, condition in enumerate(layout.conditions):
        own = layout.condition_of_side == index
        data.append(Datum(Role.VALUE if condition.gives_value else Role.FLUX, condition.data, own))
        if condition.coefficient:
            data.append(Datum(Role.TRANSFER, condition.coefficient, own))
    return [datum for datum in data if datum.field.constant is None and datum.support.any()]


def find_sharp_data(layout: Layout, length: float) -> tuple[SharpDatum, ...]:
    """What is not sharp on a base cell is not sharp on its parts, and needs no further look."""
    sharp_data = []
    for datum in data_of(layout):
        if (graph := datum.graph) and not is_polynomial(graph):
            sharp = _sharp_datum(layout.mesh, datum, graph, RESOLUTION * length)
            sharp_data += [sharp] if sharp.datum.support.any() else []
    return tuple(sharp_data)


def may_hide_extremes(sharp_data: Sequence[SharpDatum], layout: Layout) -> bool:
    """Whether the samples from which the range of u is taken may miss what sets it."""
    cells = Cells.roots(len(layout.mesh.cells))
    return any(
        sharp.subcell_features(subcells, 1).amplitude.any()
        for sharp in sharp_data
        if sharp.datum.role in (Role.SOURCE, Role.REACTION, Role.FLUX, Role.VALUE)
        for _, subcells in sharp.datum.subcells(layout.mesh, cells)
    )


def warn_of_opaque_functions(layout: Layout, findings: Findings) -> None:
    labels = [datum.field.key for datum in data_of(layout) if datum.field.is_opaque]
    if labels:
        findings.warning(
            f"{', '.join(dict.fromkeys(labels))}: a Python function that cannot be traced is known "
            "only at the quadrature points, so a feature that lies between them cannot be seen. "
            "If there is one, make the mesh fine there, or write a formula."
        )


def _sharp_datum(mesh: BaseMesh, datum: Datum, graph: Node, resolution: float) -> SharpDatum:
    widths, extremes = [], []
    for _, subcells in datum.subcells(mesh, Cells.roots(len(mesh.cells))):
        bounds = bounds_within(graph, subcells)
        widths.append(np.where(bounds.is_sharp, bounds.width, 0))
        values = Samples.of(graph, subcells, gauss(3)).values
        extremes += [values.min(), values.max()]
    least = float(1e-9 * np.ptp(extremes) + 1e-13 * np.abs(extremes).max())
    support = datum.support.copy()
    support[datum.support] = np.concatenate(widths) > least
    return SharpDatum(Datum(datum.role, datum.field, support), graph, least, resolution)
