"""Cuts rows of thin cells along the contours of the distance from some curves.

The curves must run along edges of the mesh. Each contour is cut as in marching squares: through
every edge that joins a vertex inside it to one outside. So the rows stay conforming, and keep their
thickness however oddly the cells at a curve are shaped.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.build.subdivision import Subdivision, are_slender
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides

_INSIDE = 0.73
"""A vertex counts as inside a contour within this fraction of its distance, which avoids slivers.

It is not a round number, so that rounding does not decide a tie.
"""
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
    graded, distances, shifts = Subdivision.of(mesh), np.zeros((len(levels), 0)), _periods(mesh)
    for level in levels.T[::-1]:
        now = graded.mesh
        new = now.vertices[distances.shape[1] :]
        distances = np.hstack(
            [distances, np.min([distances_of((new + s).T) for s in shifts], axis=0)]
        )
        if now.joined is not None:
            distances = distances[:, now.joined]
        # Each curve's distance is measured in units of its own level.
        ratios = distances[level > 0] / level[level > 0, None]
        is_inside = ratios.min(axis=0)[now.cells] < _INSIDE
        sides = Sides.flagged(now, is_inside != np.roll(is_inside, -1, axis=1))
        leaves = is_inside[sides.cell, sides.side]
        ends = np.array([sides.vertex(0), sides.vertex(1)])
        ends = np.where(leaves, ends, ends[::-1])
        inner, outer = ratios[ratios[:, ends[0]].argmin(axis=0), ends]
        fractions = np.minimum((1 - inner) / (outer - inner), _MAX_FRACTION)
        parameters = np.zeros(now.cells.shape)
        parameters[sides.cell, sides.side] = np.where(leaves, fractions, 1 - fractions)
        graded = _cut_validly(graded, parameters)
    return graded.with_groups(mesh)


def _periods(mesh: BaseMesh) -> Floats:
    """Return the translations between periodic copies of a vertex, and that by 0, [shift, 2]."""
    if mesh.joined is None:
        return np.zeros((1, 2))
    shifts = mesh.vertices - mesh.vertices[mesh.joined]
    rounded = (shifts / np.abs(shifts).max()).round(6) + 0.0
    shifts = shifts[np.unique(rounded, axis=0, return_index=True)[1]]
    return np.unique((shifts[:, None] - shifts).reshape(-1, 2), axis=0)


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
