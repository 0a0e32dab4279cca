"""Grades a base mesh geometrically towards walls.

`widths`, [cell, 4], holds the width of the layer along each side, and infinity where there is none.
"""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.base import BaseMesh
from pwg.mesh.box import box_mesh, cell_indices
from pwg.mesh.cutting import Subdivision
from pwg.mesh.graphs import components
from pwg.mesh.sides import Sides

_RUNGS = np.append([1.0, 2.0, 4.0, 8.0], 16 * 4.0 ** np.arange(24))
"""The distances of the cuts from a wall, in widths. They are closest where the layer lives."""
_CORNER_RUNGS = 4 * 4.0 ** np.arange(24)
_LARGEST_SHARE = (5**0.5 - 1) / 2
"""Of a cell, that a cut may take off. No round number, lest round-off decide a tie."""
_CORNER_COSINE = 0.6
_ENDS = np.array([[0.0], [1.0]])


def grade_box(grid: Sequence[Sequence[float]], mesh: BaseMesh, widths: Floats) -> Subdivision:
    """Add grid lines to the box `mesh`, so that its cells stay rectangles."""
    bottom, right, top, left = widths.min(axis=0)
    old = [np.array(lines) for lines in grid]
    new = [_graded_lines(old[0], left, right), _graded_lines(old[1], bottom, top)]
    indices = cell_indices(len(new[0]) - 1, len(new[1]) - 1)
    column, row = (np.searchsorted(a, b[i], "right") - 1 for a, b, i in zip(old, new, indices))
    number = np.empty((len(old[0]) - 1, len(old[1]) - 1), int)
    number[cell_indices(*number.shape)] = np.arange(number.size)
    parent = number[column, row]
    x_is_old, y_is_old = np.isin(new[0], old[0]), np.isin(new[1], old[1])
    i, j = indices
    is_old = np.stack([y_is_old[j], x_is_old[i + 1], y_is_old[j + 1], x_is_old[i]], axis=1)
    parent_side = np.where(is_old, 4 * parent[:, None] + np.arange(4), -1)
    return Subdivision(box_mesh(*new), parent, parent_side).with_groups(mesh)


def grade(mesh: BaseMesh, widths: Floats) -> Subdivision:
    """Cut the cells of any mesh, from the outermost rung inwards, each wall at its own pace."""
    graded = _part_walls(mesh, np.isfinite(widths))
    graded = _grade_corners(graded, graded.inherit(widths, np.inf))
    for rung in _RUNGS[::-1]:
        here = graded.inherit(widths, np.inf)
        walls = Sides.flagged(graded.mesh, np.isfinite(here))
        ends = np.array([walls.vertex(0), walls.vertex(1)])
        graded = _cut_round(graded, ends, rung * here[np.isfinite(here)] / walls.heights())
    return graded.with_groups(mesh)


def _graded_lines(lines: Floats, first_width: float, last_width: float) -> Floats:
    if len(lines) == 2 and np.isfinite([first_width, last_width]).all():
        lines = np.linspace(lines[0], lines[1], 3)
    first, last = first_width * _RUNGS, last_width * _RUNGS
    first = lines[0] + first[first < _LARGEST_SHARE * (lines[1] - lines[0])]
    last = lines[-1] - last[last < _LARGEST_SHARE * (lines[-1] - lines[-2])]
    return np.sort(np.concatenate([lines, first, last]))


def _cut_round(graded: Subdivision, vertices: Integers, shares: Floats) -> Subdivision:
    """Cut the edges that leave some vertices, each at the least of that vertex's shares."""
    is_due = shares < _LARGEST_SHARE
    if not is_due.any():
        return graded
    share = np.ones(len(graded.mesh.vertices))
    np.minimum.at(share, vertices[is_due], shares[is_due])
    start = share[graded.mesh.cells]
    end = np.roll(start, -1, axis=1)
    return graded.cut(np.where(start < 1, start * (end == 1), 1 - end))


def _grade_corners(graded: Subdivision, here: Floats) -> Subdivision:
    """Ring the corners at which two layers meet, for there each varies fast along its wall."""
    mesh = graded.mesh
    walls = Sides.flagged(mesh, np.isfinite(here) & (mesh.across < 0))
    corners, after, before = np.intersect1d(walls.vertex(0), walls.vertex(1), return_indices=True)
    normals, width = walls.normals(_ENDS), here[walls.cell, walls.side]
    is_sharp = (normals[:, 0, after] * normals[:, 1, before]).sum(axis=0) < _CORNER_COSINE
    depth = np.maximum(width[after], width[before])[is_sharp]
    size = np.maximum(walls.length[after], walls.length[before])[is_sharp]
    for rung in _CORNER_RUNGS[::-1]:
        shares = rung * depth / size
        graded = _cut_round(graded, corners[is_sharp], shares)
        size = np.where(shares < _LARGEST_SHARE, rung * depth, size)
    return graded


def _part_walls(mesh: BaseMesh, is_wall: Flags) -> Subdivision:
    """Halve the cells that reach from wall to wall, and the rows of cells that they are in."""
    touches = np.zeros(len(mesh.vertices), bool)
    touches[mesh.cells[is_wall | np.roll(is_wall, 1, axis=1)]] = True
    at_start = touches[mesh.cells]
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
