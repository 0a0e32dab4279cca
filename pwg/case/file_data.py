"""Data from a file, as a case names them, and the formulas that use them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.formula.graph import Node, X, Y, in_order
from pwg.formula.operations import OPERATIONS
from pwg.model.equation import Field

Evaluate = Callable[[Integers | None, Floats], Floats]


@dataclass(eq=False)
class FileData:
    """A scalar or a velocity. The file is not read until the case meets its mesh."""

    key: str
    label: str
    path: Path
    is_vector: bool
    field: str | None
    time: float | None
    length_unit: float | None
    walls: tuple[str, ...] | None
    incompressible: bool
    evaluate: Evaluate | None = None
    """From hosts and points [2, ...] to values [component, ...], once they are on the mesh."""

    def leaves(self) -> list["Leaf"]:
        return [Leaf("data", data=self, component=index) for index in range(1 + self.is_vector)]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Leaf(Node):
    data: FileData
    component: int


class DataField(Field):
    """A formula that uses data from a file. It has no derivatives and no interval bounds."""

    constant, is_from_file = None, True

    def __init__(self, label: str, graph: Node) -> None:
        self.label, self.graph, self._nodes = label, graph, in_order([graph])
        self.data = {node.data for node in self._nodes if isinstance(node, Leaf)}
        varying = [node for node in self._nodes if node.value is None]
        is_multiple = all(node.operation in ("data", "*") for node in varying) and len(varying) <= 2
        self.is_solenoidal = is_multiple and all(
            each.is_vector and each.incompressible for each in self.data
        )

    def __call__(self, x: Floats, y: Floats) -> Floats:
        return self.within(None, x, y)

    def within(self, hosts: Integers | None, x: Floats, y: Floats) -> Floats:
        points = np.array(np.broadcast_arrays(x, y), dtype=float)
        if not points.size:
            return points[0]
        values: dict[Node, Floats] = {X: points[0], Y: points[1]}
        for node in self._nodes:
            if isinstance(node, Leaf):
                assert node.data.evaluate
                values[node] = node.data.evaluate(hosts, points)[node.component]
                self._require(values[node], points, f"{node.data.path.name} has no data")
            elif node.value is not None:
                values[node] = np.full(points.shape[1:], node.value)
            elif node.operands:
                values[node] = np.empty(points.shape[1:])
                with np.errstate(all="ignore"):
                    OPERATIONS[node.operation](
                        *(values[each] for each in node.operands), out=values[node]
                    )
        self._require(values[self.graph], points, "the value is not finite")
        return values[self.graph]

    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The data are continuous, and that is all that is asked of a slope here."""
        values = self(x, y)
        return values, 0 * values, 0 * values

    def _require(self, values: Floats, points: Floats, fault: str) -> None:
        if not (is_finite := np.isfinite(values)).all():
            x, y = points.reshape(2, -1)[:, is_finite.argmin()]
            raise InputError(f"{self.label}: {fault} at (x, y) = ({x:.6g}, {y:.6g})")
