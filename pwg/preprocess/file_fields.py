"""Puts a case's data from files onto its mesh, and tells the user how that changed them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.case.file_data import FileData
from pwg.flows.fitting.bernstein import CellField, Component
from pwg.flows.fitting.velocity import Fit
from pwg.flows.library import FileImporter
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

_MAX_CHANGE = 0.1
"""Warn if a fit changes the velocity by more than this fraction. Empirical."""
_MAX_LEAK = 0.01
"""Warn if more than this fraction of the flow crosses what was taken for a wall. Empirical."""
_MIN_UNRESOLVED_LENGTH = 0.2
"""Warn of a layer that the data do not resolve on more than this fraction of a wall. Empirical."""
_MAX_LISTED = 8
"""The most boundaries that a message lists."""


@dataclass(frozen=True)
class StoredInputs:
    """The mesh that a run began with and its imported fields, as a checkpoint holds them.

    They stand in for input files that no longer exist.
    """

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
    """Put the data from each file on the mesh.

    Return the fields by their keys in the case, the same data as values of the formulas' variables,
    and the velocities that were fitted.
    """
    imported_fields, fits = {}, []
    state: dict[Variable, Component] = {}
    for data in case.file_data:
        uses = [data.variables[0] in each.velocity[0].variables for each in layout.equations]
        filled = np.array(uses)[layout.equation_of_cell] | (not data.is_vector)
        saved = stored.fields.get(data.key)
        if not filled.any():
            continue
        if saved and not data.path.exists() and saved.coefficients.shape[3] == len(filled):
            imported_fields[data.key] = saved
        else:
            imported_fields[data.key], fit = importer.carry(
                data, layout.mesh, filled, _named_walls(data, layout)
            )
            if fit:
                fits.append(FittedFlow(data, fit, filled))
        coefficients = imported_fields[data.key].coefficients
        cell_field = CellField(layout.mesh, coefficients, data.incompressible)
        state |= {each: Component(cell_field, index) for index, each in enumerate(data.variables)}
    return imported_fields, state, fits


def report_fits(fits: list[FittedFlow], layout: Layout, findings: Findings) -> None:
    """Say how each velocity was changed, and warn of what that may hide."""
    for data, fit, filled in fits:
        _report_fit(data, fit, layout, filled, findings)


def _named_walls(data: FileData, layout: Layout) -> Flags | None:
    """Return the sides, [cell, 4], that `walls` declares closed, or None if it is not given."""
    if data.walls is None:
        return None
    walls = [layout.boundary(f"{data.label}.walls", name) for name in data.walls]
    # Inner sides count too, since the border of the flow's regions is a wall.
    return np.any([*walls, layout.mesh.across >= 0], axis=0)


def _report_fit(
    data: FileData, fit: Fit, layout: Layout, filled: Flags, findings: Findings
) -> None:
    cell, side = np.nonzero(fit.field.mesh.across < 0)
    boundary = Sides(layout.mesh, np.flatnonzero(filled)[cell], side)
    groups = {**layout.named_sides(), **layout.mesh.side_groups}
    groups.pop("default", None)

    def names(chosen: Flags) -> str:
        """Return the names of the boundaries most of whose sides are chosen, as a list in words."""
        found, unlisted = [], chosen.copy()
        for name, flags in groups.items():
            members = flags[boundary.cell, boundary.side]
            if 2 * (unlisted & members).sum() > members.sum():
                found.append(name)
                unlisted &= ~members
        found = found[:_MAX_LISTED]
        if unlisted.any():
            found.append(f"{unlisted.sum()} other edges")
        return ", ".join(found) or "none"

    on_axis = sides_on_axis(layout.mesh)[boundary.cell, boundary.side]
    slips = fit.is_wall & ~fit.has_no_slip & ~on_axis
    findings.note(
        f"The velocity of {data.path.name} was made divergence-free, which changed it by "
        f"{fit.change:.2%} (root mean square). Walls without slip: {names(fit.has_no_slip)}. "
        f"Walls with slip: {names(slips)}."
    )
    if fit.change > _MAX_CHANGE:
        findings.warning(
            f"{data.label}: making the velocity divergence-free changed it by {fit.change:.0%}, "
            "which is much, and u is solved with the changed flow. The data may be noisy, 3D or "
            "compressible, `walls` may be wrong, or the base mesh may be too coarse for them."
        )
    if data.walls is None and (is_leaky := fit.leaks > _MAX_LEAK).any():
        findings.warning(
            f"{data.label}: {names(is_leaky)} was taken for a wall, though {fit.leaks.max():.1%} "
            "of the flow crosses it in the data. List the true walls as `walls`."
        )
    if fit.leak_before > _MAX_LEAK:
        findings.warning(
            f"{data.label}: a boundary of {data.path.name} was taken for a wall, though "
            f"{fit.leak_before:.1%} of the flow crosses it. To name the true walls as `walls`, use "
            "that file as the mesh."
        )
    is_thin = np.zeros(len(boundary), bool)
    for flags in layer_walls(layout):
        if len(own := np.flatnonzero(flags[boundary.cell, boundary.side] & fit.is_wall)):
            thin = is_layer_within(layout, boundary[own], fit.first_cell[own], fit.has_no_slip[own])
            lengths = boundary.length[own]
            is_thin[own] = thin & (lengths @ thin > _MIN_UNRESOLVED_LENGTH * lengths.sum())
    if is_thin.any():
        findings.warning(
            f"{data.label}: the layer of u along {names(is_thin)}, as at "
            f"{position(boundary[is_thin].midpoints())}, is thinner than the data's first cell. "
            "The wall's flux depends on a velocity that the data do not resolve, and no error bar "
            "covers that. Use flow data that are finer at the wall."
        )
