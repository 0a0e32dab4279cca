"""Finds the formulas of a case that may be sharp, with features narrower than a cell."""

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
"""Points closer than this fraction of the domain's size count as one."""
_SUBCELLS_PER_BATCH = 16_384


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
    """A field, its role, and the flags of the cells, [cell], or sides, [cell, 4], it holds on."""

    role: Role
    field: Field
    support: Flags

    @property
    def graph(self) -> Node | None:
        """The formula to search, or None if the field has none.

        For a diffusion this is the logarithm, since its dips matter as much as its peaks.
        """
        graph = self.field.formula
        return apply("log", graph) if graph and self.role is Role.DIFFUSION else graph

    def rule(self, degree: int) -> Rule:
        """Return the quadrature rule with which the solver samples the field."""
        if self.support.ndim == 2:
            return facet_rule(degree)
        return source_rule(degree) if self.role is Role.SOURCE else coefficient_rule(degree)

    def subcells(self, mesh: BaseMesh, cells: Cells) -> Iterator[tuple[Integers, Subcells]]:
        """Yield the support within `cells` in batches, as indices of cells and their subcells."""
        found = cells.within(self.support)
        for first in range(0, len(found[0]), _SUBCELLS_PER_BATCH):
            cell, *side = (each[first : first + _SUBCELLS_PER_BATCH] for each in found)
            maps = cells[cell].maps(mesh)
            yield cell, Subcells.on_sides(maps, *side) if side else Subcells(maps)


@dataclass(frozen=True, eq=False)
class SharpDatum:
    """A datum whose support is narrowed to the base cells or sides on which it may be sharp."""

    datum: Datum
    graph: Node
    min_amplitude: float
    """The least amplitude that counts, given the formula's range and its round-off."""
    resolution: float
    """The distance within which points count as one."""

    def subcell_features(
        self, subcells: Subcells, degree: int, sensitivity: float = MESH_SENSITIVITY
    ) -> SubcellFeatures:
        """Search the subcells for features that the quadrature of this degree misses.

        `sensitivity` is the least amplitude to look for, as a fraction of the samples' range.
        """
        rule = self.datum.rule(degree)
        return search(self.graph, subcells, rule, self.min_amplitude, self.resolution, sensitivity)


def data_of(layout: Layout) -> list[Datum]:
    """Return every field that the solver samples, except for constants."""
    data = []
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        data += [Datum(Role.VELOCITY, part, own) for part in equation.velocity]
        diagonal = equation.diffusions[1::3]  # These are a tensor's xx and yy, if there is one.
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
    """Return the formulas that may be sharp. `length` is the size of the domain.

    A formula that is smooth on a base cell is smooth on its parts, so no later mesh searches it
    there.
    """
    sharp_data = []
    for datum in data_of(layout):
        if (graph := datum.graph) and not is_polynomial(graph):
            sharp = _sharp_datum(layout.mesh, datum, graph, RESOLUTION * length)
            if sharp.datum.support.any():
                sharp_data.append(sharp)
    return tuple(sharp_data)


def may_hide_extremes(sharp_data: Sequence[SharpDatum], layout: Layout) -> bool:
    """Return whether a narrow feature may take u outside the range that the samples give."""
    cells = Cells.roots(len(layout.mesh.cells))
    return any(
        sharp.subcell_features(subcells, 1).amplitude.any()
        for sharp in sharp_data
        if sharp.datum.role in (Role.SOURCE, Role.REACTION, Role.FLUX, Role.VALUE)
        for _, subcells in sharp.datum.subcells(layout.mesh, cells)
    )


def warn_of_opaque_functions(layout: Layout, findings: Findings) -> None:
    """Warn of Python functions that cannot be traced, and so cannot be searched for features."""
    labels = [datum.field.key for datum in data_of(layout) if datum.field.is_opaque]
    if labels:
        findings.warning(
            f"{', '.join(dict.fromkeys(labels))}: this Python function cannot be traced as a "
            "formula, so pwg only samples it. A narrow feature between the samples cannot be "
            "seen, and the error estimate leaves it out. If there is one, make the mesh fine "
            "there, or write a formula."
        )


def _sharp_datum(mesh: BaseMesh, datum: Datum, graph: Node, resolution: float) -> SharpDatum:
    """Narrow a datum's support to where interval bounds show that it may be sharp."""
    widths, extremes = [], []
    for _, subcells in datum.subcells(mesh, Cells.roots(len(mesh.cells))):
        bounds = bounds_within(graph, subcells)
        widths.append(np.where(bounds.is_sharp, bounds.width, 0))
        values = Samples.of(graph, subcells, gauss(3)).values
        extremes += [values.min(), values.max()]
    min_amplitude = float(1e-9 * np.ptp(extremes) + 1e-13 * np.abs(extremes).max())
    support = datum.support.copy()
    support[datum.support] = np.concatenate(widths) > min_amplitude
    return SharpDatum(Datum(datum.role, datum.field, support), graph, min_amplitude, resolution)
