"""Joins boundary sides to their translated copies, so that a mesh becomes periodic.

The copies keep their own vertices and coordinates. `BaseMesh.joined` maps each vertex to one that
stands for all its copies, and the forest is built on those. A seam is a side that is so joined.
"""

from dataclasses import replace

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides

_MATCH = 1e-4
"""Two sides match if their ends differ by less than this fraction of their length."""


def translation(here: Sides, there: Sides) -> Floats:
    """Return the vector from the centroid of `there` to that of `here`."""
    first, second = (np.average(each.midpoints(), 1, each.length) for each in (here, there))
    return np.asarray(first - second)


def partners(here: Sides, there: Sides, shifts: Floats) -> Integers:
    """Return the index in `there` of the side that each of `here` is a copy of, or else -1.

    `shifts`, [2, side or 1], lead from a side to its copy.
    """
    from scipy.spatial import KDTree

    nearest = KDTree(there.midpoints().T).query((here.midpoints() - shifts).T)[1]
    # The two sides face each other, so they run in opposite directions.
    parameters = np.array([[0.0], [0.5], [1.0]])
    gaps = here.points(parameters) - shifts[:, None] - there[nearest].points(1 - parameters)
    limit = _MATCH * here.length + 1e-15 * np.abs(here.start).max(axis=0)
    return np.where(np.hypot(*gaps).max(axis=0) <= limit, nearest, -1)


def joined_along(mesh: BaseMesh, here: Sides, copies: Sides) -> BaseMesh:
    """Return the mesh with each side of `here` joined to its copy, besides any earlier joins."""
    every = np.arange(len(mesh.vertices))
    first = np.concatenate([here.vertex(0), here.vertex(1), every])
    second = [copies.vertex(1), copies.vertex(0), every if mesh.joined is None else mesh.joined]
    return replace(mesh, joined=components(len(every), first, np.concatenate(second)))


def rejoined(new: BaseMesh, old: BaseMesh, parent_side: Integers) -> BaseMesh:
    """Return a mesh that was cut from `old`, and is periodic as that is.

    `parent_side`, [cell, 4], is the old side under each new one, as 4 × cell + side, or -1.
    Both copies of a side must have been cut alike.
    """
    if old.joined is None:
        return new
    is_seam = np.append(old.is_seam, False)[parent_side]
    sides, under = Sides.flagged(new, is_seam), parent_side[is_seam]
    own, facing = (Sides(old, *np.divmod(each, 4)) for each in (under, old.across.ravel()[under]))
    found = partners(sides, sides, own.start - facing.start - facing.chord)
    assert (found >= 0).all(), "the two copies of a periodic side were cut differently"
    return joined_along(new, sides, sides[found])


def is_wide_enough(mesh: BaseMesh) -> bool:
    """Return whether a periodic mesh's edges can be told apart by their joined vertices.

    The forest knows an edge by its two vertices alone. That takes three cells across each period.
    """
    corners = mesh.topology
    ends = np.roll(corners, -1, axis=1)
    directed = 2 * edge_keys(corners, ends) + (corners < ends)
    are_distinct = (np.diff(np.sort(corners, axis=1), axis=1) > 0).all()
    return bool(are_distinct) and len(np.unique(directed)) == corners.size


def periods_between(mesh: BaseMesh, names: tuple[str, ...]) -> tuple[tuple[float, float], ...]:
    """Return the translations that may lead from one of the named boundaries to another."""
    curves = [Sides.flagged(mesh, mesh.side_groups[n]) for n in names if n in mesh.side_groups]
    shifts: list[Floats] = [
        translation(second, first)
        for index, first in enumerate(curves)
        for second in curves[index + 1 :]
        if len(first) == len(second)
    ]
    return tuple((float(x), float(y)) for x, y in shifts)


def periods_of(mesh: BaseMesh) -> Floats:
    """Return the translations between periodic copies of a vertex, and that by 0, [shift, 2]."""
    if mesh.joined is None:
        return np.zeros((1, 2))
    shifts = mesh.vertices - mesh.vertices[mesh.joined]
    rounded = (shifts / np.abs(shifts).max()).round(6) + 0.0
    shifts = shifts[np.unique(rounded, axis=0, return_index=True)[1]]
    return np.unique((shifts[:, None] - shifts).reshape(-1, 2), axis=0)
