"""Expression graphs. Equal subexpressions are one node, and constants are folded.

Nothing is reordered or expanded: exp(-(1 - x)/eps) must not become exp(-1/eps) exp(x/eps).
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from weakref import WeakValueDictionary

import numpy as np

from pwg.formula.operations import COMPARISONS, OPERATIONS

_MAX_EXPANDED_POWER = 16
"""The largest integer power that is computed by repeated multiplication."""


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    """An operation on other nodes, or a leaf. Make an operation with `apply`."""

    operation: str
    operands: tuple["Node", ...] = ()
    value: float | None = None
    """The number, if the node is a constant."""

    def __add__(self, other: "Node | float") -> "Node":
        return apply("+", self, other)

    def __sub__(self, other: "Node | float") -> "Node":
        return apply("-", self, other)

    def __mul__(self, other: "Node | float") -> "Node":
        return apply("*", self, other)

    def __truediv__(self, other: "Node | float") -> "Node":
        return apply("/", self, other)

    def __neg__(self) -> "Node":
        return apply("negative", self)


_NODES: WeakValueDictionary[object, Node] = WeakValueDictionary()
"""All live nodes, by their content, so that equal subexpressions are the same object."""


def number(value: float) -> Node:
    """Return the node for a constant."""
    value = float(value)
    return _NODES.setdefault(value.hex(), Node("number", value=value))


X, Y = Node("x"), Node("y")
ZERO, ONE = number(0), number(1)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Variable(Node):
    """A leaf other than x and y, such as the solution, the time or data from a file."""

    operation: str = "variable"
    name: str


def apply(operation: str, *arguments: Node | float) -> Node:
    """Return the node that applies one of the `OPERATIONS`, simplified where possible."""
    operands = tuple(each if isinstance(each, Node) else number(each) for each in arguments)
    if all(each.value is not None for each in operands):
        result = np.empty(1)
        with np.errstate(all="ignore"):
            OPERATIONS[operation](*(np.array([each.value]) for each in operands), out=result)
        return number(result[0])
    key = (operation, *map(id, operands))
    return _simplified(operation, operands) or _NODES.setdefault(key, Node(operation, operands))


def _simplified(operation: str, operands: tuple[Node, ...]) -> Node | None:
    """Return a cheaper node with the same value, or None if there is none."""
    first, last = operands[0], operands[-1]
    match operation, first.value, last.value:
        case ("+", 0, _) | ("*", 1, _):
            return last
        case ("+" | "-", _, 0) | ("*" | "/" | "pow", _, 1):
            return first
        case ("*" | "/", 0, _) | ("*", _, 0):
            return ZERO
        case ("-", 0, _) | ("*", -1, _):
            return -last
        case "*" | "/", _, -1:
            return -first
        case "negative", _, _ if first.operation == "negative":
            return first.operands[0]
        case "+", _, _ if last.operation == "negative":
            return first - last.operands[0]
        case "-", _, _ if last.operation == "negative":
            return first + last.operands[0]
        case "pow", _, float(exponent):
            return _cheap_power(first, exponent)
        case "where", float(condition), _:
            return operands[1] if condition else last
        case "where", _, _ if operands[1] is last:
            return last
    return None


def _cheap_power(base: Node, exponent: float) -> Node | None:
    """Return the power as a square root or as products, or None if it needs `pow`."""
    if exponent == 0:
        return ONE
    if exponent == 0.5:
        return apply("sqrt", base)
    if not exponent.is_integer() or abs(exponent) > _MAX_EXPANDED_POWER:
        return None
    if exponent < 0:
        return ONE / apply("pow", base, -exponent)
    half = apply("pow", base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Return every node under `roots` once, with operands before the nodes that use them.

    It uses an explicit stack, because a long sum is too deep for recursion.
    """
    done: dict[Node, None] = {}
    stack = list(roots)
    while stack:
        unvisited = [each for each in stack[-1].operands if each not in done]
        if unvisited:
            stack.append(unvisited[0])
        else:
            done[stack.pop()] = None
    return list(done)


def variables_of(roots: Iterable[Node]) -> list[Variable]:
    """Return the variables other than x and y on which some formulas depend."""
    return [node for node in in_order(roots) if isinstance(node, Variable)]


def substituted(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Return the formula with some of its leaves replaced, and with constants folded again."""
    new = dict(replacements)
    for node in in_order([root]):
        if any(operand in new for operand in node.operands):
            new[node] = apply(node.operation, *(new.get(each, each) for each in node.operands))
    return new.get(root, root)


def switch_functions(root: Node) -> list[Node]:
    """Return formulas that pass through 0 where a comparison, `abs`, `min` or `max` switches."""
    found = []
    for node in in_order([root]):
        if node.operation in (*COMPARISONS, "min", "max"):
            found.append(node.operands[0] - node.operands[1])
        elif node.operation in ("abs", "sign", "atan2"):
            found.append(node.operands[0])
    return found
