"""Derivatives of expression graphs. At a kink or a jump they are one-sided."""

import math
from collections.abc import Callable

from pwg.formula.graph import ONE, ZERO, Node, X, Y, apply, in_order
from pwg.formula.operations import COMPARISONS, LOGIC

_PIECEWISE_CONSTANT = {*COMPARISONS, *LOGIC, "sign", "floor", "ceil"}

_DERIVATIVES: dict[str, Callable[[Node, Node], Node]] = {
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
    # With sign(z) here, the second derivative of abs(z)^2 would vanish at 0.
    "abs": lambda z, f: apply("where", apply("<", z, 0), -1, 1),
}
"""The derivative f'(z) of each function of one argument, from the nodes z and f(z)."""


def gradient(root: Node) -> tuple[Node, Node]:
    return derivative(root, X), derivative(root, Y)


def divergence_terms(field: tuple[Node, Node], axis: str | None) -> list[Node]:
    """Return the terms whose sum is the divergence of a vector field.

    `axis` is None in the plane. In a body of revolution about the "x" or "y" axis there is a third
    term, the radial component over the radius.
    """
    terms = [derivative(field[0], X), derivative(field[1], Y)]
    if axis:
        terms.append(field[1] / Y if axis == "x" else field[0] / X)
    return terms


def derivative(root: Node, variable: Node) -> Node:
    """Return the partial derivative of `root` with respect to the leaf `variable`."""
    found = {variable: ONE}
    for node in in_order([root]):
        derivatives = [found[operand] for operand in node.operands]
        if node.operation in _PIECEWISE_CONSTANT or all(each.value == 0 for each in derivatives):
            found.setdefault(node, ZERO)
        else:
            found[node] = _node_derivative(node, derivatives)
    return found[root]


def _node_derivative(node: Node, derivatives: list[Node]) -> Node:
    """Return the derivative of `node`, given the derivatives of its operands."""
    a, b = node.operands[0], node.operands[-1]
    da, db = derivatives[0], derivatives[-1]
    match node.operation:
        case "+" | "-" | "negative":
            return apply(node.operation, *derivatives)
        case "*":
            return _chain(a * 2, da) if a is b else _chain(b, da) + _chain(a, db)
        case "/":
            # The usual quotient rule has b², which could overflow.
            return _chain(b, da - _chain(node, db), "/")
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
            return apply("where", a, derivatives[1], db)
    return _chain(_DERIVATIVES[node.operation](a, node), da)


def _chain(factor: Node, inner: Node, operation: str = "*") -> Node:
    """Return `inner` times (or over) `factor`, but exactly 0 on branches where `inner` is 0.

    `inner` is the inner derivative of the chain rule. The factor may be infinite on all of such a
    branch, as in sqrt(max(x, 0)), where the plain product would be NaN.
    """
    branches = []
    while inner.operation == "where" and any(each.value == 0 for each in inner.operands[1:]):
        condition, then, otherwise = inner.operands
        branches.append((condition, otherwise.value == 0))
        inner = then if otherwise.value == 0 else otherwise
    result = ZERO if inner.value == 0 else apply(operation, inner, factor)
    for condition, is_then_branch in reversed(branches):
        result = apply("where", condition, *((result, ZERO) if is_then_branch else (ZERO, result)))
    return result
