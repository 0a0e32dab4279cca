"""Searches the sides of base cells for the jumps of a field, and for its largest value."""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.formula.graph import Node
from pwg.formula.intervals import Enclosure, enclose
from pwg.mesh.geometry.sides import Sides
from pwg.model.field import Field
from pwg.subcell.bracketing import SECTIONS, narrow_down

_BISECTIONS = 16
_STRETCHES_WANTED = 256
_MOST_SECTIONS = 4096
_FAR = 64
"""A jump is as large across the resolution as across this many; steep data are not."""


def dense_values(data: Field, sides: Sides, length: float) -> Floats:
    """The data at many points along the sides, up to their very ends."""
    if data.constant is not None:
        return np.array([data.constant])
    edge = _resolution(sides, length)
    steps = np.linspace(0, 1, SECTIONS * _stretches(sides) + 1)[:, None]
    return data(*sides.points(edge + (1 - 2 * edge) * steps)).ravel()


def least_jump(values: Floats) -> float:
    """Return the size below which a jump is negligible, in data that take these values."""
    return float(1e-6 * np.ptp(values) + 1e-12 * np.abs(values).max())


def limits_at(end: int, data: Field, sides: Sides, length: float) -> Floats:
    """[3, side]: the data very near one end, a little further from it, and their round-off."""
    offsets = np.array([[1.0], [_FAR]]) * _resolution(sides, length)
    points = sides.points(1 - offsets if end else offsets)
    return np.vstack([data(*points), _noise(data, points[:, 1])])


def _resolution(sides: Sides, length: float) -> Floats:
    """The share of each side within which points count as one."""
    distance = 1e-12 * length + 1e-14 * np.abs(sides.start).max(axis=0)
    return np.minimum(distance / sides.length, 0.1 / _FAR)


def _stretches(sides: Sides) -> int:
    return -(-_STRETCHES_WANTED // max(len(sides), 1))


def _noise(data: Field, points: Floats) -> Floats:
    """How much the data can change by round-off in the points alone."""
    if data.constant is not None or data.formula is None:
        return np.zeros(points.shape[1:])
    slope = np.nan_to_num(np.hypot(*data.with_gradient(*points)[1:]), posinf=0)
    return 1e-14 * np.abs(points).max(axis=0) * slope


def is_jump(near: Floats, far: Floats, least: Floats) -> Flags:
    return (near > least) & (near > 0.9 * far)


def jumps_within(
    data: Field, sides: Sides, length: float, least: float
) -> tuple[Sides, Floats, Floats]:
    """The side, the share along it and the size of each jump above `least`.

    Each stretch of a side is cut into sections, and those that may hold a jump are cut again.
    """
    sides, edge, ends = _in_stretches(sides, length)
    most = 4 * len(sides) + _MOST_SECTIONS

    def may_hold_jumps(stretch: Integers, shares: Floats) -> tuple[Integers, Integers]:
        rises = np.diff(data.at(sides[stretch].located(shares)), axis=0)
        excess = np.abs(rises - np.sort(rises, axis=0)[SECTIONS // 2])
        section, kept = np.nonzero(_may_jump(data, sides[stretch], shares, excess, least))
        largest = np.argsort(-excess[section, kept], kind="stable")[:most]
        return section[largest], kept[largest]

    stretch, ends = narrow_down(ends, edge / _FAR, may_hold_jumps)
    sides, edge = sides[stretch], edge[stretch]
    if not len(sides):
        return sides, edge, edge
    size = np.abs(np.subtract(*data.at(sides.located(ends))))
    around = sides.points(np.clip(ends + np.array([[-1], [1]]) * edge, edge, 1 - edge))
    far = np.abs(np.subtract(*data(*around)))
    jumps = is_jump(size, far, least + _noise(data, around).max(axis=0)) & (far > 0.9 * size)
    return sides[jumps], _bisected(data, sides[jumps], ends[:, jumps]), size[jumps]


def largest_along(
    data: Field, sense: int, sides: Sides, length: float
) -> tuple[float, float, tuple[float, float]]:
    """Return the largest sense × data on the sides, a bound on its error, and its place.

    The sides are cut into sections, and those that may hold a larger value are cut again.
    """
    best, error, place = -np.inf, 0.0, sides.midpoints()[:, len(sides) // 2]
    if data.constant is not None:
        return sense * data.constant, error, (float(place[0]), float(place[1]))
    (stretches, edge, ends), spread = _in_stretches(sides, length), 0.0

    def may_be_higher(stretch: Integers, shares: Floats) -> tuple[Integers, Integers]:
        nonlocal best, error, place, spread
        own = stretches[stretch]
        values = sense * data.at(points := own.located(shares))
        rises, spread = np.abs(np.diff(values, axis=0)), max(spread, float(np.ptp(values)))
        if values.max() >= best:
            step, side = np.unravel_index(values.argmax(), values.shape)
            best, place = float(values.max()), points.coordinates[:, step, side]
            # The lesser of the two rises beside it, since the other may be a jump.
            rise = max(rises[max(step - 1, 0) : step + 1, side].min(), np.median(rises[:, side]))
            error = SECTIONS * _FAR * float(rise)
        tops = np.maximum(values[1:], values[:-1]) + rises.max(axis=0)
        if data.formula is not None:
            bounds = _enclosed_sections(data.formula, own, shares)
            bounded = np.maximum(sense * bounds.low, sense * bounds.high)
            tops = np.where(bounds.is_sharp, bounded, tops.ravel()).reshape(tops.shape)
        tops[:, shares[-1] - shares[0] < edge[stretch]] = -np.inf
        order = np.argsort(-tops.ravel(), kind="stable")[:_MOST_SECTIONS]
        return np.divmod(order[tops.ravel()[order] > best], len(own))

    narrow_down(ends, 0.0, may_be_higher)
    return best, error + 1e-14 * abs(best) + 1e-13 * spread, (float(place[0]), float(place[1]))


def _in_stretches(sides: Sides, length: float) -> tuple[Sides, Floats, Floats]:
    """Cut few sides into many. Return each stretch's side, resolution and ends, [2, stretch]."""
    count = _stretches(sides)
    which, stretch = np.divmod(np.arange(len(sides) * count), count)
    edge = _resolution(sides[which], length)
    return sides[which], edge, edge + np.array([stretch, stretch + 1]) * (1 - 2 * edge) / count


def _enclosed_sections(formula: Node, sides: Sides, shares: Floats) -> Enclosure:
    """Return bounds on a formula between successive `shares`, flattened from [section, side]."""
    ends, middles = sides.points(shares), sides.points((shares[1:] + shares[:-1]) / 2)
    spans = np.array([np.diff(ends, axis=1) / 2, (ends[:, 1:] + ends[:, :-1]) / 2 - middles])
    return enclose(formula, middles.reshape(2, -1), spans.reshape(2, 2, -1))


def _bisected(data: Field, sides: Sides, ends: Floats) -> Floats:
    """Return the share of the jump between each pair of `ends`, to the last digit."""
    (low, high), (before, after) = ends, data(*sides.points(ends))
    for _ in range(_BISECTIONS if len(sides) else 0):
        middle = (low + high) / 2
        value = data(*sides.points(middle[None]))[0]
        is_before = np.abs(value - before) < np.abs(value - after)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


def _may_jump(data: Field, sides: Sides, shares: Floats, excess: Floats, least: float) -> Flags:
    """[section, side]: where the rise stands out, or where the formula may switch."""
    is_odd = (excess == excess.max(axis=0)) | (excess > 4 * np.median(excess, axis=0))
    is_odd &= excess > least
    if data.formula is None:
        return is_odd
    bounds = _enclosed_sections(data.formula, sides, shares)
    return is_odd | (bounds.may_jump & (bounds.width > least)).reshape(excess.shape)
