"""Finds where curves cross, touch or nearly touch."""

from collections.abc import Callable

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.drawing.curves import Complexes, Curves, distance_to_chords, near_pairs

_SAMPLES = np.linspace(-1, 1, 7)
"""The places on an arc between which its distance from another arc has at most one extreme."""
_PARALLEL = 1e-11
"""The angle below which two tangents count as parallel."""
_NECK_WIDTH = 0.1
"""The widest gap that counts as a neck, as a fraction of the shorter arc's length. Empirical."""


def meeting_points(curves: Curves, tolerance: float) -> tuple[Complexes, tuple[Integers, Floats]]:
    """Return the points where curves meet, and the places (curve, s) of necks between curves.

    A point may come several times, and points of tangency come first. Stretches along which two
    curves coincide give no points.
    """
    one, other = _near_arcs(curves, tolerance)

    def gap_and_slope(pair: Integers, t: Floats) -> tuple[Floats, Floats]:
        points, tangents = curves.on_arcs(one[pair], t)
        _, offsets, other_tangents = curves.project(other[pair], points)
        return offsets.imag, (tangents / other_tangents).imag

    pair = np.repeat(np.arange(len(one)), len(_SAMPLES))
    t = np.tile(_SAMPLES, len(one))
    gap, slope = gap_and_slope(pair, t)
    is_on = np.abs(gap) <= tolerance
    samples = pair[is_on], t[is_on]

    trend = np.sign(slope) * (np.abs(slope) > _PARALLEL)
    turns = np.flatnonzero((np.diff(trend) != 0) & (np.diff(pair) == 0))
    rise = np.sign(trend[turns + 1] - trend[turns])
    extreme_pair = pair[turns]
    extreme_t = _bisect(lambda t: rise * gap_and_slope(extreme_pair, t)[1], t[turns], t[turns + 1])
    extreme_gap = gap_and_slope(extreme_pair, extreme_t)[0]

    pair, t = np.insert(pair, turns + 1, extreme_pair), np.insert(t, turns + 1, extreme_t)
    gap = np.insert(gap, turns + 1, extreme_gap)
    is_clear = np.maximum(np.abs(gap[1:]), np.abs(gap[:-1])) > tolerance
    changes = np.flatnonzero((np.diff(gap > 0) != 0) & (np.diff(pair) == 0) & is_clear)
    root_pair, sign = pair[changes], np.sign(gap[changes + 1] - gap[changes])
    root_t = _bisect(lambda t: sign * gap_and_slope(root_pair, t)[0], t[changes], t[changes + 1])

    pair = np.concatenate([extreme_pair, root_pair, samples[0]])
    t = np.concatenate([extreme_t, root_t, samples[1]])
    meets = _meet(curves, one[pair], t, other[pair], tolerance)
    is_neck = rise * extreme_gap > tolerance
    necks = one[extreme_pair[is_neck]]
    return (
        curves.on_arcs(one[pair[meets]], t[meets])[0],
        (curves.arc_curve[necks], curves.along(necks, extreme_t[is_neck])),
    )


def _near_arcs(curves: Curves, tolerance: float) -> tuple[Integers, Integers]:
    """Return the pairs of arcs that may meet or form a neck. The first of a pair is the shorter."""
    centres, length = curves.arc_ends.mean(axis=1), curves.arc_length
    radii = (0.5 + _NECK_WIDTH) * length + tolerance
    one, other = near_pairs(centres, radii, centres, radii)
    is_ordered = (length[one] < length[other]) | (length[one] == length[other]) & (one < other)
    one, other = one[is_ordered], other[is_ordered]
    distance = distance_to_chords(centres[one], curves.arc_ends[other])
    is_near = distance <= radii[one] + curves.arc_bulge[one] + curves.arc_bulge[other]
    curve = curves.arc_curve[one]
    middle = curves.arc_start + length / 2
    apart = np.abs(middle[one] - middle[other])
    apart = np.where(
        curves.is_closed[curve], np.minimum(apart, curves.length[curve] - apart), apart
    )
    follows = (curve == curves.arc_curve[other]) & (apart < 0.501 * (length[one] + length[other]))
    return one[is_near & ~follows], other[is_near & ~follows]


def _bisect(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Return where a function rises through 0 in each interval."""
    for _ in range(52 if len(low) else 0):
        middle = (low + high) / 2
        is_below = function(middle) < 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return (low + high) / 2


def _meet(curves: Curves, arc: Integers, t: Floats, other_arc: Integers, tolerance: float) -> Flags:
    """Return whether places on arcs lie on other arcs, whose curves then part from theirs."""
    points, tangents = curves.on_arcs(arc, t)
    other_t, offsets, other_tangents = curves.project(other_arc, points)
    curve = curves.arc_curve[[arc, other_arc]]
    s = np.array([curves.along(arc, t), curves.along(other_arc, other_t)])
    sense = np.array([np.ones(len(t)), np.where((tangents / other_tangents).real < 0, -1, 1)])
    length = curves.length[curve]
    ahead, behind = (
        np.where(curves.is_closed[curve], length, np.where(way > 0, length - s, s)).min(axis=0)
        for way in (sense, -sense)
    )
    step = np.minimum(np.maximum(ahead, behind), 0.05 * length.min(axis=0))
    # One step alone could land on the next crossing.
    steps = (sense * np.where(ahead >= behind, step, -step))[..., None] * [0.37, 0.71, 1]
    further, directions = curves.at(curve[..., None], s[..., None] + steps)
    parting = np.abs(((further[0] - further[1]) / directions[0]).imag).max(axis=1)
    return (np.abs(offsets) <= tolerance) & (parting > tolerance)
