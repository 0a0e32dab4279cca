"""Interval arithmetic on expression graphs: what a formula can do within each of many patches."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.formula.graph import Node, X, Y, in_order
from pwg.formula.operations import COMPARISONS, LOGIC, OPERATIONS

SWITCHES = frozenset({*COMPARISONS, *LOGIC, "sign", "floor", "ceil", "mod", "atan2", "where"})
"""The operations that can make a formula jump."""
_SPAN = 4.0
"""Of the argument of an exponential or a wave. Within it, a few samples show the function."""
_NO: Flags = np.array(False)
_ZERO: Floats = np.array(0.0)

Interval = tuple[Floats, Floats]
_Rule = Callable[..., tuple[Floats, Floats, Flags]]


@dataclass(frozen=True)
class Enclosure:
    """Bounds on a formula, [patch]. They may be far wider than its true range."""

    low: Floats
    high: Floats
    is_sharp: Flags
    """Whether it may vary on a scale far below the patch's. If not, samples miss nothing."""
    may_jump: Flags
    sharp_amplitude: Floats
    """About the most that its sharp terms vary. A smooth background does not count."""

    @property
    def width(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.where(self.high > self.low, self.high - self.low, 0.0)


def enclose(root: Node, centres: Floats, spans: Floats) -> Enclosure:
    """On the patches centre + Σ t_i span_i, |t_i| ≤ 1, given as [2, patch] and [i, 2, patch]."""
    found: dict[Node, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node, plane, finished in _steps(root):
            if node.value is not None:
                found[node] = Enclosure(np.array(node.value), np.array(node.value), _NO, _NO, _ZERO)
            elif plane is not None:
                # Exact, which matters on a thin cell that lies at an angle to the axes.
                middle, reach = plane[2] + plane[:2] @ centres, np.abs(plane[:2] @ spans).sum(0)
                found[node] = Enclosure(middle - reach, middle + reach, _NO, _NO, _ZERO)
            else:
                found[node] = _enclosure(node, [found[each] for each in node.operands])
            for operand in finished:
                del found[operand]
    whole = vars(found[root]).values()
    return Enclosure(*(np.broadcast_to(part, centres.shape[1:]) for part in whole))


def is_polynomial(root: Node) -> bool:
    """Whether it is, by its form, nowhere sharp."""
    return all(
        node.operation in ("+", "-", "*", "negative")
        or (node.operation == "/" and node.operands[1].value is not None)
        for node in in_order([root])
        if node.operands
    )


@lru_cache(maxsize=64)
def _steps(root: Node) -> list[tuple[Node, Floats | None, list[Node]]]:
    """Each node; (p, q, r) if it is p x + q y + r; and the operands that no later node needs."""
    nodes = in_order([root])
    planes: dict[Node, Floats | None] = {X: np.eye(3)[0], Y: np.eye(3)[1]}
    for node in nodes:
        planes.setdefault(node, _plane(node, [planes[each] for each in node.operands]))
    last_use = {operand: node for node in nodes for operand in node.operands}
    return [
        (node, planes[node], [each for each in set(node.operands) if last_use[each] is node])
        for node in nodes
    ]


def _plane(node: Node, operands: list[Floats | None]) -> Floats | None:
    if node.value is not None:
        return np.array([0, 0, node.value])
    planes = [plane for plane in operands if plane is not None]
    if not planes or len(planes) < len(operands):
        return None
    match node.operation, node.operands[0].value, node.operands[-1].value:
        case "+" | "-" | "negative", _, _:
            return OPERATIONS[node.operation](*planes)
        case "*", float(factor), _:
            return factor * planes[1]
        case "*" | "/", _, float(factor):
            return OPERATIONS[node.operation](planes[0], factor)
    return None


def _enclosure(node: Node, operands: list[Enclosure]) -> Enclosure:
    if node.operation == "where":
        return _choice(*operands)
    is_square = node.operation == "*" and node.operands[0] is node.operands[1]
    rule = _square if is_square else _RULES[node.operation]
    low, high, is_sharp = rule(*((each.low, each.high) for each in operands))
    # A NaN, as from infinity minus infinity, says nothing.
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    may_jump = is_sharp if node.operation in SWITCHES else _NO
    varies, amplitude = high > low, _ZERO
    if is_sharp.any() or any(operand.is_sharp.any() for operand in operands):
        passed_on = np.where(is_sharp, np.inf, _passed_on(node.operation, operands, high - low))
        amplitude = np.where(varies, np.fmin(passed_on, high - low), 0)
    for operand in operands:
        is_sharp, may_jump = is_sharp | operand.is_sharp, may_jump | operand.may_jump
    return Enclosure(low, high, is_sharp & varies, may_jump & varies, amplitude)


def _passed_on(operation: str, operands: list[Enclosure], width: Floats) -> Floats:
    """Return what the operands' sharp terms contribute to a result that varies by `width`."""
    if operation in ("+", "-", "negative"):
        factors: list[Floats] = [np.array(1.0)] * len(operands)
    elif operation in ("*", "/"):
        (_, first), (least, second) = (_magnitude((each.low, each.high)) for each in operands)
        factors = [second, first] if operation == "*" else [1 / least, first / least**2]
    else:
        factors = [width / each.width for each in operands]
    parts = zip(factors, (each.sharp_amplitude for each in operands))
    return sum((np.where(part > 0, factor * part, 0) for factor, part in parts), _ZERO)


def _choice(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    surely, maybe = _truth((condition.low, condition.high))

    def chosen(name: str, either: Floats | bool) -> Floats:
        decided = np.where(surely, getattr(then, name), getattr(otherwise, name))
        return np.where(surely == maybe, decided, either)

    low, high = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
    return Enclosure(
        chosen("low", low),
        chosen("high", high),
        chosen("is_sharp", True).astype(bool),
        chosen("may_jump", True).astype(bool),
        chosen("sharp_amplitude", high - low),
    )


def _at(name: str, *arguments: Floats) -> Floats:
    flat = [np.atleast_1d(each) for each in np.broadcast_arrays(*arguments)]
    result = np.empty(flat[0].shape)
    if result.size:
        OPERATIONS[name](*flat, out=result)
    return result


def _magnitude(z: Interval) -> Interval:
    low, high = z
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _is_wide(z: Interval) -> Flags:
    return ~(z[1] - z[0] <= _SPAN)


def _nears(pole: float, z: Interval, depth: float = 0.0) -> Flags:
    """Whether z is long against its distance from a singular point, which may lie off the line."""
    distance = _magnitude((z[0] - pole, z[1] - pole))[0]
    return ~(z[1] - z[0] <= 2 * np.maximum(distance, depth))


def _nears_zero(z: Interval) -> Flags:
    return _nears(0, z)


def _nears_ends(z: Interval) -> Flags:
    return _nears(-1, z) | _nears(1, z)


def _monotone(
    name: str,
    is_sharp: Callable[[Interval], Flags],
    domain: tuple[float, float] = (-np.inf, np.inf),
    is_even: bool = False,
) -> _Rule:
    def rule(z: Interval) -> tuple[Floats, Floats, Flags]:
        ends = [_at(name, np.clip(end, *domain)) for end in (_magnitude(z) if is_even else z)]
        return np.minimum(*ends), np.maximum(*ends), is_sharp(z)

    return rule


def _corners(name: str, a: Interval, b: Interval) -> Interval:
    values = [OPERATIONS[name](first, second) for first in a for second in b]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _square(z: Interval, _: Interval) -> tuple[Floats, Floats, Flags]:
    least, most = _magnitude(z)
    return least * least, most * most, _NO


def _quotient(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = _corners("/", a, b)
    has_pole = (b[0] <= 0) & (b[1] >= 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high), _nears_zero(b)


def _power(base: Interval, exponent: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = _corners("pow", _magnitude(base), exponent)
    is_sharp = _nears_zero(base) | ~(high <= np.exp(_SPAN) * low)
    may_be_odd = _holds_multiple(exponent, 1, 2)
    return np.where(may_be_odd & (base[0] < 0), -high, low), high, is_sharp


def _hypot(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = map(np.hypot, _magnitude(a), _magnitude(b))
    return low, high, _nears_zero((low, high))


def _holds_multiple(z: Interval, start: float, period: float) -> Flags:
    return ~(np.ceil((z[0] - start) / period) > np.floor((z[1] - start) / period))


def _wave(name: str, crest: float) -> _Rule:
    def rule(z: Interval) -> tuple[Floats, Floats, Flags]:
        ends = [_at(name, end) for end in z]
        low = np.where(_holds_multiple(z, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends))
        high = np.where(_holds_multiple(z, crest, 2 * np.pi), 1, np.maximum(*ends))
        return low, high, _is_wide(z)

    return rule


def _tangent(z: Interval) -> tuple[Floats, Floats, Flags]:
    has_pole = _holds_multiple(z, np.pi / 2, np.pi)
    low, high = np.where(has_pole, -np.inf, np.tan(z[0])), np.where(has_pole, np.inf, np.tan(z[1]))
    return low, high, _nears(0, (low, high), 1)


def _angle(y: Interval, x: Interval) -> tuple[Floats, Floats, Flags]:
    is_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = _corners("atan2", y, x)
    return np.where(is_cut, -np.pi, low), np.where(is_cut, np.pi, high), is_cut | (high - low > 1)


def _remainder(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    least, most = map(np.floor, _quotient(a, b)[:2])
    taken, wraps = _corners("*", (least, least), b), least != most
    low = np.where(wraps, np.minimum(b[0], 0), a[0] - taken[1])
    return low, np.where(wraps, np.maximum(b[1], 0), a[1] - taken[0]), wraps


def _extreme(name: str) -> _Rule:
    return lambda a, b: (*map(OPERATIONS[name], a, b), (a[0] < b[1]) & (b[0] < a[1]))


def _truth(z: Interval) -> tuple[Flags, Flags]:
    """Whether z is surely true, and whether it may be."""
    return (z[0] > 0) | (z[1] < 0), (z[0] != 0) | (z[1] != 0)


def _verdict(surely: Flags, maybe: Flags) -> tuple[Floats, Floats, Flags]:
    return 1.0 * surely, 1.0 * maybe, surely != maybe


def _less(name: str) -> _Rule:
    return lambda a, b: _verdict(COMPARISONS[name](a[1], b[0]), COMPARISONS[name](a[0], b[1]))


def _differs(a: Interval, b: Interval) -> tuple[Flags, Flags]:
    return _truth((a[0] - b[1], a[1] - b[0]))


def _negation(surely: Flags, maybe: Flags) -> tuple[Floats, Floats, Flags]:
    return _verdict(~maybe, ~surely)


def _junction(name: str) -> _Rule:
    return lambda a, b: _verdict(*map(LOGIC[name], _truth(a), _truth(b)))


_RULES: dict[str, _Rule] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1], _NO),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0], _NO),
    "*": lambda a, b: (*_corners("*", a, b), _NO),
    "negative": lambda z: (-z[1], -z[0], _NO),
    "/": _quotient,
    "pow": _power,
    "hypot": _hypot,
    "sin": _wave("sin", np.pi / 2),
    "cos": _wave("cos", 0),
    "tan": _tangent,
    "atan2": _angle,
    "mod": _remainder,
    "abs": _monotone("abs", lambda z: (z[0] < 0) & (z[1] > 0), is_even=True),
    "cbrt": _monotone("cbrt", _nears_zero),
    "log1p": _monotone("log1p", lambda z: _nears(-1, z), (-1, np.inf)),
    "acosh": _monotone("acosh", lambda z: _nears(1, z), (1, np.inf)),
    ">": lambda a, b: _less("<")(b, a),
    ">=": lambda a, b: _less("<=")(b, a),
    "==": lambda a, b: _negation(*_differs(a, b)),
    "!=": lambda a, b: _verdict(*_differs(a, b)),
    "not": lambda z: _negation(*_truth(z)),
    **{name: _less(name) for name in ("<", "<=")},
    **{name: _junction(name) for name in ("and", "or")},
    **{name: _extreme(name) for name in ("min", "max")},
    **{name: _monotone(name, lambda z: z[1] > z[0]) for name in ("sign", "floor", "ceil")},
    **{name: _monotone(name, _is_wide) for name in ("exp", "expm1", "sinh", "tanh", "erf", "erfc")},
    **{name: _monotone(name, _is_wide, is_even=True) for name in ("cosh", "sech_squared")},
    **{name: _monotone(name, lambda z: _nears(0, z, 1)) for name in ("atan", "asinh")},
    **{name: _monotone(name, _nears_ends, (-1, 1)) for name in ("asin", "acos", "atanh")},
    **{n: _monotone(n, _nears_zero, (0, np.inf)) for n in ("sqrt", "log", "log2", "log10")},
}
