"""Cuts rows of thin cells along the contours of the distance from some curves.

The curves must run along edges of the mesh. Each contour is cut as in marching squares: through
every edge that joins a vertex inside it to one outside. So the rows stay conforming, and keep their
thickness however oddly the cells at a curve are shaped.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.build.grading import rows_through
from pwg.mesh.build.subdivision import Subdivision, are_slender
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.periodicity import periods_of
from pwg.mesh.geometry.sides import Sides

_INSIDE = 0.73
"""A vertex counts as inside a contour within this fraction of its distance, which avoids slivers.

It is not a round number, so that rounding does not decide a tie.
"""
_MIN_BRIDGE = 1.1
"""A side between two contours is halved if its middle lies this many levels from both curves."""
_MAX_FRACTION = 0.7
"""An edge is cut at most this fraction of the way from its inner end, which avoids slivers too."""


def cut_contours(
    mesh: BaseMesh, distances_of: Callable[[Floats], Floats], levels: Floats
) -> Subdivision:
    """Return the mesh cut at given distances from some curves, on both sides of each.

    `distances_of` takes points, [2, point], and returns their distances as [curve, point].
    `levels`, [curve, level], holds the distances of the cuts in ascending order, and then zeros.
    Where two curves are close, their contours merge.
    """
    graded, known, shifts = Subdivision.of(mesh), np.zeros((len(levels), 0)), periods_of(mesh)

    def ratios_at(now: BaseMesh, level: Floats) -> Floats:
        """Return each vertex's distance from each curve that has this level, over that level."""
        nonlocal known
        new = now.vertices[known.shape[1] :]
        known = np.hstack([known, np.min([distances_of((new + s).T) for s in shifts], axis=0)])
        distances = known if now.joined is None else known[:, now.joined]
        return distances[level > 0] / level[level > 0, None]

    for level in levels.T[::-1]:
        if (is_bridge := _bridges(graded.mesh, ratios_at(graded.mesh, level))).any():
            graded = _cut_validly(graded, 0.5 * rows_through(graded.mesh, is_bridge))
        graded = _cut_validly(graded, _crossings(graded.mesh, ratios_at(graded.mesh, level)))
    return graded.with_groups(mesh)


def _bridges(mesh: BaseMesh, ratios: Floats) -> Flags:
    """Flag the sides, [cell, 4], that leave the contour of one curve and enter that of another."""
    nearest, is_inside = ratios.argmin(axis=0)[mesh.cells], ratios.min(axis=0)[mesh.cells] < _INSIDE
    ends = np.roll(mesh.cells, -1, axis=1)
    # The middle of a side lies about halfway between its ends' distances from either curve.
    middles = np.minimum(
        ratios[nearest, mesh.cells] + ratios[nearest, ends],
        ratios[np.roll(nearest, -1, axis=1), mesh.cells] + ratios.min(axis=0)[ends],
    )
    return is_inside & np.roll(is_inside, -1, axis=1) & (middles / 2 > _MIN_BRIDGE)


def _crossings(mesh: BaseMesh, ratios: Floats) -> Floats:
    """Return the parameter at which a contour crosses each side, [cell, 4], or 0 if it does not."""
    is_inside = ratios.min(axis=0)[mesh.cells] < _INSIDE
    sides = Sides.flagged(mesh, is_inside != np.roll(is_inside, -1, axis=1))
    leaves = is_inside[sides.cell, sides.side]
    ends = np.array([sides.vertex(0), sides.vertex(1)])
    ends = np.where(leaves, ends, ends[::-1])
    inner, outer = ratios[ratios[:, ends[0]].argmin(axis=0), ends]
    fractions = np.minimum((1 - inner) / (outer - inner), _MAX_FRACTION)
    parameters = np.zeros(mesh.cells.shape)
    parameters[sides.cell, sides.side] = np.where(leaves, fractions, 1 - fractions)
    return parameters


def _cut_validly(graded: Subdivision, parameters: Floats) -> Subdivision:
    """Cut the sides at their parameters, in whichever way leaves each cell's pieces untangled."""
    mesh, cells = graded.mesh, np.flatnonzero(parameters.any(axis=1))
    in_chart = np.zeros(len(mesh.cells), bool)
    in_chart[cells] = are_slender(mesh, cells)
    if mesh.midnode_offsets[cells].any():
        near = replace(mesh.bare(cells), joined=None)
        trial = Subdivision.of(near).cut(parameters[cells], in_chart[cells])
        failed = cells[trial.parent[tangled_cells(trial.mesh)]]
        in_chart[failed] = True
        if len(failed):
            graded = replace(graded, mesh=mesh.with_fine_offsets())
    return graded.cut(parameters, in_chart)
