"""Searches the sides of base cells for the jumps of a field, and for its largest value.

A side's parameter runs from 0 to 1. The argument `length` is the size of the domain, which sets the
resolution of the search.
"""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.formula.graph import Node
from pwg.formula.intervals import Enclosure, enclose
from pwg.mesh.geometry.sides import Sides
from pwg.model.field import Field
from pwg.subcell.bracketing import SECTIONS, narrow_down

_BISECTIONS = 16
"""The number of bisections that take a bracketed jump to machine precision."""
_MIN_INTERVALS = 256
"""Sides are cut until the search starts from at least this many intervals. Empirical."""
_MAX_SECTIONS = 4096
"""A limit on the sections that are kept in each step, which bounds the work. Empirical."""
_FAR_RATIO = 64
"""The ratio of the two distances across which a change in the data is compared. Empirical.

A jump is as large across the short distance as across the long one, but a steep slope is not.
"""

_JUMP_RATIO = 0.9
"""Across a jump, the change over the short distance exceeds this fraction of the other."""
_MIN_RELATIVE_JUMP = 1e-6
"""A jump below this fraction of the data's range is negligible. Empirical."""
_VALUE_ROUNDING = 1e-12
"""A jump below this fraction of the data's magnitude may be round-off. Empirical."""
_RELATIVE_RESOLUTION = 1e-12
"""Points closer together than this fraction of the domain's size count as the same."""
_COORDINATE_ROUNDING = 1e-14
"""The rounding error assumed for a point's coordinates, relative to their size."""
_OUTLIER_RATIO = 4
"""A section stands out if its excess change is over this many times the median one. Empirical."""


def dense_values(data: Field, sides: Sides, length: float) -> Floats:
    """Return the data at many points along the sides, including points next to their ends."""
    if data.constant is not None:
        return np.array([data.constant])
    resolution = _resolution(sides, length)
    steps = np.linspace(0, 1, SECTIONS * _intervals_per_side(sides) + 1)[:, None]
    return data(*sides.points(resolution + (1 - 2 * resolution) * steps)).ravel()


def min_jump(values: Floats) -> float:
    """Return the size below which a jump is negligible, in data that take these values."""
    return float(_MIN_RELATIVE_JUMP * np.ptp(values) + _VALUE_ROUNDING * np.abs(values).max())


def limits_at(end: int, data: Field, sides: Sides, length: float) -> Floats:
    """Sample the data near the start (`end` 0) or the end (1) of each side, as [3, side].

    The rows are the value very near that end, the value a little further from it, and their
    round-off.
    """
    offsets = np.array([[1.0], [_FAR_RATIO]]) * _resolution(sides, length)
    points = sides.points(1 - offsets if end else offsets)
    return np.vstack([data(*points), _round_off(data, points[:, 1])])


def _resolution(sides: Sides, length: float) -> Floats:
    """Return the fraction of each side within which two points count as the same."""
    distance = _RELATIVE_RESOLUTION * length + _COORDINATE_ROUNDING * np.abs(sides.start).max(
        axis=0
    )
    # On a very short side, the far point of a comparison must stay within a tenth of the side.
    return np.minimum(distance / sides.length, 0.1 / _FAR_RATIO)


def _intervals_per_side(sides: Sides) -> int:
    """Return the least number of intervals for each side that gives `_MIN_INTERVALS` in all."""
    return -(-_MIN_INTERVALS // max(len(sides), 1))


def _round_off(data: Field, points: Floats) -> Floats:
    """Return how much the data can change through the rounding of the points' coordinates."""
    if data.constant is not None or data.formula is None:
        return np.zeros(points.shape[1:])
    slope = np.nan_to_num(np.hypot(*data.with_gradient(*points)[1:]), posinf=0)
    return _COORDINATE_ROUNDING * np.abs(points).max(axis=0) * slope


def is_jump(near: Floats, far: Floats, min_size: Floats) -> Flags:
    """Tell a jump from a steep slope, by the data's changes over a short and a long distance."""
    return (near > min_size) & (near > _JUMP_RATIO * far)


def jumps_within(
    data: Field, sides: Sides, length: float, min_size: float
) -> tuple[Sides, Floats, Floats]:
    """Find the jumps larger than `min_size`, and return the side, parameter and size of each.

    Each interval of a side is cut into sections, and those that may hold a jump are cut again.
    """
    sides, resolution, ends = _initial_intervals(sides, length)
    max_kept = 4 * len(sides) + _MAX_SECTIONS

    def may_hold_jumps(interval: Integers, parameters: Floats) -> tuple[Integers, Integers]:
        differences = np.diff(data.at(sides[interval].located(parameters)), axis=0)
        excess = np.abs(differences - np.sort(differences, axis=0)[SECTIONS // 2])
        section, kept = np.nonzero(_may_jump(data, sides[interval], parameters, excess, min_size))
        largest = np.argsort(-excess[section, kept], kind="stable")[:max_kept]
        return section[largest], kept[largest]

    interval, ends = narrow_down(ends, resolution / _FAR_RATIO, may_hold_jumps)
    sides, resolution = sides[interval], resolution[interval]
    if not len(sides):
        return sides, resolution, resolution
    size = np.abs(np.subtract(*data.at(sides.located(ends))))
    widened = np.clip(ends + np.array([[-1], [1]]) * resolution, resolution, 1 - resolution)
    around = sides.points(widened)
    far = np.abs(np.subtract(*data(*around)))
    threshold = min_size + _round_off(data, around).max(axis=0)
    jumps = is_jump(size, far, threshold) & (far > _JUMP_RATIO * size)
    return sides[jumps], _bisected(data, sides[jumps], ends[:, jumps]), size[jumps]


def largest_along(
    data: Field, sense: int, sides: Sides, length: float
) -> tuple[float, float, tuple[float, float]]:
    """Return the largest sense × data on the sides, a bound on its error, and its position.

    The sides are cut into sections, and those that may hold a larger value are cut again.
    """
    best, error = -np.inf, 0.0
    place = sides.midpoints()[:, len(sides) // 2]
    if data.constant is not None:
        return sense * data.constant, error, (float(place[0]), float(place[1]))
    intervals, resolution, ends = _initial_intervals(sides, length)
    spread = 0.0

    def may_be_higher(interval: Integers, parameters: Floats) -> tuple[Integers, Integers]:
        nonlocal best, error, place, spread
        own = intervals[interval]
        points = own.located(parameters)
        values = sense * data.at(points)
        differences = np.abs(np.diff(values, axis=0))
        spread = max(spread, float(np.ptp(values)))
        if values.max() >= best:
            step, side = np.unravel_index(values.argmax(), values.shape)
            best, place = float(values.max()), points.coordinates[:, step, side]
            # Of the two differences beside the maximum, the larger may be a jump.
            beside = differences[max(step - 1, 0) : step + 1, side].min()
            error = SECTIONS * _FAR_RATIO * float(max(beside, np.median(differences[:, side])))
        upper_bounds = np.maximum(values[1:], values[:-1]) + differences.max(axis=0)
        if data.formula is not None:
            bounds = _enclosed_sections(data.formula, own, parameters)
            bounded = np.maximum(sense * bounds.low, sense * bounds.high)
            flat = np.where(bounds.is_sharp, bounded, upper_bounds.ravel())
            upper_bounds = flat.reshape(upper_bounds.shape)
        upper_bounds[:, parameters[-1] - parameters[0] < resolution[interval]] = -np.inf
        order = np.argsort(-upper_bounds.ravel(), kind="stable")[:_MAX_SECTIONS]
        return np.divmod(order[upper_bounds.ravel()[order] > best], len(own))

    narrow_down(ends, 0.0, may_be_higher)
    # The last two terms of the error allow for round-off in the values.
    return best, error + 1e-14 * abs(best) + 1e-13 * spread, (float(place[0]), float(place[1]))


def _initial_intervals(sides: Sides, length: float) -> tuple[Sides, Floats, Floats]:
    """Cut the sides into intervals. Return each one's side, resolution and ends, [2, interval]."""
    count = _intervals_per_side(sides)
    which, interval = np.divmod(np.arange(len(sides) * count), count)
    resolution = _resolution(sides[which], length)
    ends = resolution + np.array([interval, interval + 1]) * (1 - 2 * resolution) / count
    return sides[which], resolution, ends


def _enclosed_sections(formula: Node, sides: Sides, parameters: Floats) -> Enclosure:
    """Return bounds on a formula between successive parameters, flattened from [section, side]."""
    ends, middles = sides.points(parameters), sides.points((parameters[1:] + parameters[:-1]) / 2)
    spans = np.array([np.diff(ends, axis=1) / 2, (ends[:, 1:] + ends[:, :-1]) / 2 - middles])
    return enclose(formula, middles.reshape(2, -1), spans.reshape(2, 2, -1))


def _bisected(data: Field, sides: Sides, ends: Floats) -> Floats:
    """Return the parameter of the jump between each pair of `ends`, to machine precision."""
    low, high = ends
    before, after = data(*sides.points(ends))
    for _ in range(_BISECTIONS if len(sides) else 0):
        middle = (low + high) / 2
        value = data(*sides.points(middle[None]))[0]
        is_before = np.abs(value - before) < np.abs(value - after)
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


def _may_jump(
    data: Field, sides: Sides, parameters: Floats, excess: Floats, min_size: float
) -> Flags:
    """Flag the sections, [section, side], that may hold a jump.

    In those the formula may switch branch, or `excess` stands out. `excess` is how far the data's
    change across a section is from the median change.
    """
    stands_out = (excess == excess.max(axis=0)) | (
        excess > _OUTLIER_RATIO * np.median(excess, axis=0)
    )
    stands_out &= excess > min_size
    if data.formula is None:
        return stands_out
    bounds = _enclosed_sections(data.formula, sides, parameters)
    # The bounds round otherwise than the values do, and so may put a jump in the next section.
    return stands_out | (bounds.may_jump & (bounds.width > min_size)).reshape(excess.shape)
