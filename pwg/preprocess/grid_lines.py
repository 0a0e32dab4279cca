"""Adds grid lines to a box: where a condition ends or a formula jumps, and beside junctions.

Within a cell a jump converges so slowly that a thin strip of another material stays out of reach.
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
from pwg.problem.layout.layout import Layout, offered_sides
from pwg.problem.layout.selection import ends_within
from pwg.subcell.jump_search import dense_values, jumps_within, least_jump

_MOST_LINES = 256
"""Of one switch. More are a fine pattern, which is left to the refinement."""
_MOST_NAMED, _MOST_COLUMNS = 6, 8
_EDGE_GRADING = 3e-3
"""The finest cell at a leading edge, as a fraction of the thinnest row there. Empirical."""


def box_for_conditions(case: Case, box: BaseMesh, findings: Findings) -> BaseMesh:
    """The box with a line at each end of a `where`, or else `box` itself."""
    old, found = grid_lines(box), [[np.zeros(0)], [np.zeros(0)]]
    for condition in case.boundaries.values():
        if condition.where:
            sides, ends = ends_within(box, offered_sides(box, condition), condition.where)
            for axis in (0, 1):
                found[axis].append(ends[axis, sides.chord[axis] != 0])
    new = []
    for lines, parts in zip(old, found):
        # The search is off in the last digits, and 0.3 should be 0.3.
        digits = 12 - int(np.ceil(np.log10(np.ptp(lines))))
        wanted = np.unique(np.concatenate(parts).round(digits))
        new.append(_merged(lines, wanted[:_MOST_LINES], 2 * 10.0**-digits))
    if not (added := _added(old, new)):
        return box
    findings.note(f"Grid lines were added where a boundary condition ends: {added}.")
    return box_mesh(*new)


def fit_grid_lines(layout: Layout, length: float, findings: Findings) -> Layout:
    """The layout of a box, with the lines that it lacks."""
    data = data_of(layout)
    graphs = [datum.graph for datum in data if datum.support.ndim == 1 and datum.graph]
    switches = [node for node in in_order(graphs) if node.operation in SWITCHES]
    old, inside = grid_lines(layout.mesh), []
    for axis, other in enumerate((Y, X)):
        own = [node for node in switches if other not in in_order([node])]
        inside.append(
            np.concatenate([[], *(_jumps_along(axis, node, old, length) for node in own)])
        )
    on_walls = _jumps_on_walls(layout, [each for each in data if each.support.ndim == 2], length)
    for wanted, cause in ((inside, "the equation jumps"), (on_walls, "the boundary data jump")):
        old, layout = grid_lines(layout.mesh), with_grid_lines(layout, wanted, length)
        if added := _added(old, grid_lines(layout.mesh)):
            findings.note(f"Grid lines were added where {cause}: {added}.")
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
    return layout.on(cut_box(layout.mesh, new)) if _added(old, new) else layout


def grade_towards_junctions(layout: Layout, among: Flags | bool = True) -> Layout:
    """Return the layout of a box, with lines that make the thin cells at each junction square.

    A split keeps a cell's shape, so a singularity in a long thin cell would cost thousands.
    `among` says, for each vertex, whether a junction there counts.
    """
    return _graded(layout, find_corners(layout).is_junction & among, 1.1)


def grade_towards_leading_edges(layout: Layout, jumps: Floats) -> Layout:
    """Return the layout of a box, graded towards Dirichlet data that are singular but do not jump.

    The layer that starts at such a point is thinner than any row of cells, for some way along it.
    `jumps` are the points at which the data do jump, [2, jump].
    """
    vertices, is_edge = layout.mesh.vertices, find_corners(layout).has_steep_values
    near = 1e3 * RESOLUTION * np.ptp(vertices)
    for jump in jumps.T if is_edge.any() else ():
        is_edge = is_edge & (np.abs(vertices - jump).max(axis=1) > near)
    return _graded(layout, is_edge, _EDGE_GRADING)


def _graded(layout: Layout, is_chosen: Flags, finest: float) -> Layout:
    """Quarter the cells at chosen vertices, down to `finest` times the shortest side there."""
    mesh = layout.mesh
    cell, corner = np.nonzero(is_chosen[mesh.cells])
    start = mesh.vertices[mesh.cells[cell, corner]].T
    reach = mesh.vertices[mesh.cells[cell, (corner + 2) % 4]].T - start
    steps = reach[..., None] / 4.0 ** np.arange(1, _MOST_COLUMNS + 1)
    vertex, shortest = mesh.cells[cell, corner], np.full(len(mesh.vertices), np.inf)
    np.minimum.at(shortest, vertex, np.abs(reach).min(axis=0))
    is_wanted = np.abs(steps) > finest * shortest[vertex, None]
    new = [
        _merged(lines, (at[:, None] + step)[wanted], 1e-12 * np.abs(lines).max())
        for lines, at, step, wanted in zip(grid_lines(mesh), start, steps, is_wanted)
    ]
    is_affordable = len(new[0]) * len(new[1]) < min(len(mesh.cells) + 2000, MAX_BASE_CELLS)
    return layout.on(cut_box(mesh, new)) if is_wanted.any() and is_affordable else layout


def _added(old: list[Floats], new: list[Floats]) -> str:
    """The new lines in words. Empty if there are none, or if they make too many cells."""
    added = [
        f"{name} = {at:.9g}" for name, a, b in zip("xy", old, new) for at in np.setdiff1d(b, a)
    ]
    if len(new[0]) * len(new[1]) > MAX_BASE_CELLS:
        return ""
    more = f" and {len(added) - _MOST_NAMED} more" if len(added) > _MOST_NAMED else ""
    return ", ".join(added[:_MOST_NAMED]) + more


def _jumps_on_walls(layout: Layout, data: list[Datum], length: float) -> list[Floats]:
    """Return the x, and the y, at which boundary data jump within the sides of a box."""
    found = [[np.zeros(0)], [np.zeros(0)]]
    for datum in data:
        sides = Sides.flagged(layout.mesh, datum.support)
        least = least_jump(dense_values(datum.field, sides, length))
        sides, shares, _ = jumps_within(datum.field, sides, length, least)
        for axis in (0, 1) if 0 < len(sides) <= _MOST_LINES else ():
            found[axis].append(sides.points(shares[None])[axis, 0, sides.chord[axis] != 0])
    return [np.concatenate(each) for each in found]


def _jumps_along(axis: int, switch: Node, lines: list[Floats], length: float) -> Floats:
    """Return the x, or the y, at which a formula of that coordinate alone jumps within a box."""
    outline = box_mesh(*(each[[0, -1]] for each in lines))
    side = Sides(outline, np.zeros(1, int), np.array([axis]))
    # A formula may be undefined in the regions that do not use it.
    field = FormulaField("", apply("where", apply("<", apply("abs", switch), np.inf), switch, 0))
    least = least_jump(dense_values(field, side, length))
    sides, shares, _ = jumps_within(field, side, length, least)
    return sides.points(shares[None])[axis, 0] if len(sides) <= _MOST_LINES else np.zeros(0)


def _merged(lines: Floats, wanted: Floats, resolution: float) -> Floats:
    wanted = np.sort(wanted)
    wanted = wanted[np.diff(wanted, prepend=-np.inf) > resolution]
    after = np.searchsorted(lines, wanted).clip(1, len(lines) - 1)
    is_apart = np.minimum(lines[after] - wanted, wanted - lines[after - 1]) > resolution
    return np.union1d(lines, wanted[is_apart])
