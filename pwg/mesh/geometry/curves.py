"""Puts the sides of a named curve in order."""

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides


def along_curve(mesh: BaseMesh, flags: Flags) -> tuple[Sides, Flags]:
    """Each edge once, piece by piece, and whether it is run against its side's own direction.

    A piece starts at its end of least x, then y; a closed one starts likewise, with the domain on
    its left. An inner curve has the sides of its left bank.
    """
    sides = Sides.flagged(mesh, flags)
    count, (start, end) = len(sides), (sides.vertex(0), sides.vertex(1))
    is_inner = mesh.across[sides.cell, sides.side] >= 0
    rank = np.argsort(np.lexsort(np.round(mesh.vertices.T[::-1] / np.ptp(mesh.vertices), 9)))
    following = _following(start, end, is_inner)
    linked = np.flatnonzero(following >= 0)
    piece = components(count, linked, following[linked])
    is_open = np.bincount(piece, following < 0, count)[piece] > 0
    first = np.full(count, len(rank))
    np.minimum.at(first, piece, rank[start])
    following[~is_open & (rank[end] == first[piece])] = -1

    left, last = (following >= 0).astype(int), np.where(following >= 0, following, np.arange(count))
    for _ in range(count.bit_length()):
        left, last = left + left[last], last[last]
    head = np.lexsort([-left, piece])
    head = head[np.searchsorted(piece[head], piece)]
    area = np.bincount(
        piece, sides.start[0] * sides.chord[1] - sides.start[1] * sides.chord[0], count
    )
    is_backward = np.where(
        is_open, rank[start[head]] > rank[end[last]], is_inner & (area[piece] < 0)
    )
    origin = np.minimum(rank[start[head]], rank[end[last]])
    order = np.lexsort([np.where(is_backward, left, -left), piece, origin])
    order = order[~(is_backward & is_inner)[order]]
    return sides[order], is_backward[order]


def stretches(sides: Sides, kinds: Integers) -> Integers:
    """A number for each run of boundary sides that are of one kind, and turn no corner."""
    following = _following(sides.vertex(0), sides.vertex(1), np.zeros(len(sides), bool))
    start, end = sides.normals(np.array([[0.0], [1.0]])).swapaxes(0, 1)
    goes_on = (following >= 0) & (kinds == kinds[following])
    linked = np.flatnonzero(goes_on & ((end * start[:, following]).sum(axis=0) > 0.6))
    return components(len(sides), linked, following[linked])


def _following(start: Integers, end: Integers, is_inner: Flags) -> Integers:
    """The side that goes on from each without turning back; -1 at an end or a fork."""
    order = np.argsort(start, kind="stable")
    first, beyond = (np.searchsorted(start[order], end, side) for side in ("left", "right"))
    offered = order[np.minimum(first + np.arange(2)[:, None], len(start) - 1)]
    chosen = np.where(end[offered[0]] == start, offered[1], offered[0])
    is_plain = (beyond - first == 1 + is_inner) & (is_inner[chosen] == is_inner)
    is_plain &= np.bincount(end)[end] == 1 + is_inner
    return np.where(is_plain, chosen, -1)
