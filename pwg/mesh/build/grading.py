"""Grades a base mesh geometrically towards walls, with rows of anisotropic cells.

`widths`, [cell, 4], holds the width of the boundary layer along each side, and infinity where there
is none. `_LOG_CUT_DISTANCES` defines the standard rows, and `stride` is the number of standard rows
that one actual row spans. A cell's sides are numbered anticlockwise: bottom, right, top, left.
"""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.build.box import box_mesh, cell_indices, grid_lines
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.build.wall_segments import find_walls
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.periodicity import rejoined
from pwg.mesh.geometry.sides import Sides

_LOG_CUT_DISTANCES = np.log1p(
    [0, 0.5, 1.2, 2.1, 3.3, 5, 7.5, 11, 17, 26, 40, 64, 112, 224, *512 * 3.0 ** np.arange(30)]
)
"""The standard rows, as log(1 + d) for each cut's distance d from the wall in layer widths.

Empirical. A cut here costs one row of cells, whereas a split by the forest also halves the cells
along the wall. So the cuts stay close together out to many layer widths, since a layer may be much
wider in places than its given width.
"""
_MAX_RING_SIZE = 5.3
"""Rings are cut around a vertex until its edges are at most this many layer widths long.

A ring is the band of cells left by halving every edge that leaves the vertex. The limit is
empirical. It is not a round number, so that round-off cannot decide a tie.
"""

_STRIDE_PER_DEGREE = 0.15
"""The growth of the stride with each polynomial degree above 3. Empirical."""


def row_stride(degree: int, relative_tolerance: float | None) -> float:
    """Return the number of standard rows that one row should span, which is at least 1.

    A higher degree takes taller rows. They leave a relative error of about 3 (stride/10)^degree in
    an exponential layer, and the stride is limited so that this is a tenth of the tolerance.
    """
    tallest = 10 * (relative_tolerance / 30) ** (1 / degree) if relative_tolerance else np.inf
    return max(min(1 + _STRIDE_PER_DEGREE * (degree - 3), tallest), 1.0)


def row_distances(reach: float, stride: float) -> Floats:
    """Return the distances of the cuts out to `reach`, innermost first, all in layer widths."""
    row_count = float(_standard_rows(np.array(reach)))
    return _distance_of_rows(np.linspace(0, row_count, max(round(row_count / stride), 1) + 1)[1:])


def grade_box(mesh: BaseMesh, widths: Floats, stride: float = 1.0) -> Subdivision:
    """Grade a box mesh by adding grid lines, so that its cells stay rectangles."""
    graded = []
    for axis, lines in enumerate(grid_lines(mesh)):
        # These are the thinnest layers at the lower and at the upper end of each interval.
        lower_widths, upper_widths = np.full((2, len(lines) - 1), np.inf)
        interval = np.searchsorted(lines, mesh.vertices[mesh.cells[:, 0], axis])
        # The ends are the left and right sides along x, and the bottom and top sides along y.
        lower_side, upper_side = ((3, 1), (0, 2))[axis]
        np.minimum.at(lower_widths, interval, widths[:, lower_side])
        np.minimum.at(upper_widths, interval, widths[:, upper_side])
        graded.append(_graded_lines(lines, lower_widths, upper_widths, stride))
    return cut_box(mesh, graded)


def cut_box(mesh: BaseMesh, new: Sequence[Floats]) -> Subdivision:
    """Return the box `mesh` cut along the grid lines `new`, which must include its own."""
    old = grid_lines(mesh)
    indices = cell_indices(len(new[0]) - 1, len(new[1]) - 1)
    column, row = (np.searchsorted(a, b[i], "right") - 1 for a, b, i in zip(old, new, indices))
    number = np.empty((len(old[0]) - 1, len(old[1]) - 1), int)
    number[cell_indices(*number.shape)] = np.arange(number.size)
    parent = number[column, row]
    x_is_old, y_is_old = np.isin(new[0], old[0]), np.isin(new[1], old[1])
    i, j = indices
    is_old = np.stack([y_is_old[j], x_is_old[i + 1], y_is_old[j + 1], x_is_old[i]], axis=1)
    # A side on an old grid line is part of its parent's side, whose index is 4 × cell + side.
    parent_side = np.where(is_old, 4 * parent[:, None] + np.arange(4), -1)
    box = rejoined(box_mesh(*new), mesh, parent_side)
    return Subdivision(box, parent, parent_side).with_groups(mesh)


def grade(mesh: BaseMesh, widths: Floats, stride: float = 1.0) -> Subdivision:
    """Grade any mesh by cutting rows off the cells at its walls, the outermost row first."""
    walls = find_walls(mesh, widths)
    graded = _separate_walls(mesh, walls.number >= 0)
    graded = _cut_rings(graded, walls.ring_vertices, walls.ring_widths)
    # Walls that meet are graded in different stages, so that their rows cross as on a box.
    for stage in range(walls.stage.max() + 1):
        wall = np.where(walls.stage == stage, walls.number, -1)
        graded = _cut_rows(graded, wall, widths, stride)
    return graded.in_order_of_cutting().with_groups(mesh)


def cut_row(walls: Sides, fractions: Floats, known: Floats | None = None) -> Subdivision:
    """Cut off one row of cells along `walls`.

    The edges that leave each wall side are cut at `fractions` of their length, [end, side]. That
    gives all edges at a vertex the same fraction. `known`, [end, cell, 4], can set another for a
    single side of a cell, measured from its start (end 0) or its end (1). Entries of 0 are ignored.
    """
    mesh = walls.mesh
    vertices = np.array([walls.vertex(0), walls.vertex(1)])
    cuts = _cuts_around(mesh, vertices, fractions, known)
    return Subdivision.of(mesh).cut(cuts).in_order_of_cutting().with_groups(mesh)


def cells_in_rows(mesh: BaseMesh, widths: Floats) -> int:
    """Return an estimate of the number of cells that grading would add."""
    _, heights = _heights(Subdivision.of(mesh), widths, np.isfinite(widths))
    return int(_standard_rows(heights[0]).sum())


def _cut_rings(graded: Subdivision, vertices: Integers, widths: Floats) -> Subdivision:
    """Halve the edges that leave the given vertices, until they are a few layer widths long."""
    sides = Sides.every(graded.mesh)
    longest = np.zeros(len(graded.mesh.vertices))
    for end in (0, 1):
        np.maximum.at(longest, sides.vertex(end), sides.length)
    sizes = longest[vertices] / widths
    while (is_too_large := sizes > _MAX_RING_SIZE).any():
        graded = _cut_around(graded, vertices[is_too_large], np.full(is_too_large.sum(), 0.5))
        sizes /= 2
    return graded


def _cut_rows(graded: Subdivision, wall: Integers, widths: Floats, stride: float) -> Subdivision:
    """Cut the rows along some walls. `wall` is the wall of each old side, [cell, 4], or -1.

    Each row runs the whole length of its wall, because a conforming mesh needs extra, distorted
    cells to close off a row that ends.
    """
    sides, heights = _heights(graded, widths, wall >= 0)
    most_rows = np.zeros(wall.max() + 1)
    number = graded.inherit(wall, -1)[sides.cell, sides.side]
    np.maximum.at(most_rows, number, _standard_rows(heights).max(axis=0))
    rows = np.where(wall < 0, 0, (most_rows / stride).round().astype(int)[wall])
    for remaining in range(rows.max(), 1, -1):
        sides, heights = _heights(graded, widths, rows >= remaining)
        fractions = (
            _distance_of_rows(_standard_rows(heights) * (remaining - 1) / remaining) / heights
        )
        graded = _cut_around(graded, np.array([sides.vertex(0), sides.vertex(1)]), fractions)
    return graded


def _heights(graded: Subdivision, widths: Floats, chosen: Flags) -> tuple[Sides, Floats]:
    """Return the current parts of the chosen old sides, and the heights of their cells.

    The heights are in layer widths, at both ends of each side, [2, side].
    """
    flags = graded.inherit(chosen, False)
    sides = Sides.flagged(graded.mesh, flags)
    return sides, sides.heights() / graded.inherit(widths, np.inf)[flags]


def _standard_rows(distance: Floats) -> Floats:
    """Return the fractional number of standard rows within a distance, given in layer widths."""
    return np.interp(np.log1p(distance), _LOG_CUT_DISTANCES, np.arange(len(_LOG_CUT_DISTANCES)))


def _distance_of_rows(row_count: Floats) -> Floats:
    """Return the distance, in layer widths, that a fractional number of standard rows covers."""
    return np.expm1(np.interp(row_count, np.arange(len(_LOG_CUT_DISTANCES)), _LOG_CUT_DISTANCES))


def _graded_lines(
    lines: Floats, lower_widths: Floats, upper_widths: Floats, stride: float
) -> Floats:
    """Return the grid lines of one axis, with those of the rows added.

    `lower_widths` and `upper_widths` hold the layer widths at the two ends of each interval.
    """
    added = []
    for index in np.flatnonzero(np.isfinite(lower_widths) | np.isfinite(upper_widths)):
        ends = lines[index : index + 2]
        widths = lower_widths[index], upper_widths[index]
        # Rows reach to the middle if both ends have a layer, or else to the other end.
        limits = 2 * [ends.mean()] if np.isfinite(widths).all() else ends[::-1]
        added.append(np.array(limits))
        for wall, limit, width in zip(ends, limits, widths):
            row_count = float(_standard_rows(abs(limit - wall) / width))
            cuts = np.linspace(0, row_count, round(row_count / stride), endpoint=False)[1:]
            distances = _distance_of_rows(cuts)
            added.append(wall + np.sign(limit - wall) * width * distances)
    return np.unique(np.concatenate([lines, *added]))


def _cut_around(graded: Subdivision, vertices: Integers, fractions: Floats) -> Subdivision:
    """Cut the edges that leave some vertices, at the least fraction given for each vertex."""
    return graded.cut(_cuts_around(graded.mesh, vertices, fractions))


def _cuts_around(
    mesh: BaseMesh, vertices: Integers, fractions: Floats, known: Floats | None = None
) -> Floats:
    """Return the parameters for `Subdivision.cut` that cut the edges leaving some vertices.

    The result, [cell, 4], is the position of the cut along each side, from 0 to 1 anticlockwise, or
    0 for no cut. An edge between two such vertices is not cut. `known` is as in `cut_row`.
    """
    # A fraction of 1 stands for a vertex that is not chosen.
    at_vertex = np.ones(len(mesh.vertices))
    np.minimum.at(at_vertex, vertices if mesh.joined is None else mesh.joined[vertices], fractions)
    start = at_vertex[mesh.topology]
    ends = np.array([start, np.roll(start, -1, axis=1)])
    start, end = ends if known is None else np.where((ends < 1) & (known > 0), known, ends)
    return np.where(start < 1, start * (end == 1), 1 - end)


def _separate_walls(mesh: BaseMesh, is_wall: Flags) -> Subdivision:
    """Halve the cells that reach from wall to wall, and their whole rows, for conformity."""
    at_start = np.isin(mesh.topology, mesh.topology[is_wall | np.roll(is_wall, 1, axis=1)])
    # `across` holds the facing side of the neighbour, as 4 × cell + side, or -1 on the boundary.
    is_along = is_wall | (is_wall.ravel()[mesh.across] & (mesh.across >= 0))
    # A bridge is a side that has both ends on walls, but does not lie along one.
    is_bridge = at_start & np.roll(at_start, -1, axis=1) & ~is_along
    # A cell with walls on all four sides is halved in both directions.
    is_bridge |= is_along.all(axis=1, keepdims=True)
    if not is_bridge.any():
        return Subdivision.of(mesh)
    return Subdivision.of(mesh).cut(0.5 * rows_through(mesh, is_bridge))


def rows_through(mesh: BaseMesh, flags: Flags) -> Flags:
    """Return all the sides, [cell, 4], that must be halved if the flagged ones are."""
    # Opposite sides of a cell are in one row, which continues in the neighbours. So cell c
    # starts with the rows 2c and 2c + 1, and rows that share an edge are then joined.
    number = np.arange(mesh.cells.size).reshape(-1, 4)
    row_of_side = number // 4 * 2 + number % 2
    is_inner = mesh.across >= 0
    links = row_of_side[is_inner], row_of_side.ravel()[mesh.across[is_inner]]
    row = components(2 * len(mesh.cells), *links)[row_of_side]
    return np.isin(row, row[flags])
