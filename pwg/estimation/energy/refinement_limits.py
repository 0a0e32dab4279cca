"""Where refinement cannot help: at jumps in the data, and at the limits of depth and precision."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.problem.problem import Problem

JUMP_DEPTH = 8
"""The number of splits of the first mesh's cells at a Dirichlet jump or point source. Empirical."""
_ZONE_RADIUS = 0.999
"""The radius of the zone around a singular point, in widths of a fully refined cell.

It is just below 1, so that round-off does not decide on a cell that is exactly one width away.
"""
_MIN_RELATIVE_WIDTH = 2.0**-42
"""The least width of a cell over its coordinates. It leaves ten bits to tell its points apart."""


def near_jumps(
    problem: Problem, cells: Cells, is_selected: Flags | bool = True
) -> tuple[Flags, Flags]:
    """Flag the cells at a jump or a point source, and those of them that are fully refined.

    The energy of u is infinite at a jump in the Dirichlet data and at a point source, so refinement
    stops there. A cell is fully refined `JUMP_DEPTH` levels below the first mesh, or deeper if
    another such point is close. A cell is at the point if it comes within the width of a fully
    refined cell. Outside that zone the energy is finite, so the indicators there converge.

    `problem.singular_points` lists each point once for every base cell that it touches.
    `is_selected` flags the entries of that list that count.
    """
    jumps = problem.singular_points
    # `extra_depth` makes the cells as small as the gap to the next singular point.
    depths = np.minimum(problem.case.mesh.refine + JUMP_DEPTH + jumps.extra_depth, DEEPEST_LEVEL)
    is_near, needs_split = np.zeros((2, len(cells)), dtype=bool)
    firsts, ends = np.searchsorted(cells.base_cell, [jumps.base_cells, jumps.base_cells + 1])
    for pair in np.flatnonzero((ends > firsts) & is_selected):
        own = slice(firsts[pair], ends[pair])
        depth = depths[pair]
        inside = cells[own]
        # Lengths are in the coordinates of the base cell, taken as the unit square.
        width = np.ldexp(1.0, -inside.level)
        point = (jumps.reference[:, pair, None] + 1) / 2
        distance = np.abs((inside.position + 0.5) * width - point).max(axis=0) - width / 2
        touches = distance < _ZONE_RADIUS * 2.0**-depth
        is_near[own] |= touches
        needs_split[own] |= touches & (inside.level < depth)
    return is_near, is_near & ~needs_split


def unrefinable(problem: Problem, cells: Cells, widths: Floats) -> Flags:
    """Flag the cells at p4est's last level, or too thin for double precision if they were split."""
    return splits_left(problem, cells, widths) < 1


def splits_left(problem: Problem, cells: Cells, widths: Floats) -> Floats:
    """Return how often each cell can still be split. `widths` holds each cell's least width."""
    mesh = problem.mesh
    largest_coordinate = np.abs(mesh.vertices).max(axis=1)[mesh.cells].max(axis=1)[cells.base_cell]
    within_precision = np.floor(np.log2(widths / (_MIN_RELATIVE_WIDTH * largest_coordinate)))
    return np.minimum(DEEPEST_LEVEL - cells.level, within_precision)
