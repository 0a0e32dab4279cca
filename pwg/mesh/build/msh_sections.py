"""The numbers in the sections of a Gmsh file. A ValueError says how one is damaged."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers

PARAMETRIC = "the nodes are parametric or damaged; save with Mesh.SaveParametric = 0"
_TYPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)}
"""The dimension and the number of nodes, by Gmsh's number for the type of element."""
_SOLIDS = {
    "tetrahedra": (4, 11, 29, 30, 31),
    "hexahedra": (5, 12, 17, 92, 93),
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
}
_LAST_TYPE = 140


class Unsupported(Exception):
    """The file may be sound, but pwg cannot use it."""


class Elements(NamedTuple):
    """Of one type."""

    dimension: int
    nodes: Integers
    """Their tags, [element, node]."""
    groups: Mapping[int, Flags | bool]


class _Numbers:
    """Hands out the numbers of a section in turn. The types matter only in a binary file."""

    def __init__(self, name: str, data: bytes, byte_order: str | None) -> None:
        self._name, self._byte_order, self._place = name, byte_order, 0
        self._items = np.frombuffer(data, np.uint8) if byte_order else self._parsed(data)

    def take(self, kind: str, count: int) -> NDArray[Any]:
        found = self.peek(kind, count)
        if len(found) != count:
            raise ValueError(f"${self._name} holds less than it announces")
        self._place += count * (np.dtype(kind).itemsize if self._byte_order else 1)
        return found

    def integers(self, kind: str, count: int) -> list[int]:
        return [*map(int, self.take(kind, count))]

    def peek(self, kind: str, most: int) -> NDArray[Any]:
        rest, most = self._items[self._place :], max(most, 0)
        if self._byte_order:
            size = np.dtype(kind).itemsize
            found = rest[: min(most, len(rest) // size) * size].view(self._byte_order + kind)
        else:
            found = rest[:most]
        if kind == "u1":
            return found
        return found.astype(float) if kind == "f8" else self.whole(found)

    def whole(self, values: NDArray[Any]) -> Integers:
        with np.errstate(invalid="ignore"):
            rounded = values.astype(np.int64)
        if (rounded != values).any():
            raise ValueError(f"${self._name} has a fraction where a whole number belongs")
        return rounded

    def finish(self) -> None:
        if self._items[self._place :].tobytes().strip():
            raise ValueError(f"${self._name} holds more than it announces")

    def _parsed(self, text: bytes) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Before NumPy 2.3, this is no error.
            try:
                return np.fromstring(text.strip(), sep=" ")
            except (ValueError, DeprecationWarning):
                raise ValueError(f"${self._name} holds something that is no number") from None


class Format2:
    def __init__(self, header: bytes, is_binary: bool) -> None:
        self._byte_order = _byte_order(header) if is_binary else None

    def nodes(self, data: bytes) -> Iterator[tuple[Integers, Floats]]:
        """Tags, and points [node, 3]."""
        count, numbers = self._counted("Nodes", data)
        if order := self._byte_order:
            layout = np.dtype([("tag", order + "i4"), ("point", order + "f8", 3)])
            rows: NDArray[Any] = numbers.take("u1", count * layout.itemsize).view(layout)
            yield rows["tag"].astype(np.int64), rows["point"].astype(float)
        else:
            rows = numbers.take("f8", 4 * count).reshape(-1, 4)
            yield numbers.whole(rows[:, 0]), rows[:, 1:]
        numbers.finish()

    def elements(self, data: bytes) -> Iterator[Elements]:
        """Each has a head of three numbers. Those with equal heads are read at once."""
        left, numbers = self._counted("Elements", data)
        is_binary, run = self._byte_order is not None, 1
        while left > 0:
            if len(head := numbers.peek("i4", 3)) < 3:
                raise ValueError("$Elements holds less than it announces")
            # In binary a head serves several elements, each of which begins with its own number.
            kind, count, labels = head.tolist() if is_binary else (int(head[1]), 1, int(head[2]))
            dimension, nodes = _shape_of(kind)
            if labels < 0 or count < 1:
                raise ValueError("$Elements has a count that cannot be")
            width = is_binary + labels + nodes
            stride, alike = 3 + count * width, slice(not is_binary, 3)
            ahead = numbers.peek("i4", stride * min(left // count, 8 * run))
            heads = ahead[: len(ahead) // stride * stride].reshape(-1, stride)[:, alike]
            run = max(int((heads == head[alike]).all(axis=1).cumprod().sum()), 1)
            rows = numbers.take("i4", run * stride).reshape(run, stride)[:, 3:].reshape(-1, width)
            group = np.abs(rows[:, int(is_binary)]) * (labels > 0)
            groups = {number: group == number for number in np.unique(group).tolist() if number}
            yield Elements(dimension, rows[:, -nodes:], groups)
            left -= len(rows)
        numbers.finish()

    def _counted(self, name: str, data: bytes) -> tuple[int, _Numbers]:
        """The count is text, even in a binary file."""
        count, _, rest = data.lstrip().partition(b"\n")
        if not count.strip().isdigit():
            raise ValueError(f"${name} does not begin with a count")
        return int(count), _Numbers(name, rest, self._byte_order)


class Format4:
    def __init__(self, header: bytes, is_binary: bool, entities: list[bytes]) -> None:
        self._byte_order = _byte_order(header) if is_binary else None
        self._size = "u4" if header.split()[2:3] == [b"4"] else "u8"
        self._groups = dict(entity for data in entities for entity in self._entities(data))

    def nodes(self, data: bytes) -> Iterator[tuple[Integers, Floats]]:
        """Tags, and points [node, 3]."""
        numbers = _Numbers("Nodes", data, self._byte_order)
        for dimension, _, is_parametric, count in self._blocks(numbers):
            if is_parametric and dimension:
                raise Unsupported(PARAMETRIC)
            yield numbers.take(self._size, count), numbers.take("f8", 3 * count).reshape(-1, 3)

    def elements(self, data: bytes) -> Iterator[Elements]:
        numbers = _Numbers("Elements", data, self._byte_order)
        for announced, entity, kind, count in self._blocks(numbers):
            is_solid = any(kind in kinds for kinds in _SOLIDS.values())
            if announced != (3 if is_solid else _TYPES.get(kind, [announced])[0]):
                raise ValueError("$Elements has a block whose type and dimension disagree")
            dimension, nodes = _shape_of(kind)
            rows = numbers.take(self._size, count * (1 + nodes)).reshape(-1, 1 + nodes)
            groups = dict.fromkeys(self._groups.get((dimension, entity), ()), True)
            yield Elements(dimension, rows[:, 1:], groups)

    def _blocks(self, numbers: _Numbers) -> Iterator[list[int]]:
        for _ in range(numbers.integers(self._size, 4)[0]):
            yield numbers.integers("i4", 3) + numbers.integers(self._size, 1)
        numbers.finish()

    def _entities(self, data: bytes) -> Iterator[tuple[tuple[int, int], list[int]]]:
        """The physical groups of each point, curve and surface, by dimension and tag."""
        numbers = _Numbers("Entities", data, self._byte_order)
        for dimension, count in enumerate(numbers.integers(self._size, 4)[:3]):
            for _ in range(count):
                (tag,) = numbers.integers("i4", 1)
                numbers.take("f8", 6 if dimension else 3)
                groups = numbers.integers("i4", *numbers.integers(self._size, 1))
                if dimension:
                    numbers.take("i4", *numbers.integers(self._size, 1))
                yield (dimension, tag), [abs(number) for number in groups if number]


def _byte_order(header: bytes) -> str:
    return ">" if b"\n\0\0\0\1" in header else "<"


def _shape_of(kind: int) -> tuple[int, int]:
    if kind in _TYPES:
        return _TYPES[kind]
    for name, kinds in _SOLIDS.items():
        if kind in kinds:
            raise Unsupported(f"the mesh is 3D (it has {name}), and pwg solves in 2D")
    if 0 < kind <= _LAST_TYPE:
        raise Unsupported(
            f"the mesh has elements of order above 2 (Gmsh's type {kind}); make it with "
            "`gmsh -2 -order 2`"
        )
    raise ValueError(f"Gmsh has no element of type {kind}")
