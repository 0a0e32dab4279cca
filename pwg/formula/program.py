"""Evaluates expression graphs on arrays."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.formula.graph import Node, X, Y, in_order, variables_of
from pwg.formula.operations import OPERATIONS

_BLOCK_SIZE = 16384
"""The number of points evaluated at a time, so that intermediate values stay in cache."""
_SCRATCH_LIMIT = 2**22
"""The most intermediate values held at once, however large the formula."""
_LARGEST_EXPONENT = 2000.0
"""The cap on the argument of an exponential in extended precision."""
_EXPONENTIALS = ("exp", "expm1", "sinh", "cosh")


class Program:
    """A sequence of array operations that evaluates the graphs `roots`.

    Intermediate values reuse a few rows of scratch memory.
    """

    def __init__(self, roots: Sequence[Node]) -> None:
        self._roots = tuple(roots)
        nodes = in_order(roots)
        inner = [node for node in nodes if node.operands]
        numbers = [node for node in nodes if node.value is not None]
        self._numbers = [np.float64(node.value) for node in numbers]
        self._outputs = [node for node in dict.fromkeys(roots) if node.operands]
        self._variables = variables_of(roots)

        # The slots hold the numbers, the inputs, the outputs and the scratch rows, in that order.
        with_own_slot = [*numbers, X, Y, *self._variables, *self._outputs]
        slot = {node: i for i, node in enumerate(with_own_slot)}
        first_row = len(slot)
        self._rows = 0
        last_use = {operand: node for node in inner for operand in node.operands}
        free: list[int] = []
        self._steps = []
        for node in inner:
            for operand in dict.fromkeys(node.operands):
                if last_use[operand] is node and slot[operand] >= first_row:
                    free.append(slot[operand])
            if node not in slot:
                if not free:
                    free.append(first_row + self._rows)
                    self._rows += 1
                slot[node] = free.pop()
            self._steps.append((node.operation, [slot[each] for each in node.operands], slot[node]))

    def __call__(
        self,
        x: Floats,
        y: Floats,
        inputs: Mapping[Node, Floats] | None = None,
        *,
        extended_precision: bool = False,
    ) -> list[Floats]:
        """Return the roots' values, which may be read-only, at arrays `x` and `y` of one shape.

        `inputs` holds the values of any other variables, in the same shape.

        `extended_precision` is slow, but keeps exponentials from overflowing. It computes in long
        doubles, and caps their arguments at a value where a double would be infinite anyway.
        """
        dtype: Any = np.longdouble if extended_precision else np.float64
        outputs = [np.empty(x.shape, dtype) for _ in self._outputs]
        given: dict[Node, Floats] = {X: x, Y: y}
        given |= {each: (inputs or {})[each] for each in self._variables}
        if outputs:
            flat = [
                each.astype(dtype, copy=False).reshape(-1) for each in (*given.values(), *outputs)
            ]
            with np.errstate(all="ignore"):
                self._run(flat, extended_precision)
                outputs = [each.astype(float, copy=False) for each in outputs]
        values: dict[Node, Any] = given | dict(zip(self._outputs, outputs, strict=True))
        values |= {root: root.value for root in self._roots if root.value is not None}
        return [
            values[root] if root.operands else np.broadcast_to(values[root], x.shape)
            for root in self._roots
        ]

    def _run(self, flat: list[Floats], extended_precision: bool) -> None:
        """Evaluate block by block. `flat` holds the inputs, then the outputs to be filled."""
        size = flat[0].size
        blocks = max(1, round(size / _BLOCK_SIZE), size * self._rows // _SCRATCH_LIMIT)
        length = max(1, -(-size // blocks))
        scratch = np.empty((self._rows, length), flat[0].dtype)
        for start in range(0, size, length):
            arrays = [each[start : start + length] for each in flat]
            slots: list[Any] = [*self._numbers, *arrays, *scratch[:, : arrays[0].size]]
            for operation, sources, target in self._steps:
                operands = [slots[source] for source in sources]
                if extended_precision and operation in _EXPONENTIALS:
                    operands = [operands[0].clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)]
                OPERATIONS[operation](*operands, out=slots[target])


@lru_cache(maxsize=64)
def program_of(*roots: Node) -> Program:
    """Return the `Program` of some formulas, which is kept for callers that ask again and again."""
    return Program(roots)


def first_failure(root: Node, point: Mapping[Node, float]) -> str:
    """Return the innermost operation that makes `root` NaN or infinite, such as "log(-1)".

    `point` holds the values of x, y and any other variables.
    """
    nodes = in_order([root])
    inputs = {leaf: np.array([value]) for leaf, value in point.items()}
    results = Program(nodes)(inputs[X], inputs[Y], inputs)
    values = {node: float(result[0]) for node, result in zip(nodes, results, strict=True)}
    node = root
    while True:
        operands = node.operands
        if node.operation == "where":
            operands = (operands[1 if values[operands[0]] else 2],)
        failed = [each for each in operands if not np.isfinite(values[each])]
        if not failed:
            break
        node = failed[0]
    if not node.operands:
        return "a part that does not depend on x and y"
    shown = [f"{values[each]:.6g}" for each in node.operands]
    if node.operation.isidentifier():
        return f"{node.operation}({', '.join(shown)})"
    return f" {node.operation} ".join(shown)
