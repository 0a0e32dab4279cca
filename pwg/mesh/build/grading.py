"""Anisotropic cells: grades a base mesh geometrically towards walls.

`widths`, [cell, 4], holds the width of the layer along each side, and infinity where there is none.
`stride` is the number of the ladder's rungs that one row spans.
"""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.build.box import box_mesh, cell_indices, grid_lines
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.build.wall_segments import find_walls
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides

_LADDER = np.log1p(
    [0, 0.5, 1.2, 2.1, 3.3, 5, 7.5, 11, 17, 26, 40, 64, 112, 224, *512 * 3.0 ** np.arange(30)]
)
"""log(1 + d) for the wanted distances d of the cuts from a wall, in widths.

A cut here costs one row of cells, where a split by the forest also halves the cells along the wall.
So the rungs stay close as far out as the wider parts of a layer may reach.
"""
_KNOT_SIZE = 5.3
"""In widths. No round number, lest round-off decide a tie."""


def row_stride(degree: int, relative_tolerance: float | None) -> float:
    """A higher degree takes taller rows, as long as those alone would still meet the tolerance.

    They leave a relative error of about 3 (stride/10)^degree in an exponential layer.
    """
    tallest = 10 * (relative_tolerance / 30) ** (1 / degree) if relative_tolerance else np.inf
    return max(min(1 + 0.15 * (degree - 3), tallest), 1.0)


def grade_box(mesh: BaseMesh, widths: Floats, stride: float = 1.0) -> Subdivision:
    """Add grid lines to the box `mesh`, so that its cells stay rectangles."""
    graded = []
    for axis, lines in enumerate(grid_lines(mesh)):
        # The least width ahead of each line and behind it.
        ahead, behind = np.full((2, len(lines) - 1), np.inf)
        interval = np.searchsorted(lines, mesh.vertices[mesh.cells[:, 0], axis])
        np.minimum.at(ahead, interval, widths[:, (3, 0)[axis]])
        np.minimum.at(behind, interval, widths[:, (1, 2)[axis]])
        graded.append(_graded_lines(lines, ahead, behind, stride))
    return cut_box(mesh, graded)


def cut_box(mesh: BaseMesh, new: Sequence[Floats]) -> Subdivision:
    """The box `mesh` with the grid lines `new`, which include its own."""
    old, indices = grid_lines(mesh), cell_indices(len(new[0]) - 1, len(new[1]) - 1)
    column, row = (np.searchsorted(a, b[i], "right") - 1 for a, b, i in zip(old, new, indices))
    number = np.empty((len(old[0]) - 1, len(old[1]) - 1), int)
    number[cell_indices(*number.shape)] = np.arange(number.size)
    parent = number[column, row]
    x_is_old, y_is_old = np.isin(new[0], old[0]), np.isin(new[1], old[1])
    i, j = indices
    is_old = np.stack([y_is_old[j], x_is_old[i + 1], y_is_old[j + 1], x_is_old[i]], axis=1)
    parent_side = np.where(is_old, 4 * parent[:, None] + np.arange(4), -1)
    return Subdivision(box_mesh(*new), parent, parent_side).with_groups(mesh)


def grade(mesh: BaseMesh, widths: Floats, stride: float = 1.0) -> Subdivision:
    """Cut rows off the cells of any mesh, from the outermost inwards."""
    walls = find_walls(mesh, widths)
    graded = _cut_rings(_part_walls(mesh, walls.number >= 0), walls.knots, walls.knot_widths)
    for turn in range(walls.turn.max() + 1):
        graded = _cut_rows(graded, np.where(walls.turn == turn, walls.number, -1), widths, stride)
    return graded.in_order_of_cutting().with_groups(mesh)


def cut_row(walls: Sides, shares: Floats, known: Floats | None = None) -> Subdivision:
    """Cut one row of cells off along `walls`, at `shares` [end, side] of the edges that leave them.

    `known` [end, cell, 4] gives, where it is not 0, a side's own share from either of its ends.
    """
    mesh, vertices = walls.mesh, np.array([walls.vertex(0), walls.vertex(1)])
    cuts = _shares_round(mesh, vertices, shares, known)
    return Subdivision.of(mesh).cut(cuts).in_order_of_cutting().with_groups(mesh)


def cells_in_rows(mesh: BaseMesh, widths: Floats) -> int:
    """About how many cells grading would add."""
    return int(_rungs(_heights(Subdivision.of(mesh), widths, np.isfinite(widths))[1][0]).sum())


def _cut_rings(graded: Subdivision, knots: Integers, widths: Floats) -> Subdivision:
    """Halve the edges that leave some vertices, until they are a few widths long."""
    sides = Sides.every(graded.mesh)
    longest = np.zeros(len(graded.mesh.vertices))
    for end in (0, 1):
        np.maximum.at(longest, sides.vertex(end), sides.length)
    sizes = longest[knots] / widths
    while (is_due := sizes > _KNOT_SIZE).any():
        graded = _cut_round(graded, knots[is_due], np.full(is_due.sum(), 0.5))
        sizes /= 2
    return graded


def _cut_rows(graded: Subdivision, wall: Integers, widths: Floats, stride: float) -> Subdivision:
    """Each row runs the whole length of its wall, for where one ends it leaves a fan of cells."""
    sides, heights = _heights(graded, widths, wall >= 0)
    most = np.zeros(wall.max() + 1)
    number = graded.inherit(wall, -1)[sides.cell, sides.side]
    np.maximum.at(most, number, _rungs(heights).max(axis=0))
    rows = np.where(wall < 0, 0, (most / stride).round().astype(int)[wall])
    for left in range(rows.max(), 1, -1):
        sides, heights = _heights(graded, widths, rows >= left)
        shares = _distance(_rungs(heights) * (left - 1) / left) / heights
        graded = _cut_round(graded, np.array([sides.vertex(0), sides.vertex(1)]), shares)
    return graded


def _heights(graded: Subdivision, widths: Floats, chosen: Flags) -> tuple[Sides, Floats]:
    """What has become of the chosen sides, and their cells' heights at both ends, in widths."""
    flags = graded.inherit(chosen, False)
    sides = Sides.flagged(graded.mesh, flags)
    return sides, sides.heights() / graded.inherit(widths, np.inf)[flags]


def _rungs(distance: Floats) -> Floats:
    """How far up the ladder a distance is. Between two rungs it is a fraction."""
    return np.interp(np.log1p(distance), _LADDER, np.arange(len(_LADDER)))


def _distance(rungs: Floats) -> Floats:
    return np.expm1(np.interp(rungs, np.arange(len(_LADDER)), _LADDER))


def _graded_lines(lines: Floats, ahead: Floats, behind: Floats, stride: float) -> Floats:
    added = []
    for index in np.flatnonzero(np.isfinite(ahead) | np.isfinite(behind)):
        ends, widths = lines[index : index + 2], (ahead[index], behind[index])
        inners = 2 * [ends.mean()] if np.isfinite(widths).all() else ends[::-1]
        added.append(np.array(inners))
        for wall, inner, width in zip(ends, inners, widths):
            rungs = float(_rungs(abs(inner - wall) / width))
            distances = _distance(np.linspace(0, rungs, round(rungs / stride), endpoint=False)[1:])
            added.append(wall + np.sign(inner - wall) * width * distances)
    return np.unique(np.concatenate([lines, *added]))


def _cut_round(graded: Subdivision, vertices: Integers, shares: Floats) -> Subdivision:
    """Cut the edges that leave some vertices, each at the least of that vertex's shares."""
    return graded.cut(_shares_round(graded.mesh, vertices, shares))


def _shares_round(
    mesh: BaseMesh, vertices: Integers, shares: Floats, known: Floats | None = None
) -> Floats:
    share = np.ones(len(mesh.vertices))
    np.minimum.at(share, vertices, shares)
    start = share[mesh.cells]
    ends = np.array([start, np.roll(start, -1, axis=1)])
    start, end = ends if known is None else np.where((ends < 1) & (known > 0), known, ends)
    return np.where(start < 1, start * (end == 1), 1 - end)


def _part_walls(mesh: BaseMesh, is_wall: Flags) -> Subdivision:
    """Halve the cells that reach from wall to wall, and the rows of cells that they are in."""
    at_start = Sides.flagged(mesh, is_wall).touched_vertices()[mesh.cells]
    is_along = is_wall | (is_wall.ravel()[mesh.across] & (mesh.across >= 0))
    is_bridge = at_start & np.roll(at_start, -1, axis=1) & ~is_along
    is_bridge |= is_along.all(axis=1, keepdims=True)
    if not is_bridge.any():
        return Subdivision.of(mesh)
    # Opposite sides of a cell are in one row, which goes on in the neighbours.
    number = np.arange(mesh.cells.size).reshape(-1, 4)
    row_of_side = number // 4 * 2 + number % 2
    is_inner = mesh.across >= 0
    links = row_of_side[is_inner], row_of_side.ravel()[mesh.across[is_inner]]
    row = components(2 * len(mesh.cells), *links)[row_of_side]
    return Subdivision.of(mesh).cut(np.isin(row, row[is_bridge]) / 2)
