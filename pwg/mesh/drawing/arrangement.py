"""Cuts curves into pieces that meet only at their ends, and joins pieces again."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.drawing.curves import Complexes, Curves, coordinates, tree_of
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.graphs import components

_TANGENCY_REACH = 1e7
"""How far curves that touch may stay within the tolerance of each other, in tolerances."""


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of curves between vertices, sorted by curve and then along it."""

    vertices: Complexes
    curve: Integers
    """The curve of each piece."""
    span: Floats
    """The arc lengths at which each piece begins and ends, [piece, 2]."""
    ends: Integers
    """The vertices at which each piece begins and ends, [piece, 2]."""

    def __getitem__(self, chosen: Flags | Integers) -> "Pieces":
        return Pieces(self.vertices, self.curve[chosen], self.span[chosen], self.ends[chosen])

    def __len__(self) -> int:
        return len(self.curve)

    def along(self, fractions: Floats) -> Floats:
        """Return the arc lengths at fractions of each piece, [piece, fraction]."""
        return self.span[:, :1] + np.diff(self.span) * fractions


def cut_curves(curves: Curves, meetings: Complexes, tolerance: float) -> Pieces:
    """Return the pieces of all curves between their ends and the points where they meet."""
    ends = curves.ends[~curves.is_closed].ravel()
    points = np.concatenate([ends, meetings])
    close = tree_of(points).query_pairs(2 * tolerance, output_type="ndarray")
    leader = components(len(points), *close.T)
    # A vertex lies on every curve on which one of the points that it stands for lies.
    point, curve, s = _places_of(curves, points, tolerance)
    vertex = leader[point]
    is_needed = ~_are_repeats(curves, points, len(ends), (vertex, curve, s), tolerance)[vertex]
    vertex, curve, s = vertex[is_needed], curve[is_needed], s[is_needed]

    while len(uncut := np.setdiff1d(np.flatnonzero(curves.is_closed), curve)):
        starts = curves.at(uncut, np.zeros(len(uncut)))[0]
        start, on_curve, on_s = _places_of(curves, starts, tolerance)
        # Of closed curves that coincide, the first gives its start to all.
        is_first = np.ones(len(uncut), bool)
        is_first[start[np.isin(on_curve, uncut) & (on_curve < uncut[start])]] = False
        chosen = is_first[start]
        vertex = np.append(vertex, len(points) + start[chosen])
        curve, s = np.append(curve, on_curve[chosen]), np.append(s, on_s[chosen])
        points = np.append(points, starts)
    return _between(curves, _aligned(curves, points, vertex, curve), vertex, curve, s, tolerance)


def _places_of(
    curves: Curves, points: Complexes, tolerance: float
) -> tuple[Integers, Integers, Floats]:
    """Return (point, curve, s) wherever a point lies on a curve, the best matches first."""
    point, arc = curves.near(points, np.full(len(points), 2 * tolerance))
    t, offsets, _ = curves.project(arc, points[point])
    order = np.lexsort((np.abs(offsets), point))
    order = order[np.abs(offsets[order]) <= 1.01 * tolerance]
    return point[order], curves.arc_curve[arc[order]], curves.along(arc, t)[order]


def _are_repeats(
    curves: Curves,
    points: Complexes,
    end_count: int,
    places: tuple[Integers, Integers, Floats],
    tolerance: float,
) -> Flags:
    """Return whether each point only repeats a contact that an earlier point stands for.

    That is so if the earlier one lies on all its curves, and they do not part in between.
    """
    on: dict[int, dict[int, float]] = defaultdict(dict)
    for vertex, curve, s in zip(*(each.tolist() for each in places)):
        on[vertex].setdefault(curve, s)
    vertices = np.array(sorted(on), int)
    pairs = tree_of(points[vertices]).query_pairs(_TANGENCY_REACH * tolerance)
    is_repeat = np.zeros(len(points), bool)
    for first, second in vertices[np.array(sorted(pairs), int).reshape(-1, 2)].tolist():
        if second < end_count or is_repeat[first] or is_repeat[second]:
            continue
        if len(on[second]) > 1 and on[second].keys() <= on[first].keys():
            shared = np.array(list(on[second]))
            here, there = (np.array([on[each][key] for key in shared]) for each in (first, second))
            period = curves.length[shared]
            there -= curves.is_closed[shared] * period * np.round((there - here) / period)
            middles, tangents = curves.at(shared, (here + there) / 2)
            is_repeat[second] = np.abs(((middles - middles[0]) / tangents).imag).max() <= tolerance
    return is_repeat


def _aligned(curves: Curves, points: Complexes, vertex: Integers, curve: Integers) -> Complexes:
    """Return the points with the exact coordinate of the first axis-parallel line on each."""
    result = coordinates(points)
    ends = coordinates(curves.ends)
    for axis in (0, 1):
        is_parallel = curves.is_straight & (ends[:, 0, axis] == ends[:, 1, axis])
        order = np.argsort(curve, kind="stable")
        order = order[is_parallel[curve[order]]]
        moved, first = np.unique(vertex[order], return_index=True)
        result[moved, axis] = ends[curve[order[first]], 0, axis]
    return result[:, 0] + 1j * result[:, 1]


def _between(
    curves: Curves, points: Complexes, vertex: Integers, curve: Integers, s: Floats, reach: float
) -> Pieces:
    """Return the pieces between consecutive places on each curve."""
    order = np.lexsort((s, curve))
    vertex, curve, s = vertex[order], curve[order], s[order]
    is_last = np.append(np.diff(curve) != 0, True)
    following = np.arange(len(s)) + 1
    following[is_last] = np.flatnonzero(np.roll(is_last, 1))
    span = np.stack([s, s[following] + is_last * curves.length[curve]], axis=1)
    ends = np.stack([vertex, vertex[following]], axis=1)
    is_point = (ends[:, 0] == ends[:, 1]) & (span[:, 1] - span[:, 0] < 100 * reach)
    return Pieces(points, curve, span, ends)[~is_point & (~is_last | curves.is_closed[curve])]


def first_copies(curves: Curves, pieces: Pieces, tolerance: float) -> Integers:
    """Return the first piece that coincides with each piece."""
    middles, tangents = curves.at(pieces.curve, pieces.span.mean(axis=1))
    one, other = tree_of(middles).query_pairs(10 * tolerance, output_type="ndarray").T
    keys = edge_keys(*pieces.ends.T)
    gap = np.abs(((middles[one] - middles[other]) / tangents[one]).imag)
    is_same = (keys[one] == keys[other]) & (gap <= 2 * tolerance)
    return components(len(pieces), one[is_same], other[is_same])


def rejoined(curves: Curves, pieces: Pieces, kinds: Integers) -> tuple[Pieces, Integers]:
    """Join the pieces of one curve and of one kind where nothing else meets them.

    Also return an old piece that each new one contains.
    """
    span, ends = pieces.span.copy(), pieces.ends.copy()
    degree = np.bincount(ends.ravel())
    starting_at = {vertex: piece for piece, vertex in enumerate(ends[:, 0].tolist())}
    is_kept = np.ones(len(pieces), bool)
    for piece, curve in enumerate(pieces.curve):
        while is_kept[piece] and degree[ends[piece, 1]] == 2:
            after = starting_at.get(ends[piece, 1], piece)
            if after == piece or pieces.curve[after] != curve or kinds[after] != kinds[piece]:
                break
            turns = round((span[piece, 1] - span[after, 0]) / curves.length[curve])
            if turns and not curves.is_closed[curve]:
                break
            span[piece, 1] = span[after, 1] + turns * curves.length[curve]
            ends[piece, 1] = ends[after, 1]
            is_kept[after] = False
    return replace(pieces, span=span, ends=ends)[is_kept], np.flatnonzero(is_kept)
