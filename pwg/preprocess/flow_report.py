"""Tells the user how a velocity from a file was changed, and what was taken for a wall."""

from dataclasses import fields

import numpy as np

from pwg.arrays import Flags
from pwg.case.file_data import FileData
from pwg.flows.fitting.walls import Walls
from pwg.flows.grid import BoundaryKind as Kind
from pwg.flows.importing import FlowReport
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.sides import Sides, position
from pwg.monitor import Findings
from pwg.preprocess.file_fields import cells_using
from pwg.problem.analysis.layer_walls import layer_walls
from pwg.problem.analysis.layer_widths import is_layer_within
from pwg.problem.layout.layout import Layout

_MAX_CHANGE = 0.1
"""Warn if a fit changes the velocity by more than this fraction. Empirical."""
_MAX_UNEXPLAINED_CHANGE = 0.005
"""The limit instead of `_MAX_CHANGE` where the data's errors cannot explain the change."""
_MAX_LEAK = 0.01
"""Warn if more than this fraction of the flow crosses what was taken for a wall. Empirical."""
_MIN_UNRESOLVED_LENGTH = 0.2
"""Warn of a layer that the data do not resolve on more than this fraction of a wall. Empirical."""
_MAX_LISTED = 8
"""The most boundaries that a message lists."""
_FURTHER_HEADINGS = {
    Kind.WALL_FUNCTION: "Walls with a wall function, along which the flow slips",
    Kind.MOVING_WALL: "Moving walls",
    Kind.CYCLIC: "Periodic",
}
"""The kinds of boundary that the note lists only if there are any."""


class _Boundary:
    """The boundary of a flow on a layout's mesh, with the kind of each side."""

    def __init__(self, data: FileData, report: FlowReport, layout: Layout) -> None:
        mesh, cells = layout.mesh, cells_using(data, layout)
        assert mesh.input_cells is not None
        is_outer = cells[:, None] & (mesh.is_outer | ~cells[mesh.across // 4])
        self.sides = sides = Sides.flagged(mesh, is_outer & ~sides_on_axis(mesh))
        place = np.searchsorted(report.sides, 4 * mesh.input_cells[sides.cell] + sides.side)
        self.walls = Walls(*(getattr(report.walls, each.name)[place] for each in fields(Walls)))
        groups = {**layout.named_sides(), **mesh.side_groups}
        groups.pop("default", None)
        self._groups = {name: flags[sides.cell, sides.side] for name, flags in groups.items()}

    def names(self, chosen: Flags) -> str:
        """Return a list in words of the boundaries, or the parts of them, that are chosen."""
        found, unlisted = [], chosen.copy()
        for is_whole in (True, False):
            for name, members in self._groups.items():
                if (unlisted & members).any() and chosen[members].all() == is_whole:
                    found.append(name if is_whole else f"part of {name}")
                    unlisted &= ~members
        if len(found) > _MAX_LISTED:
            found[_MAX_LISTED:] = [f"{len(found) - _MAX_LISTED} more"]
        if unlisted.any():
            place = position(self.sides[unlisted].midpoints())
            found.append(f"{unlisted.sum():,} unnamed edges, as at {place}")
        return ", ".join(found) or "none"


def report_flow(data: FileData, report: FlowReport, layout: Layout, findings: Findings) -> None:
    """Say how a velocity was changed and what each boundary is, and warn of what that may hide."""
    boundary = _Boundary(data, report, layout)
    walls, names = boundary.walls, boundary.names
    headings = {Kind.NO_SLIP: "Walls without slip", Kind.SLIP: "Walls with slip"}
    headings |= {kind: text for kind, text in _FURTHER_HEADINGS.items() if kind in walls.kinds}
    lists = [f"{text}: {names(walls.kinds == kind)}." for kind, text in headings.items()]
    lists.append(f"Open: {names(walls.kinds == Kind.OPEN)}.")
    if walls.is_guessed.any():
        which = "these" if walls.is_guessed.all() else names(walls.is_guessed)
        lists.append(
            f"The file does not give the kinds of {which}, so they follow from its values."
        )
    findings.note(
        f"The velocity of {data.path.name} was made divergence-free, which changed it by "
        f"{report.change:.2%} (root mean square). {' '.join(lists)}"
    )
    if report.change > (_MAX_UNEXPLAINED_CHANGE if report.has_divergence else _MAX_CHANGE):
        findings.warning(
            f"{data.label}: making the velocity divergence-free changed it by {report.change:.1%}, "
            "and u is solved with the changed flow. The data may be coarse, noisy, 3D or "
            "compressible, or `walls` may be wrong. To keep a divergence, set "
            "`incompressible = false`."
        )
    if (is_leaky := walls.is_guessed & (walls.leaks > _MAX_LEAK)).any():
        findings.warning(
            f"{data.label}: no flow was let through {names(is_leaky)}, though "
            f"{walls.leaks[is_leaky].max():.1%} of the flow crosses it in the data. List the true "
            "walls as `walls`."
        )
    if report.leak_on_file_mesh > _MAX_LEAK:
        findings.warning(
            f"{data.label}: a boundary of {data.path.name} was taken for a wall, though "
            f"{report.leak_on_file_mesh:.1%} of the flow crosses it. To name the true walls as "
            "`walls`, use that file as the mesh."
        )
    if walls.may_be_wall.any():
        findings.warning(
            f"{data.label}: the flow was let through {names(walls.may_be_wall)}, though little "
            "more crosses there than the data's errors explain. A wall's flux may then be far off. "
            "List the walls as `walls`."
        )
    if walls.may_be_at_rest.any():
        findings.warning(
            f"{data.label}: the flow was taken to slip along {names(walls.may_be_at_rest)}, though "
            "it slows much towards that wall. Without slip the wall's flux is smaller. List the "
            "walls with slip as `slip_walls`, which may be []."
        )
    if walls.may_slip.any():
        findings.warning(
            f"{data.label}: the flow was put at rest on {names(walls.may_slip)}, because of the "
            "masked points there, though it hardly slows towards that wall. If the wall moves or "
            "the flow slips, its flux is too small. List such walls as `slip_walls`, which may "
            "be []."
        )
    _warn_of_thin_layers(data, boundary, layout, findings)


def _warn_of_thin_layers(
    data: FileData, boundary: _Boundary, layout: Layout, findings: Findings
) -> None:
    """Warn of the walls on which the layer of u lies within the first cell of the data."""
    sides, walls = boundary.sides, boundary.walls
    is_thin, has_shear = np.zeros(len(sides), bool), walls.is_wall & (walls.kinds != Kind.SLIP)
    for flags in layer_walls(layout):
        if len(own := np.flatnonzero(flags[sides.cell, sides.side] & has_shear)):
            thin = is_layer_within(
                layout, sides[own], walls.first_cell[own], walls.has_no_slip[own]
            )
            lengths = sides.length[own]
            is_thin[own] = thin & (lengths @ thin > _MIN_UNRESOLVED_LENGTH * lengths.sum())
    if is_thin.any():
        findings.warning(
            f"{data.label}: the layer of u along {boundary.names(is_thin)}, as at "
            f"{position(sides[is_thin].midpoints())}, is thinner than the data's first cell. "
            "The wall's flux depends on a velocity that the data do not resolve, and no error bar "
            "covers that. Use flow data that are finer at the wall."
        )
