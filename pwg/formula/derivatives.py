"""Derivatives of expression graphs. At a kink or a jump, that of one side is taken."""

import math
from collections.abc import Callable

from pwg.formula.graph import ONE, ZERO, Node, X, Y, apply, in_order
from pwg.formula.operations import COMPARISONS, LOGIC

_PIECEWISE_CONSTANT = {*COMPARISONS, *LOGIC, "sign", "floor", "ceil"}

# f'(z), from z and the node f(z).
_SLOPES: dict[str, Callable[[Node, Node], Node]] = {
    "exp": lambda z, f: f,
    "expm1": lambda z, f: apply("exp", z),
    "log": lambda z, f: ONE / z,
    "log1p": lambda z, f: ONE / (z + 1),
    "log10": lambda z, f: ONE / (z * math.log(10)),
    "log2": lambda z, f: ONE / (z * math.log(2)),
    "sqrt": lambda z, f: apply("/", 0.5, f),
    "cbrt": lambda z, f: ONE / (f * f * 3),
    "sin": lambda z, f: apply("cos", z),
    "cos": lambda z, f: -apply("sin", z),
    "tan": lambda z, f: f * f + 1,
    "asin": lambda z, f: ONE / apply("sqrt", (ONE - z) * (z + 1)),
    "acos": lambda z, f: -ONE / apply("sqrt", (ONE - z) * (z + 1)),
    "atan": lambda z, f: ONE / (z * z + 1),
    "sinh": lambda z, f: apply("cosh", z),
    "cosh": lambda z, f: apply("sinh", z),
    "tanh": lambda z, f: apply("sech_squared", z),
    "sech_squared": lambda z, f: f * apply("tanh", z) * -2,
    "asinh": lambda z, f: ONE / apply("hypot", z, 1),
    "acosh": lambda z, f: ONE / apply("sqrt", (z - 1) * (z + 1)),
    "atanh": lambda z, f: ONE / ((ONE - z) * (z + 1)),
    "erf": lambda z, f: apply("exp", -(z * z)) * (2 / math.sqrt(math.pi)),
    "erfc": lambda z, f: apply("exp", -(z * z)) * (-2 / math.sqrt(math.pi)),
    # Not sign(z), which would make the second derivative of abs(z)^2 vanish at 0.
    "abs": lambda z, f: apply("where", apply("<", z, 0), -1, 1),
}


def gradient(root: Node) -> tuple[Node, Node]:
    return derivative(root, X), derivative(root, Y)


def divergence_terms(field: tuple[Node, Node], axis: str | None) -> list[Node]:
    """In the plane, or in a body of revolution about the x or the y axis."""
    terms = [derivative(field[0], X), derivative(field[1], Y)]
    return [*terms, field[1] / Y if axis == "x" else field[0] / X] if axis else terms


def derivative(root: Node, variable: Node) -> Node:
    found = {variable: ONE}
    for node in in_order([root]):
        changes = [found[operand] for operand in node.operands]
        if node.operation in _PIECEWISE_CONSTANT or all(each.value == 0 for each in changes):
            found.setdefault(node, ZERO)
        else:
            found[node] = _change(node, changes)
    return found[root]


def _change(node: Node, changes: list[Node]) -> Node:
    """The derivative of `node`, from those of its operands."""
    a, b, da, db = node.operands[0], node.operands[-1], changes[0], changes[-1]
    match node.operation:
        case "+" | "-" | "negative":
            return apply(node.operation, *changes)
        case "*":
            return _chain(a * 2, da) if a is b else _chain(b, da) + _chain(a, db)
        case "/":
            return _chain(b, da - _chain(node, db), "/")  # b² could overflow.
        case "pow":
            by_base = _chain(b * apply("pow", a, b - 1), da)
            return by_base + _chain(node * apply("log", a), db)
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
        case "hypot":
            return _chain(node, a * da + b * db, "/")
        case "mod":
            return da - _chain(apply("floor", a / b), db)
        case "min":
            return apply("where", apply("<=", a, b), da, db)
        case "max":
            return apply("where", apply(">=", a, b), da, db)
        case "where":
            return apply("where", a, changes[1], db)
    return _chain(_SLOPES[node.operation](a, node), da)


def _chain(factor: Node, change: Node, operation: str = "*") -> Node:
    """`change` times or over `factor`, but zero on a branch where nothing changes.

    The factor may be infinite all over such a branch, as in sqrt(max(x, 0)).
    """
    branches = []
    while change.operation == "where" and any(each.value == 0 for each in change.operands[1:]):
        condition, then, otherwise = change.operands
        branches.append((condition, otherwise.value == 0))
        change = then if otherwise.value == 0 else otherwise
    result = ZERO if change.value == 0 else apply(operation, change, factor)
    for condition, taken in reversed(branches):
        result = apply("where", condition, *((result, ZERO) if taken else (ZERO, result)))
    return result
