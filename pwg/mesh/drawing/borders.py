"""Finds the curves along which a `where` formula may change between true and false."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from pwg.arrays import Floats
from pwg.formula.derivatives import gradient
from pwg.formula.graph import ONE, ZERO, Node, apply, in_order, number
from pwg.formula.operations import COMPARISONS, LOGIC
from pwg.formula.program import Program
from pwg.mesh.drawing.curves import Complexes, Curve, straight
from pwg.mesh.drawing.fitting import PathError
from pwg.mesh.drawing.level_sets import traced_curves
from pwg.mesh.drawing.outlines import ellipse_curves
from pwg.model.field import Field
from pwg.model.geometry import Ellipse

_MAX_BRANCHES = 400
"""The most smooth branches that one part of a formula may have."""
_MARGIN = 0.0137
"""How far curves are followed beyond the domain, relative to it. No round number falls there."""


def borders_of(field: Field, low: complex, high: complex) -> list[Curve]:
    """Return curves among which are the region's borders, in the box from `low` to `high`.

    Borders that cannot be traced are left out. The mesh is checked against the formula later.
    """
    assert field.formula is not None
    x, y = np.meshgrid(np.linspace(low.real, high.real, 65), np.linspace(low.imag, high.imag, 65))
    factors = [each for switch in _switches(field.formula, x, y) for each in _factors(switch, 0)]
    curves = []
    for function in dict.fromkeys(factors):
        try:
            curves += _zeros(function, low, high)
        except PathError:
            continue
    return curves


def clipped_line(start: complex, end: complex, low: complex, high: complex) -> list[Curve]:
    """Return the part of a segment that lies in or near the box from `low` to `high`, if any."""
    if start == end:
        return []
    radius = (0.5 + _MARGIN) * abs(high - low) / abs(end - start)
    nearest = ((low + high) / 2 - start) / (end - start)
    first, last = max(nearest.real - radius, 0), min(nearest.real + radius, 1)
    if first >= last or abs(nearest.imag) > radius:
        return []
    chord = end - start
    return [straight(start + first * chord, end if last == 1 else start + last * chord)]


def _switches(formula: Node, x: Floats, y: Floats) -> list[Node]:
    """Return smooth functions, one of which is 0 wherever the formula jumps.

    The points (x, y) show which values a `floor` takes.
    """
    branches: dict[Node, list[Node]] = {}
    found: list[Node] = []
    for node in in_order([formula]):
        parts = [branches[each] for each in node.operands]
        own: list[Node] = []
        match node.operation:
            case _ if not parts:
                own = [node]
            case "abs":
                own = [*parts[0], *(-each for each in parts[0])]
            case "min" | "max" | "where":
                own = [*parts[-2], *parts[-1]]
            case "sign":
                own = [ONE, -ONE]
                found += parts[0]
            case operation if operation in LOGIC:
                own = [ZERO, ONE]
            case operation if operation in COMPARISONS:
                own = [ZERO, ONE]
                found += [first - second for first, second in product(*parts)]
            case "floor" | "ceil" | "mod":
                for first, *period in product(*parts):
                    ratio = first / period[0] if period else first
                    steps = _integers_spanning(ratio, x, y)
                    found += [ratio - step for step in steps]
                    own += [first - period[0] * step if period else step for step in steps]
            case operation:
                own = [apply(operation, *operands) for operands in product(*parts)]
                found += parts[0] if operation == "atan2" else []
                found += parts[1] if operation == "/" else []
        branches[node] = list(dict.fromkeys(own))[:_MAX_BRANCHES]
    return list(dict.fromkeys(found))[: 4 * _MAX_BRANCHES]


def _integers_spanning(function: Node, x: Floats, y: Floats) -> list[Node]:
    (values,) = Program([function])(x, y)
    values = values[np.isfinite(values)]
    if not len(values) or np.ptp(values) > _MAX_BRANCHES:
        return []
    return [number(each) for each in range(math.floor(values.min()), math.ceil(values.max()) + 1)]


def _factors(function: Node, level: float) -> Iterator[Node]:
    """Yield simpler functions, one of which is 0 wherever `function` equals `level`."""
    if function.value is not None or not math.isfinite(level):
        return
    first, last = (function.operands or [function])[0], (function.operands or [function])[-1]
    match function.operation, first.value, last.value:
        case ("+", float(term), _) | ("+", _, float(term)):
            yield from _factors(first if first.value is None else last, level - term)
        case "-", _, float(term):
            yield from _factors(first, level + term)
        case "-", float(term), _:
            yield from _factors(last, term - level)
        case ("*", float(factor), _) | ("*", _, float(factor)):
            yield from _factors(first if first.value is None else last, level / factor)
        case "/", _, float(divisor):
            yield from _factors(first, level * divisor)
        case "negative", _, _:
            yield from _factors(first, -level)
        case "*", _, _ if first is last:
            for root in [math.sqrt(level), -math.sqrt(level)] if level >= 0 else []:
                yield from _factors(first, root)
        case "*" | "/", _, _ if level == 0:
            yield from _factors(first, 0)
            yield from _factors(last, 0)
        case "sqrt" | "hypot", _, _:
            yield from _factors(_square(function), level * level) if level >= 0 else []
        case "exp", _, _:
            yield from _factors(first, math.log(level)) if level > 0 else []
        case "atan2", _, _:
            yield from _factors(first * math.cos(level) - last * math.sin(level), 0)
        case "-", _, _ if level == 0 and "sqrt" in (first.operation, last.operation):
            yield _square(first) - _square(last)
        case "-", _, _ if level == 0 and _is_square(first) and _is_square(last):
            yield from _factors(first.operands[0] - last.operands[0], 0)
            yield from _factors(first.operands[0] + last.operands[0], 0)
        case _:
            yield function - level


def _square(node: Node) -> Node:
    if node.operation == "hypot":
        return _square(node.operands[0]) + _square(node.operands[1])
    return node.operands[0] if node.operation == "sqrt" else node * node


def _is_square(node: Node) -> bool:
    return node.operation == "*" and node.operands[0] is node.operands[1]


def _zeros(function: Node, low: complex, high: complex) -> list[Curve]:
    """Return the curves on which a smooth function is 0. Lines and ellipses are found exactly."""
    slopes = gradient(function)
    program = Program([function, *slopes])

    def value_and_slope(points: Complexes) -> tuple[Floats, Complexes]:
        values, by_x, by_y = program(points.real, points.imag)
        return values, by_x + 1j * by_y

    def at(point: complex) -> tuple[float, complex]:
        values, slope = value_and_slope(np.array([point]))
        return float(values[0]), complex(slope[0])

    centre = (low + high) / 2
    second = [each.value for slope in slopes for each in gradient(slope)]
    if all(each == 0 for each in second):
        slope = at(centre)[1]
        if not 0 < abs(slope) < math.inf:
            return []
        normal = slope / abs(slope)
        # Start on an axis if the line is parallel to it, so that its coordinate is exact.
        start = centre if normal.real * normal.imag else 1j * normal * (centre / normal).imag
        start -= normal * (at(start)[0] / abs(slope))
        reach = 1j * normal * abs(high - low)
        return clipped_line(start - reach, start + reach, low, high)
    if None not in second:
        hessian = np.array(second, float).reshape(2, 2)
        curvatures, axes = np.linalg.eigh(hessian)
        if curvatures.prod() > 1e-14 * curvatures.sum() ** 2:
            for _ in range(2):
                slope = at(centre)[1]
                centre -= complex(*np.linalg.solve(hessian, [slope.real, slope.imag]))
            squares = -2 * at(centre)[0] / curvatures
            if not squares[0] > 0:
                return []
            radii = math.sqrt(squares[0]), math.sqrt(squares[1])
            angle = math.atan2(axes[1, 0], axes[0, 0])
            return ellipse_curves(Ellipse((centre.real, centre.imag), radii, angle))
    with np.errstate(all="ignore"):
        return traced_curves(value_and_slope, low, high, _MARGIN)
