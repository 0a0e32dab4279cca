"""Interval arithmetic on expression graphs, which bounds a formula on many subcells at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.formula.graph import Node, X, Y, in_order
from pwg.formula.operations import COMPARISONS, LOGIC, OPERATIONS

SWITCHES = frozenset({*COMPARISONS, *LOGIC, "sign", "floor", "ceil", "mod", "atan2", "where"})
"""The operations that can make a formula jump."""
_RESOLVED_RANGE = 4.0
"""The widest range of an exponential's or sine's argument that a few samples resolve. Empirical."""
_FALSE: Flags = np.array(False)
_ZERO: Floats = np.array(0.0)

Interval = tuple[Floats, Floats]
"""The lower and the upper bounds."""
_Rule = Callable[..., tuple[Floats, Floats, Flags]]
"""A function from the operands' intervals to the result's (low, high, is_sharp)."""


@dataclass(frozen=True)
class Enclosure:
    """Bounds on a formula, each [subcell]. They may be far wider than its true range."""

    low: Floats
    high: Floats
    is_sharp: Flags
    """Whether it may vary on a scale far below the subcell's. If not, samples miss nothing."""
    may_jump: Flags
    """Whether it may be discontinuous in the subcell."""
    sharp_amplitude: Floats
    """An estimate of the most that its sharp terms vary, without any smooth background."""

    @property
    def width(self) -> Floats:
        """The difference high - low, or 0 where both bounds are the same infinity."""
        with np.errstate(invalid="ignore"):
            return np.where(self.high > self.low, self.high - self.low, 0.0)


def enclose(root: Node, centres: Floats, spans: Floats) -> Enclosure:
    """Return bounds on the formula `root` over each subcell.

    A subcell is the set of points centre + Σ t_i span_i with all |t_i| ≤ 1. `centres` has the shape
    [2, subcell], and `spans` [i, 2, subcell].
    """
    found: dict[Node, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node, affine, finished in _steps(root):
            if node.value is not None:
                found[node] = Enclosure(
                    np.array(node.value), np.array(node.value), _FALSE, _FALSE, _ZERO
                )
            elif affine is not None:
                # An affine node is bounded exactly, which matters on a thin, slanted cell.
                middle = affine[2] + affine[:2] @ centres
                radius = np.abs(affine[:2] @ spans).sum(0)
                found[node] = Enclosure(middle - radius, middle + radius, _FALSE, _FALSE, _ZERO)
            else:
                found[node] = _enclosure(node, [found[each] for each in node.operands])
            for operand in finished:
                del found[operand]
    whole = vars(found[root]).values()
    return Enclosure(*(np.broadcast_to(part, centres.shape[1:]) for part in whole))


@lru_cache(maxsize=64)
def is_polynomial(root: Node) -> bool:
    """Return whether the formula is written as a polynomial, and so is nowhere sharp."""
    return all(
        node.operation in ("+", "-", "*", "negative")
        or (node.operation == "/" and node.operands[1].value is not None)
        for node in in_order([root])
        if node.operands
    )


@lru_cache(maxsize=64)
def _steps(root: Node) -> list[tuple[Node, Floats | None, list[Node]]]:
    """Return the nodes in order of evaluation, each as (node, affine coefficients, finished).

    `finished` lists the operands that no later node needs, so that their bounds can be freed.
    """
    nodes = in_order([root])
    affine_forms: dict[Node, Floats | None] = {X: np.eye(3)[0], Y: np.eye(3)[1]}
    for node in nodes:
        affine_forms.setdefault(
            node, _affine_coefficients(node, [affine_forms[each] for each in node.operands])
        )
    last_use = {operand: node for node in nodes for operand in node.operands}
    return [
        (node, affine_forms[node], [each for each in set(node.operands) if last_use[each] is node])
        for node in nodes
    ]


def _affine_coefficients(node: Node, operands: list[Floats | None]) -> Floats | None:
    """Return (p, q, r) if the node is p x + q y + r, or else None. `operands` are alike."""
    if node.value is not None:
        return np.array([0, 0, node.value])
    affine_forms = [affine for affine in operands if affine is not None]
    if not affine_forms or len(affine_forms) < len(operands):
        return None
    match node.operation, node.operands[0].value, node.operands[-1].value:
        case "+" | "-" | "negative", _, _:
            return OPERATIONS[node.operation](*affine_forms)
        case "*", float(factor), _:
            return factor * affine_forms[1]
        case "*" | "/", _, float(factor):
            return OPERATIONS[node.operation](affine_forms[0], factor)
    return None


def _enclosure(node: Node, operands: list[Enclosure]) -> Enclosure:
    """Return the bounds on a node, given those on its operands."""
    if node.operation == "where":
        return _where(*operands)
    is_square = node.operation == "*" and node.operands[0] is node.operands[1]
    rule = _square if is_square else _RULES[node.operation]
    low, high, is_sharp = rule(*((each.low, each.high) for each in operands))
    # A NaN, as from infinity minus infinity, bounds nothing, so it becomes an infinite bound.
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    may_jump = is_sharp if node.operation in SWITCHES else _FALSE
    varies = high > low
    amplitude = _ZERO
    if is_sharp.any() or any(operand.is_sharp.any() for operand in operands):
        propagated = _propagated_amplitude(node.operation, operands, high - low)
        propagated = np.where(is_sharp, np.inf, propagated)
        amplitude = np.where(varies, np.fmin(propagated, high - low), 0)
    for operand in operands:
        is_sharp, may_jump = is_sharp | operand.is_sharp, may_jump | operand.may_jump
    return Enclosure(low, high, is_sharp & varies, may_jump & varies, amplitude)


def _propagated_amplitude(operation: str, operands: list[Enclosure], width: Floats) -> Floats:
    """Return what the operands' sharp terms contribute to a result that varies by `width`.

    Each operand's amplitude is multiplied by the operation's slope in that operand. The slope is
    bounded for the four arithmetic operations, and else taken as the ratio of the two widths.
    """
    if operation in ("+", "-", "negative"):
        factors: list[Floats] = [np.array(1.0)] * len(operands)
    elif operation in ("*", "/"):
        (_, first), (least, second) = (_magnitude((each.low, each.high)) for each in operands)
        factors = [second, first] if operation == "*" else [1 / least, first / least**2]
    else:
        factors = [width / each.width for each in operands]
    parts = zip(factors, (each.sharp_amplitude for each in operands))
    return sum((np.where(part > 0, factor * part, 0) for factor, part in parts), _ZERO)


def _where(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    """Return the bounds on where(condition, then, otherwise)."""
    surely, maybe = _truth((condition.low, condition.high))

    def chosen(name: str, either: Floats | bool) -> Floats:
        """Return the attribute of the branch that is taken, or `either` where both may be."""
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


def _evaluate(name: str, *arguments: Floats) -> Floats:
    """Return the values of the operation `name` at the given arguments."""
    flat = [np.atleast_1d(each) for each in np.broadcast_arrays(*arguments)]
    result = np.empty(flat[0].shape)
    if result.size:
        OPERATIONS[name](*flat, out=result)
    return result


def _magnitude(z: Interval) -> Interval:
    """Return the bounds on |z|."""
    low, high = z
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _is_wide(z: Interval) -> Flags:
    """Return whether z is longer than `_RESOLVED_RANGE`, or has no finite length."""
    return ~(z[1] - z[0] <= _RESOLVED_RANGE)


def _is_near(pole: float, z: Interval, imaginary_part: float = 0.0) -> Flags:
    """Return whether z is more than twice as long as its distance from a singular point.

    The point is the complex number `pole` + i `imaginary_part`.
    """
    distance = _magnitude((z[0] - pole, z[1] - pole))[0]
    return ~(z[1] - z[0] <= 2 * np.maximum(distance, imaginary_part))


def _is_near_zero(z: Interval) -> Flags:
    return _is_near(0, z)


def _is_near_unit(z: Interval) -> Flags:
    """Return whether z is near -1 or 1, where asin, acos and atanh are singular."""
    return _is_near(-1, z) | _is_near(1, z)


def _monotone(
    name: str,
    is_sharp: Callable[[Interval], Flags],
    domain: tuple[float, float] = (-np.inf, np.inf),
    is_even: bool = False,
) -> _Rule:
    """Return the rule for a function that is monotone in z, or in |z| if `is_even`."""

    def rule(z: Interval) -> tuple[Floats, Floats, Flags]:
        ends = [_evaluate(name, np.clip(end, *domain)) for end in (_magnitude(z) if is_even else z)]
        return np.minimum(*ends), np.maximum(*ends), is_sharp(z)

    return rule


def _endpoint_range(name: str, a: Interval, b: Interval) -> Interval:
    """Return the least and the greatest value of a binary operation at the intervals' ends."""
    values = [OPERATIONS[name](first, second) for first in a for second in b]
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _square(z: Interval, _: Interval) -> tuple[Floats, Floats, Flags]:
    least, most = _magnitude(z)
    return least * least, most * most, _FALSE


def _quotient(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = _endpoint_range("/", a, b)
    has_pole = (b[0] <= 0) & (b[1] >= 0)
    return np.where(has_pole, -np.inf, low), np.where(has_pole, np.inf, high), _is_near_zero(b)


def _power(base: Interval, exponent: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = _endpoint_range("pow", _magnitude(base), exponent)
    is_sharp = _is_near_zero(base) | ~(high <= np.exp(_RESOLVED_RANGE) * low)
    # Only an odd integer exponent turns a negative base into a negative result.
    may_be_odd = _contains_multiple(exponent, 1, 2)
    return np.where(may_be_odd & (base[0] < 0), -high, low), high, is_sharp


def _hypot(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    low, high = map(np.hypot, _magnitude(a), _magnitude(b))
    return low, high, _is_near_zero((low, high))


def _contains_multiple(z: Interval, start: float, period: float) -> Flags:
    """Return whether z may contain start + n period, for some integer n."""
    return ~(np.ceil((z[0] - start) / period) > np.floor((z[1] - start) / period))


def _sinusoid(name: str, crest: float) -> _Rule:
    """Return the rule for sin or cos, which has a maximum at `crest`."""

    def rule(z: Interval) -> tuple[Floats, Floats, Flags]:
        ends = [_evaluate(name, end) for end in z]
        low = np.where(_contains_multiple(z, crest + np.pi, 2 * np.pi), -1, np.minimum(*ends))
        high = np.where(_contains_multiple(z, crest, 2 * np.pi), 1, np.maximum(*ends))
        return low, high, _is_wide(z)

    return rule


def _tangent(z: Interval) -> tuple[Floats, Floats, Flags]:
    has_pole = _contains_multiple(z, np.pi / 2, np.pi)
    low = np.where(has_pole, -np.inf, np.tan(z[0]))
    high = np.where(has_pole, np.inf, np.tan(z[1]))
    return low, high, _is_near(0, (low, high), 1)


def _atan2(y: Interval, x: Interval) -> tuple[Floats, Floats, Flags]:
    meets_branch_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    low, high = _endpoint_range("atan2", y, x)
    return (
        np.where(meets_branch_cut, -np.pi, low),
        np.where(meets_branch_cut, np.pi, high),
        meets_branch_cut | (high - low > 1),
    )


def _remainder(a: Interval, b: Interval) -> tuple[Floats, Floats, Flags]:
    least, most = map(np.floor, _quotient(a, b)[:2])
    wraps = least != most
    multiple = _endpoint_range("*", (least, least), b)
    low = np.where(wraps, np.minimum(b[0], 0), a[0] - multiple[1])
    high = np.where(wraps, np.maximum(b[1], 0), a[1] - multiple[0])
    return low, high, wraps


def _min_or_max(name: str) -> _Rule:
    """Return the rule for min or max, which may have a kink where the operands' ranges overlap."""
    return lambda a, b: (*map(OPERATIONS[name], a, b), (a[0] < b[1]) & (b[0] < a[1]))


def _truth(z: Interval) -> tuple[Flags, Flags]:
    """Return whether z is surely nonzero (true), and whether it may be."""
    return (z[0] > 0) | (z[1] < 0), (z[0] != 0) | (z[1] != 0)


def _boolean(surely: Flags, maybe: Flags) -> tuple[Floats, Floats, Flags]:
    """Return a rule's result for a condition, given where it surely holds and where it may hold."""
    return 1.0 * surely, 1.0 * maybe, surely != maybe


def _less(name: str) -> _Rule:
    """Return the rule for < or <=."""
    return lambda a, b: _boolean(COMPARISONS[name](a[1], b[0]), COMPARISONS[name](a[0], b[1]))


def _differs(a: Interval, b: Interval) -> tuple[Flags, Flags]:
    """Return whether a and b surely differ, and whether they may."""
    return _truth((a[0] - b[1], a[1] - b[0]))


def _negation(surely: Flags, maybe: Flags) -> tuple[Floats, Floats, Flags]:
    return _boolean(~maybe, ~surely)


def _connective(name: str) -> _Rule:
    """Return the rule for `and` or `or`."""
    return lambda a, b: _boolean(*map(LOGIC[name], _truth(a), _truth(b)))


_RULES: dict[str, _Rule] = {
    "+": lambda a, b: (a[0] + b[0], a[1] + b[1], _FALSE),
    "-": lambda a, b: (a[0] - b[1], a[1] - b[0], _FALSE),
    "*": lambda a, b: (*_endpoint_range("*", a, b), _FALSE),
    "negative": lambda z: (-z[1], -z[0], _FALSE),
    "/": _quotient,
    "pow": _power,
    "hypot": _hypot,
    "sin": _sinusoid("sin", np.pi / 2),
    "cos": _sinusoid("cos", 0),
    "tan": _tangent,
    "atan2": _atan2,
    "mod": _remainder,
    "abs": _monotone("abs", lambda z: (z[0] < 0) & (z[1] > 0), is_even=True),
    "cbrt": _monotone("cbrt", _is_near_zero),
    "log1p": _monotone("log1p", lambda z: _is_near(-1, z), (-1, np.inf)),
    "acosh": _monotone("acosh", lambda z: _is_near(1, z), (1, np.inf)),
    ">": lambda a, b: _less("<")(b, a),
    ">=": lambda a, b: _less("<=")(b, a),
    "==": lambda a, b: _negation(*_differs(a, b)),
    "!=": lambda a, b: _boolean(*_differs(a, b)),
    "not": lambda z: _negation(*_truth(z)),
    **{name: _less(name) for name in ("<", "<=")},
    **{name: _connective(name) for name in ("and", "or")},
    **{name: _min_or_max(name) for name in ("min", "max")},
    **{name: _monotone(name, lambda z: z[1] > z[0]) for name in ("sign", "floor", "ceil")},
    **{name: _monotone(name, _is_wide) for name in ("exp", "expm1", "sinh", "tanh", "erf", "erfc")},
    **{name: _monotone(name, _is_wide, is_even=True) for name in ("cosh", "sech_squared")},
    **{name: _monotone(name, lambda z: _is_near(0, z, 1)) for name in ("atan", "asinh")},
    **{name: _monotone(name, _is_near_unit, (-1, 1)) for name in ("asin", "acos", "atanh")},
    **{n: _monotone(n, _is_near_zero, (0, np.inf)) for n in ("sqrt", "log", "log2", "log10")},
}
"""The interval rule of each operation, except `where`."""
