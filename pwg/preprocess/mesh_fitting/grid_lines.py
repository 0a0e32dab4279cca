"""Adds grid lines to a box: where a condition ends or a formula jumps, and beside junctions.

With a jump inside a cell the error falls so slowly that refinement alone cannot resolve a thin
strip of another material.
"""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.case.fields import FormulaField
from pwg.formula.graph import Node, X, Y, apply, in_order
from pwg.formula.intervals import SWITCHES
from pwg.limits import MAX_BASE_CELLS
from pwg.mesh.build.box import box_mesh, grid_lines
from pwg.mesh.build.grading import cut_box
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides
from pwg.monitor import Findings
from pwg.problem.analysis.corner_singularities import find_corners
from pwg.problem.analysis.sharp_data import RESOLUTION, Datum, data_of
from pwg.problem.layout.layout import Layout, candidate_sides
from pwg.problem.layout.selection import ends_within
from pwg.subcell.jump_search import dense_values, jumps_within, min_jump

_MAX_LINES = 256
"""The most lines that one formula gets along an axis. A finer pattern is left to refinement."""
_MAX_LISTED = 6
"""The most lines that a note lists."""
_MAX_GRADING_STEPS = 8
"""The most lines that grading adds on each side of a vertex."""
_MAX_GRADING_CELLS = 2000
"""Grading towards vertices is skipped if it would add more than about this many cells."""
_JUNCTION_GRADING = 1.1
"""The finest cell at a junction, as a multiple of the shortest side there. Empirical."""
_EDGE_GRADING = 3e-3
"""The finest cell at a leading edge, as a fraction of the thinnest row there. Empirical."""


def box_for_conditions(case: Case, box: BaseMesh, findings: Findings) -> BaseMesh:
    """Return the box with a grid line at each end of a `where`, or `box` if it needs none."""
    old, found = grid_lines(box), [[np.zeros(0)], [np.zeros(0)]]
    for condition in case.boundaries.values():
        if condition.where:
            sides, ends = ends_within(box, candidate_sides(box, condition), condition.where)
            for axis in (0, 1):
                found[axis].append(ends[axis, sides.chord[axis] != 0])
    new = []
    for lines, parts in zip(old, found):
        # The search errs in the last digits, so rounding recovers a value such as 0.3.
        digits = 12 - int(np.ceil(np.log10(np.ptp(lines))))
        wanted = np.unique(np.concatenate(parts).round(digits))
        new.append(_merged(lines, wanted[:_MAX_LINES], 2 * 10.0**-digits))
    if not (added := _describe_new_lines(old, new)):
        return box
    findings.note(f"Grid lines were added where a boundary condition ends: {added}.")
    return box_mesh(*new)


def box_for_regions(case: Case, box: BaseMesh, findings: Findings) -> BaseMesh:
    """Return the box with grid lines along the borders of its regions, and along its lines."""
    old = grid_lines(box)
    length = float(max(np.ptp(each) for each in old))
    graphs = [each.formula for each in case.region_choices.values() if each.formula]
    borders = _jumps_of_switches(graphs, old, length)
    new = []
    for axis, lines in enumerate(old):
        # The search errs in the last digits, so rounding recovers a value such as 0.3.
        wanted = borders[axis].round(14 - int(np.ceil(np.log10(np.abs(lines).max()))))
        for line in case.lines.values():
            if line.start[0] == line.end[0] or line.start[1] == line.end[1]:
                wanted = np.append(wanted, [line.start[axis], line.end[axis]])
        new.append(_merged(lines, wanted, RESOLUTION * length + 1e-14 * np.abs(lines).max()))
    if not (added := _describe_new_lines(old, new)):
        return box
    findings.note(f"Grid lines were added for the regions and the lines of the case: {added}.")
    return box_mesh(*new)


def _jumps_of_switches(graphs: list[Node], lines: list[Floats], length: float) -> list[Floats]:
    """Return the x, and the y, at which formulas may jump along a whole grid line of a box."""
    switches, found = [node for node in in_order(graphs) if node.operation in SWITCHES], []
    for axis, other in enumerate((Y, X)):
        # Only a switch that depends on one coordinate alone jumps along a grid line.
        own = [node for node in switches if other not in in_order([node])]
        found.append(np.concatenate([[], *(_jumps_along(axis, n, lines, length) for n in own)]))
    return found


def fit_grid_lines(layout: Layout, length: float, findings: Findings) -> Layout:
    """Return a box's layout with grid lines where formulas jump, or `layout` if it has them."""
    data = data_of(layout)
    graphs = [datum.graph for datum in data if datum.support.ndim == 1 and datum.graph]
    inside = _jumps_of_switches(graphs, grid_lines(layout.mesh), length)
    on_walls = _jumps_on_walls(layout, [each for each in data if each.support.ndim == 2], length)
    for wanted, cause in ((inside, "the equation jumps"), (on_walls, "the boundary data jump")):
        old = grid_lines(layout.mesh)
        layout = with_grid_lines(layout, wanted, length)
        if added := _describe_new_lines(old, grid_lines(layout.mesh)):
            findings.note(f"Grid lines were added where {cause}: {added}.")
    # `old` and `added` now refer to the boundary data, whose jumps make new junctions.
    if not added:
        return layout
    is_new = np.any([~np.isin(at, lines) for at, lines in zip(layout.mesh.vertices.T, old)], axis=0)
    return grade_towards_junctions(layout, among=is_new)


def with_grid_lines(layout: Layout, wanted: list[Floats], length: float) -> Layout:
    """Return the layout of a box with more lines along x and y, if it lacks them and has room."""
    old = grid_lines(layout.mesh)
    new = [
        _merged(lines, more, RESOLUTION * length + 1e-14 * np.abs(lines).max())
        for lines, more in zip(old, wanted)
    ]
    return layout.on(cut_box(layout.mesh, new)) if _describe_new_lines(old, new) else layout


def grade_towards_junctions(layout: Layout, among: Flags | bool = True) -> Layout:
    """Return the layout of a box, with lines that make the thin cells at each junction square.

    A split keeps a cell's shape, so a singularity in a long thin cell would cost thousands.
    `among` says, for each vertex, whether a junction there counts.
    """
    return _graded(layout, find_corners(layout).is_junction & among, _JUNCTION_GRADING)


def grade_towards_leading_edges(layout: Layout, jumps: Floats) -> Layout:
    """Return the layout of a box, graded towards Dirichlet data that are singular but do not jump.

    The layer that starts at such a point is thinner than any row of cells, for some way along it.
    `jumps` are the points at which the data do jump, [2, jump].
    """
    vertices = layout.mesh.vertices
    is_leading_edge = find_corners(layout).has_steep_values
    near = 1e3 * RESOLUTION * np.ptp(vertices)
    if is_leading_edge.any():
        for jump in jumps.T:
            is_leading_edge = is_leading_edge & (np.abs(vertices - jump).max(axis=1) > near)
    return _graded(layout, is_leading_edge, _EDGE_GRADING)


def _graded(layout: Layout, is_chosen: Flags, finest: float) -> Layout:
    """Add grid lines at 1/4, 1/16, ... of the way across the cells at the chosen vertices.

    The lines come no nearer to a vertex than `finest` times the shortest side there.
    """
    mesh = layout.mesh
    cell, corner = np.nonzero(is_chosen[mesh.cells])
    start = mesh.vertices[mesh.cells[cell, corner]].T
    diagonal = mesh.vertices[mesh.cells[cell, (corner + 2) % 4]].T - start
    steps = diagonal[..., None] / 4.0 ** np.arange(1, _MAX_GRADING_STEPS + 1)
    vertex, shortest = mesh.cells[cell, corner], np.full(len(mesh.vertices), np.inf)
    np.minimum.at(shortest, vertex, np.abs(diagonal).min(axis=0))
    is_wanted = np.abs(steps) > finest * shortest[vertex, None]
    new = [
        _merged(lines, (at[:, None] + step)[wanted], 1e-12 * np.abs(lines).max())
        for lines, at, step, wanted in zip(grid_lines(mesh), start, steps, is_wanted)
    ]
    max_cells = min(len(mesh.cells) + _MAX_GRADING_CELLS, MAX_BASE_CELLS)
    is_affordable = len(new[0]) * len(new[1]) < max_cells
    return layout.on(cut_box(mesh, new)) if is_wanted.any() and is_affordable else layout


def _describe_new_lines(old: list[Floats], new: list[Floats]) -> str:
    """Return the new lines in words, or "" if there are none or they would make too many cells."""
    added = [
        f"{name} = {at:.9g}"
        for name, before, after in zip("xy", old, new)
        for at in np.setdiff1d(after, before)
    ]
    if len(new[0]) * len(new[1]) > MAX_BASE_CELLS:
        return ""
    more = f" and {len(added) - _MAX_LISTED} more" if len(added) > _MAX_LISTED else ""
    return ", ".join(added[:_MAX_LISTED]) + more


def _jumps_on_walls(layout: Layout, data: list[Datum], length: float) -> list[Floats]:
    """Return the x, and the y, at which boundary data jump within the sides of a box."""
    found = [[np.zeros(0)], [np.zeros(0)]]
    for datum in data:
        sides = Sides.flagged(layout.mesh, datum.support)
        least = min_jump(dense_values(datum.field, sides, length))
        sides, parameters, _ = jumps_within(datum.field, sides, length, least)
        if 0 < len(sides) <= _MAX_LINES:
            for axis in (0, 1):
                found[axis].append(sides.points(parameters[None])[axis, 0, sides.chord[axis] != 0])
    return [np.concatenate(each) for each in found]


def _jumps_along(axis: int, switch: Node, lines: list[Floats], length: float) -> Floats:
    """Return the x, or the y, at which a formula of that coordinate alone jumps within a box."""
    outline = box_mesh(*(each[[0, -1]] for each in lines))
    side = Sides(outline, np.zeros(1, int), np.array([axis]))
    # A formula may be undefined in the regions that do not use it.
    is_finite = apply("<", apply("abs", switch), np.inf)
    field = FormulaField("", apply("where", is_finite, switch, 0))
    least = min_jump(dense_values(field, side, length))
    sides, parameters, _ = jumps_within(field, side, length, least)
    return sides.points(parameters[None])[axis, 0] if len(sides) <= _MAX_LINES else np.zeros(0)


def _merged(lines: Floats, wanted: Floats, resolution: float) -> Floats:
    """Add the `wanted` lines that lie inside `lines` and over `resolution` from any other."""
    wanted = np.sort(wanted)
    wanted = wanted[np.diff(wanted, prepend=-np.inf) > resolution]
    after = np.searchsorted(lines, wanted).clip(1, len(lines) - 1)
    is_apart = np.minimum(lines[after] - wanted, wanted - lines[after - 1]) > resolution
    return np.union1d(lines, wanted[is_apart])
