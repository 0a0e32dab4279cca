"""Puts a case's data from files onto its mesh, and says what that did to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.case.file_data import FileData
from pwg.flows.bernstein import CellField, Component
from pwg.flows.library import FileImporter
from pwg.flows.velocity import Fit
from pwg.formula.graph import Variable
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.field import State
from pwg.model.imported import ImportedField
from pwg.monitor import Findings
from pwg.problem.analysis.layer_walls import layer_walls
from pwg.problem.analysis.layer_widths import is_layer_within
from pwg.problem.layout.layout import Layout

_MUCH, _LEAK = 0.1, 0.01
_MOST_NAMED = 8


@dataclass(frozen=True)
class StoredInputs:
    """What a checkpoint offers in place of files that are gone, and the mesh that it began with."""

    mesh: BaseMesh | None = None
    fields: Mapping[str, ImportedField] = field(default_factory=dict)


class FittedFlow(NamedTuple):
    """A velocity that was made divergence-free on the base cells `filled`."""

    data: FileData
    fit: Fit
    filled: Flags


def import_fields(
    case: Case, layout: Layout, importer: FileImporter, stored: StoredInputs
) -> tuple[dict[str, ImportedField], State, list[FittedFlow]]:
    """Return the data on the mesh by their keys, the same as inputs of formulas, and the fits."""
    imported_fields, fits = {}, []
    state: dict[Variable, Component] = {}
    for data in case.file_data:
        uses = [data.variables[0] in each.velocity[0].variables for each in layout.equations]
        filled = np.array(uses)[layout.equation_of_cell] | (not data.is_vector)
        kept = stored.fields.get(data.key)
        if not filled.any():
            continue
        if kept and not data.path.exists() and kept.coefficients.shape[3] == len(filled):
            imported_fields[data.key] = kept
        else:
            imported_fields[data.key], fit = importer.carry(
                data, layout.mesh, filled, _named_walls(data, layout)
            )
            fits += [FittedFlow(data, fit, filled)] if fit else []
        whole = CellField(layout.mesh, imported_fields[data.key].coefficients, data.incompressible)
        state |= {each: Component(whole, index) for index, each in enumerate(data.variables)}
    return imported_fields, state, fits


def report_fits(fits: list[FittedFlow], layout: Layout, findings: Findings) -> None:
    """Say how each velocity was changed, and warn of what that may hide."""
    for data, fit, filled in fits:
        _report(data, fit, layout, filled, findings)


def _named_walls(data: FileData, layout: Layout) -> Flags | None:
    if data.walls is None:
        return None
    walls = [layout.boundary(f"{data.label}.walls", name) for name in data.walls]
    # The flow ends where its regions do.
    return np.any([*walls, layout.mesh.across >= 0], axis=0)


def _report(data: FileData, fit: Fit, layout: Layout, filled: Flags, findings: Findings) -> None:
    cell, side = np.nonzero(fit.field.mesh.across < 0)
    rim = Sides(layout.mesh, np.flatnonzero(filled)[cell], side)
    groups = {**layout.named_sides(), **layout.mesh.side_groups}
    groups.pop("default", None)

    def names(chosen: Flags) -> str:
        found, left = [], chosen.copy()
        for name, flags in groups.items():
            members = flags[rim.cell, rim.side]
            if 2 * (left & members).sum() > members.sum():
                found.append(name)
                left &= ~members
        found = found[:_MOST_NAMED] + [f"{left.sum()} other edges"] * bool(left.any())
        return ", ".join(found) or "none"

    slips = fit.is_wall & ~fit.has_no_slip & ~sides_on_axis(layout.mesh)[rim.cell, rim.side]
    findings.note(
        f"The velocity of {data.path.name} was made divergence-free, which changed it by "
        f"{fit.change:.2%} (root mean square). Walls without slip: {names(fit.has_no_slip)}. "
        f"Walls with slip: {names(slips)}."
    )
    if fit.change > _MUCH:
        findings.warning(
            f"{data.label}: the fit changed the velocity by {fit.change:.0%}, which is much. The "
            "data may be noisy, 3D or compressible, `walls` may be wrong, or the base mesh may be "
            "too coarse for them."
        )
    if data.walls is None and (is_leaky := fit.leaks > _LEAK).any():
        findings.warning(
            f"{data.label}: {names(is_leaky)} was taken for a wall, though {fit.leaks.max():.1%} "
            "of the flow crosses it in the data. List the true walls as `walls`."
        )
    if fit.leak_before > _LEAK:
        findings.warning(
            f"{data.label}: a boundary of {data.path.name} was taken for a wall, though "
            f"{fit.leak_before:.1%} of the flow crosses it. To name the true walls as `walls`, use "
            "that file as the mesh."
        )
    is_thin = np.zeros(len(rim), bool)
    for flags in layer_walls(layout):
        if len(own := np.flatnonzero(flags[rim.cell, rim.side] & fit.is_wall)):
            thin = is_layer_within(layout, rim[own], fit.first_cell[own], fit.has_no_slip[own])
            is_thin[own] = thin & (rim.length[own] @ thin > 0.2 * rim.length[own].sum())
    if is_thin.any():
        findings.warning(
            f"{data.label}: the layer of u along {names(is_thin)}, as at "
            f"{position(rim[is_thin].midpoints())}, is thinner than the data's first cell. Its "
            "flux rests on a velocity that the data do not resolve, and no error bar covers that."
        )
