"""Builds the mesh that the user has stated: a box, a mesh file or shapes, with its regions."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.formula.graph import apply
from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import domain_length, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.model.geometry import BACKGROUND, Line
from pwg.monitor import Findings
from pwg.phrases import counted
from pwg.preprocess.mesh_fitting.grid_lines import box_for_regions
from pwg.problem.layout.interfaces import interface_candidates
from pwg.problem.layout.layout import candidate_sides, find_group
from pwg.problem.layout.selection import ends_within
from pwg.subcell.feature_search import search

_SIDES_BY_AXIS = {"left", "right"}, {"bottom", "top"}
_PROBES = np.reshape(np.meshgrid(*2 * [np.linspace(-0.98, 0.98, 7)]), (2, -1))
"""The reference points at which a region's `where` must agree with its cell's centre."""
_ROUNDING_ALLOWANCE = 1.5e-6
"""Places this near each other, relative to the domain, count as one, as y = 0 and y = 1e-9 do."""
_MAX_REMESHINGS = 4
"""How often shapes are meshed again, with nodes where conditions and interfaces end."""
_MIN_CELLS_IN_PERIOD = 3


def periodic_axes(case: Case) -> list[int]:
    """Return the axes, 0 for x and 1 for y, along which the case's box is periodic."""
    pairs = [{each.name, each.other} for each in case.periodic.values()]
    return [axis for axis, names in enumerate(_SIDES_BY_AXIS) if names in pairs]


def drawn_mesh(case: Case, findings: Findings) -> BaseMesh:
    """Mesh the case's shapes, regions and lines, with a node wherever a `where` ends on a curve."""
    from pwg.mesh.shapes.meshing import mesh_shapes

    lines, box = [*case.lines.values()], None
    if case.mesh.drawn_box:
        xs, ys = case.mesh.drawn_box
        box, label = ((xs[0], ys[0]), (xs[-1], ys[-1])), f"{case.origin}: mesh"
        lines += [Line("", f"{label}.x", (x, ys[0]), (x, ys[-1])) for x in xs[1:-1]]
        lines += [Line("", f"{label}.y", (xs[0], y), (xs[-1], y)) for y in ys[1:-1]]
    shapes, choices, axes = [*case.shapes.values()], case.region_choices, periodic_axes(case)
    nodes: list[complex] = []
    # An end that falls on a node of one mesh by chance shows only on the next.
    for _ in range(_MAX_REMESHINGS + 1):
        own, size, count = Findings(), case.mesh.max_size, len(nodes)
        mesh = mesh_shapes(case.origin, box, shapes, lines, choices, axes, size, own, nodes)
        allowance = _ROUNDING_ALLOWANCE * domain_length(mesh)
        for end in _ends_within_edges(case, mesh):
            if all(abs(end - node) > allowance for node in nodes):
                nodes.append(end)
        if len(nodes) == count:
            break
    findings.include(own)
    return mesh


def _ends_within_edges(case: Case, mesh: BaseMesh) -> list[complex]:
    """Return the points between two nodes at which a condition or an interface ends."""
    choices = [(candidate_sides(mesh, each), each.where) for each in case.boundaries.values()]
    for each in case.interfaces.values():
        if each.where:
            choices.append((interface_candidates(mesh, each), each.where))
    # A `where` that reads data from a file cannot be evaluated yet.
    ends = [
        ends_within(mesh, flags, where)[1]
        for flags, where in choices
        if where and not where.variables
    ]
    return [complex(x, y) for each in ends for x, y in each.T]


def box_or_gmsh_mesh(case: Case, findings: Findings) -> BaseMesh:
    """Return the case's Gmsh mesh, or its box with grid lines for its regions and lines."""
    if case.mesh.file:
        return gmsh_mesh(case.mesh.file, findings)
    lines: list[Floats] = [np.array(each) for each in case.mesh.grid or ()]
    for axis in periodic_axes(case):
        while len(lines[axis]) <= _MIN_CELLS_IN_PERIOD:
            lines[axis] = np.union1d(lines[axis], (lines[axis][1:] + lines[axis][:-1]) / 2)
    return box_for_regions(case, box_mesh(*lines), findings)


def with_chosen_regions(case: Case, mesh: BaseMesh, findings: Findings) -> BaseMesh:
    """Return the mesh with a group for each region that has a `where`, and one for the rest."""
    if not case.region_choices:
        return mesh
    groups = dict(mesh.cell_groups)
    for name, where in case.region_choices.items():
        offered = find_group(name, mesh.cell_groups, mesh.cell_aliases)
        offered = np.ones(len(mesh.cells), bool) if offered is None else offered
        if case.mesh.is_drawn:
            groups[name] = offered & (name in groups)
        else:
            groups[name] = offered & (where(*mesh.maps.centres) != 0)
        if not groups[name].any():
            raise InputError(
                f"{where.label}: it holds in no cell of the mesh, which lies between "
                f"{position(mesh.vertices.min(axis=0))} and {position(mesh.vertices.max(axis=0))}"
            )
        if case.mesh.is_drawn and (name not in case.shapes or case.shapes[name].is_hole):
            offered = np.ones(len(mesh.cells), bool)
        _warn_of_divided_cells(where, mesh, groups[name], offered, findings)
    if not case.mesh.is_drawn and BACKGROUND not in groups:
        rest = ~np.any([groups[name] for name in case.region_choices], axis=0)
        rest &= ~np.any([groups.get(name, 0 * rest) for name in case.regions], axis=0)
        groups |= {BACKGROUND: rest} if rest.any() else {}
    return replace(mesh, cell_groups=groups)


def _warn_of_divided_cells(
    where: Field, mesh: BaseMesh, members: Flags, offered: Flags, findings: Findings
) -> None:
    """Report the cells that a region's border runs through."""
    holds = where(*mesh.maps.points(_PROBES)) != 0
    is_divided = offered & (holds != members).any(axis=0)
    if where.formula and len(rest := np.flatnonzero(offered & ~is_divided)):
        # A border near an edge, or a thin layer, may lie between the probes.
        allowance = _ROUNDING_ALLOWANCE * domain_length(mesh)
        graph, cells = apply("!=", where.formula, 0), Subcells(mesh.maps[rest])
        is_divided[rest] = search(graph, cells, gauss(2), 0.25, allowance).amplitude > 0
    if is_divided.any():
        findings.modification(
            f"{where.label} changes inside {counted(int(is_divided.sum()), 'cell')} of the mesh, "
            f"the first at {position(mesh.maps.centres[:, is_divided])}. Each cell goes by its "
            "centre, so the region's border has moved to their edges. To solve the problem as "
            "stated, give the mesh edges along that border."
        )
