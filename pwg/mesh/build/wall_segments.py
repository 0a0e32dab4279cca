"""Joins the sides that carry layers into walls, and puts the walls in an order for grading."""

from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides

_CORNER_COSINE = 0.6
_ABRUPT = 47.0
"""A ratio between the widths on two neighbouring sides."""
_ENDS = np.array([[0.0], [1.0]])


class WallSegments(NamedTuple):
    number: Integers
    """[cell, 4]: the wall that each side is part of, or -1."""
    turn: Integers
    """[cell, 4]. Walls that meet take different turns, so that their rows cross as on a box."""
    knots: Integers
    """The vertices at which u varies fast along a wall too, and no rows will cross to follow it."""
    knot_widths: Floats


def find_walls(mesh: BaseMesh, widths: Floats) -> WallSegments:
    """A wall runs from corner to corner, along the sides whose `widths` are finite."""
    sides = Sides.flagged(mesh, np.isfinite(widths))
    width, count = widths[sides.cell, sides.side], len(sides)
    ends = np.array([sides.vertex(0), sides.vertex(1)])
    outer = np.flatnonzero(mesh.across[sides.cell, sides.side] < 0)
    joints, *found = np.intersect1d(ends[1, outer], ends[0, outer], return_indices=True)
    before, after = around = outer[np.array(found)]
    normals = sides.normals(_ENDS)
    is_corner = (normals[:, 1, before] * normals[:, 0, after]).sum(axis=0) < _CORNER_COSINE
    is_abrupt = width[around].max(axis=0) > _ABRUPT * width[around].min(axis=0)
    is_knot = (is_corner | is_abrupt) & (sides.cell[before] != sides.cell[after])

    goes_on = ~np.isin(ends, joints[is_corner])
    links = np.nonzero(goes_on)[1], count + ends[goes_on]
    wall = components(count + len(mesh.vertices), *links)[:count]
    number, turn = np.full((2, *widths.shape), -1)
    number[sides.cell, sides.side] = wall
    turn[sides.cell, sides.side] = _turn_numbers(wall, width, wall[around])
    return WallSegments(number, turn, joints[is_knot], width[around].min(axis=0)[is_knot])


def _turn_numbers(wall: Integers, width: Floats, pairs: Integers) -> Integers:
    """Of each side. The wider of two layers goes first, before the other leaves tiny cells."""
    least = np.full(len(wall), np.inf)
    np.minimum.at(least, wall, width)
    # Scattered ties keep the number of turns small where many like walls follow each other.
    scatter = np.arange(len(wall)) * 5**0.5 % 1
    place = np.argsort(np.lexsort([scatter, -np.round(np.log(least))]))
    pairs = pairs[:, pairs[0] != pairs[1]]
    earlier, later = np.take_along_axis(pairs, np.argsort(place[pairs], axis=0), axis=0)
    turn = np.zeros(len(wall), int)
    while np.any(turn[later] <= turn[earlier]):
        np.maximum.at(turn, later, turn[earlier] + 1)
    return turn[wall]
