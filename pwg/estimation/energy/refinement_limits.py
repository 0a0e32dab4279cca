"""Where refinement cannot help: at jumps in the data, and at the limits of depth and precision."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.problem.problem import Problem

JUMP_DEPTH = 8
"""How often the first mesh's cells are split at a jump."""
_THINNEST = 2.0**-42
"""Relative to its coordinates, a thinner cell has under ten bits to tell its points apart."""


def near_jumps(
    problem: Problem, cells: Cells, locations: Flags | bool = True
) -> tuple[Flags, Flags]:
    """The cells at a jump or a point source, and those of them that are as small as they get.

    The zone shrinks with the cells until the last depth. Beyond it the solution is smooth on the
    scale of the zone, so the rest of the estimator converges.
    """
    jumps = problem.singular_points
    depths = np.minimum(problem.case.mesh.refine + JUMP_DEPTH + jumps.extra_depth, DEEPEST_LEVEL)
    is_near, is_large = np.zeros((2, len(cells)), dtype=bool)
    firsts, ends = np.searchsorted(cells.base_cell, [jumps.base_cells, jumps.base_cells + 1])
    for contact in np.flatnonzero((ends > firsts) & locations):
        own, depth = slice(firsts[contact], ends[contact]), depths[contact]
        inside = cells[own]
        width = np.ldexp(1.0, -inside.level)
        point = (jumps.reference[:, contact, None] + 1) / 2
        distance = np.abs((inside.position + 0.5) * width - point).max(axis=0) - width / 2
        touches = distance < 0.999 * 2.0**-depth
        is_near[own] |= touches
        is_large[own] |= touches & (inside.level < depth)
    return is_near, is_near & ~is_large


def unrefinable(problem: Problem, cells: Cells, widths: Floats) -> Flags:
    """The cells at p4est's last level, or too thin for double precision if they were split."""
    return splits_left(problem, cells, widths) < 1


def splits_left(problem: Problem, cells: Cells, widths: Floats) -> Floats:
    mesh = problem.mesh
    reach = np.abs(mesh.vertices).max(axis=1)[mesh.cells].max(axis=1)[cells.base_cell]
    return np.minimum(DEEPEST_LEVEL - cells.level, np.floor(np.log2(widths / (_THINNEST * reach))))
