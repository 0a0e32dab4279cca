"""Puts the sides of a named curve in order."""

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides

CORNER_COSINE = 0.6
"""Two sides meet at a corner if the cosine between their normals is below this (53°). Empirical."""


def along_curve(mesh: BaseMesh, flags: Flags) -> tuple[Sides, Flags]:
    """Return the flagged sides in order along their curve, and whether each is run backwards.

    Each edge appears once, and the connected pieces follow each other. An open piece starts at its
    end of least x, then y. A closed one starts at its least such vertex, and has the domain on its
    left. An inner curve is given by the sides of the cells on its left.
    """
    sides = Sides.flagged(mesh, flags)
    count = len(sides)
    start, end = sides.vertex(0), sides.vertex(1)
    is_inner = ~mesh.is_outer[sides.cell, sides.side]
    # The vertices are ranked by x, then y. Rounding keeps round-off from breaking ties.
    rank = np.argsort(np.lexsort(np.round(mesh.vertices.T[::-1] / np.ptp(mesh.vertices), 9)))
    following = _following(start, end, is_inner)
    linked = np.flatnonzero(following >= 0)
    piece = components(count, linked, following[linked])
    is_open = np.bincount(piece, following < 0, count)[piece] > 0

    # Cut each closed piece open at its vertex of the lowest rank.
    first = np.full(count, len(rank))
    np.minimum.at(first, piece, rank[start])
    following[~is_open & (rank[end] == first[piece])] = -1

    # Pointer jumping finds the last side of each piece, and the number of steps to it.
    steps_left = (following >= 0).astype(int)
    last = np.where(following >= 0, following, np.arange(count))
    for _ in range(count.bit_length()):
        steps_left, last = steps_left + steps_left[last], last[last]
    head = np.lexsort([-steps_left, piece])
    head = head[np.searchsorted(piece[head], piece)]

    # The signed area of a closed piece is negative if it runs clockwise.
    area = np.bincount(piece, cross(sides.start, sides.chord), count)
    is_backward = np.where(
        is_open, rank[start[head]] > rank[end[last]], is_inner & (area[piece] < 0)
    )
    origin = np.minimum(rank[start[head]], rank[end[last]])
    order = np.lexsort([np.where(is_backward, steps_left, -steps_left), piece, origin])
    # An inner curve is there twice, once from each side, so the backward copy is dropped.
    order = order[~(is_backward & is_inner)[order]]
    return sides[order], is_backward[order]


def is_simple_and_open(mesh: BaseMesh, flags: Flags) -> bool:
    """Return whether each connected piece of a curve has two ends, and no branch."""
    sides = Sides.flagged(mesh, flags)
    ends = np.unique(np.sort([sides.vertex(0), sides.vertex(1)], axis=0), axis=1)
    valence = np.bincount(ends.ravel())
    piece = components(len(valence), *ends)
    return bool(valence.max() <= 2 and np.isin(piece[ends[0]], piece[valence == 1]).all())


def stretches(sides: Sides, kinds: Integers) -> Integers:
    """Label each boundary side with its run of connected sides of one kind and without corners."""
    following = _following(sides.vertex(0), sides.vertex(1), np.zeros(len(sides), bool))
    start, end = sides.normals(np.array([[0.0], [1.0]])).swapaxes(0, 1)
    continues = (following >= 0) & (kinds == kinds[following])
    cosine = (end * start[:, following]).sum(axis=0)
    linked = np.flatnonzero(continues & (cosine > CORNER_COSINE))
    return components(len(sides), linked, following[linked])


def _following(start: Integers, end: Integers, is_inner: Flags) -> Integers:
    """Return the side that continues each side without turning back; -1 at an end or a fork."""
    order = np.argsort(start, kind="stable")
    first, beyond = (np.searchsorted(start[order], end, side) for side in ("left", "right"))
    candidates = order[np.minimum(first + np.arange(2)[:, None], len(start) - 1)]
    chosen = np.where(end[candidates[0]] == start, candidates[1], candidates[0])
    is_unique = (beyond - first == 1 + is_inner) & (is_inner[chosen] == is_inner)
    is_unique &= np.bincount(end)[end] == 1 + is_inner
    return np.where(is_unique, chosen, -1)
