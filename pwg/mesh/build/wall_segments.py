"""Joins the sides that carry layers into walls, and puts the walls in an order for grading."""

from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curves import CORNER_COSINE
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides

_ABRUPT_RATIO = 47.0
"""A layer's width changes abruptly if it differs by over this factor between two sides. Empirical.
"""
_ENDS = np.array([[0.0], [1.0]])
"""The parameters of a side's two ends."""


class WallSegments(NamedTuple):
    """The walls that have layers, the order in which to grade them, and where to cut rings."""

    number: Integers
    """The wall that each side is part of, [cell, 4]; -1 for a side without a layer."""
    stage: Integers
    """The stage of grading in which each side gets its rows, [cell, 4].

    Walls that meet are in different stages, so that their rows cross as on a box.
    """
    ring_vertices: Integers
    """The vertices that need rings of ever smaller cells.

    There u also varies fast along the wall, and no crossing rows will resolve that.
    """
    ring_widths: Floats
    """The width of the thinner layer at each of those vertices."""


def find_walls(mesh: BaseMesh, widths: Floats) -> WallSegments:
    """Join the sides whose layer `widths` are finite into walls that run from corner to corner."""
    sides = Sides.flagged(mesh, np.isfinite(widths))
    width = widths[sides.cell, sides.side]
    count = len(sides)
    ends = np.array([mesh.topology[sides.cell, (sides.side + end) % 4] for end in (0, 1)])
    outer = np.flatnonzero(mesh.across[sides.cell, sides.side] < 0)
    # A joint is a vertex at which one boundary side ends and the next begins.
    joints, *found = np.intersect1d(ends[1, outer], ends[0, outer], return_indices=True)
    around = outer[np.array(found)]
    before, after = around
    normals = sides.normals(_ENDS)
    is_corner = (normals[:, 1, before] * normals[:, 0, after]).sum(axis=0) < CORNER_COSINE
    is_abrupt = width[around].max(axis=0) > _ABRUPT_RATIO * width[around].min(axis=0)
    needs_rings = (is_corner | is_abrupt) & (sides.cell[before] != sides.cell[after])

    # The graph's nodes are the sides, then the vertices. A side links to its ends but for corners.
    continues = ~np.isin(ends, joints[is_corner])
    links = np.nonzero(continues)[1], count + ends[continues]
    wall = components(count + len(mesh.vertices), *links)[:count]
    number, stage = np.full((2, *widths.shape), -1)
    number[sides.cell, sides.side] = wall
    stage[sides.cell, sides.side] = _stages(wall, width, wall[around])
    thinner = width[around].min(axis=0)
    return WallSegments(number, stage, joints[needs_rings], thinner[needs_rings])


def _stages(wall: Integers, width: Floats, pairs: Integers) -> Integers:
    """Return the stage of each side, such that the walls in `pairs` are in different stages.

    Of two walls that meet, the one with the wider layer goes first, before the other leaves tiny
    cells.
    """
    least = np.full(len(wall), np.inf)
    np.minimum.at(least, wall, width)
    # Breaking ties quasi-randomly keeps the stages few where many similar walls follow each other.
    tie_breaker = np.arange(len(wall)) * 5**0.5 % 1
    place = np.argsort(np.lexsort([tie_breaker, -np.round(np.log(least))]))
    pairs = pairs[:, pairs[0] != pairs[1]]
    earlier, later = np.take_along_axis(pairs, np.argsort(place[pairs], axis=0), axis=0)
    stage = np.zeros(len(wall), int)
    while np.any(stage[later] <= stage[earlier]):
        np.maximum.at(stage, later, stage[earlier] + 1)
    return stage[wall]
