"""Parses the sections of a Gmsh file. A ValueError says how one is damaged."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers

PARAMETRIC = "the nodes are parametric or damaged; save with Mesh.SaveParametric = 0"
"""The message for a file with parametric nodes."""
_TYPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 2: (2, 3), 9: (2, 6), 3: (2, 4), 16: (2, 8), 10: (2, 9)}
"""The dimension and the number of nodes, by Gmsh's number for the type of element."""
_SOLIDS = {
    "tetrahedra": (4, 11, 29, 30, 31),
    "hexahedra": (5, 12, 17, 92, 93),
    "prisms": (6, 13, 18),
    "pyramids": (7, 14, 19),
}
"""Gmsh's numbers for the types of 3D element, by the name of their shape."""
_LAST_TYPE = 140
"""The highest number that Gmsh gives to a type of element."""


class Unsupported(Exception):
    """An error for a file that may be valid, but that pwg cannot use."""


class Elements(NamedTuple):
    """Consecutive elements of one type, as the file lists them."""

    dimension: int
    nodes: Integers
    """The tags of the elements' nodes, [element, node]."""
    groups: Mapping[int, Flags | bool]
    """The elements in each physical group, by its number. True stands for all of them."""


class _Numbers:
    """A reader of a section's numbers, in order. `byte_order` is None for a text file.

    Each `kind` is a NumPy type code, such as "i4". It sets the size of a number in a binary file.
    """

    def __init__(self, name: str, data: bytes, byte_order: str | None) -> None:
        self._name, self._byte_order = name, byte_order
        self._place = 0
        self._items = np.frombuffer(data, np.uint8) if byte_order else self._parsed(data)

    def take(self, kind: str, count: int) -> NDArray[Any]:
        """Consume and return exactly `count` numbers."""
        found = self.peek(kind, count)
        if len(found) != count:
            raise ValueError(f"${self._name} has fewer entries than its header states")
        self._place += count * (np.dtype(kind).itemsize if self._byte_order else 1)
        return found

    def integers(self, kind: str, count: int) -> list[int]:
        return [*map(int, self.take(kind, count))]

    def peek(self, kind: str, most: int) -> NDArray[Any]:
        """Return up to `most` of the next numbers, without consuming them."""
        rest = self._items[self._place :]
        most = max(most, 0)
        if self._byte_order:
            size = np.dtype(kind).itemsize
            found = rest[: min(most, len(rest) // size) * size].view(self._byte_order + kind)
        else:
            found = rest[:most]
        if kind == "u1":
            return found
        return found.astype(float) if kind == "f8" else self.as_integers(found)

    def as_integers(self, values: NDArray[Any]) -> Integers:
        """Return the values as integers, which they must be."""
        with np.errstate(invalid="ignore"):
            rounded = values.astype(np.int64)
        if (rounded != values).any():
            raise ValueError(f"${self._name} has a fraction where a whole number belongs")
        return rounded

    def finish(self) -> None:
        """Check that the section has been read to its end."""
        if self._items[self._place :].tobytes().strip():
            raise ValueError(f"${self._name} has more entries than its header states")

    def _parsed(self, text: bytes) -> Floats:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # Before NumPy 2.3, bad text gives only a warning.
            try:
                return np.fromstring(text.strip(), sep=" ")
            except (ValueError, DeprecationWarning):
                raise ValueError(f"${self._name} has an entry that is not a number") from None


class Format2:
    """A reader of the nodes and elements of format 2.2."""

    def __init__(self, header: bytes, is_binary: bool) -> None:
        self._byte_order = _byte_order(header) if is_binary else None

    def nodes(self, data: bytes) -> Iterator[tuple[Integers, Floats]]:
        """Yield the tags and the points [node, 3] of a $Nodes section."""
        count, numbers = self._counted("Nodes", data)
        if order := self._byte_order:
            layout = np.dtype([("tag", order + "i4"), ("point", order + "f8", 3)])
            rows: NDArray[Any] = numbers.take("u1", count * layout.itemsize).view(layout)
            yield rows["tag"].astype(np.int64), rows["point"].astype(float)
        else:
            rows = numbers.take("f8", 4 * count).reshape(-1, 4)
            yield numbers.as_integers(rows[:, 0]), rows[:, 1:]
        numbers.finish()

    def elements(self, data: bytes) -> Iterator[Elements]:
        """Yield the elements of an $Elements section, in runs that have the same header.

        A header is three numbers. In text, each element has its own: (number, type, tag count). In
        binary it is (type, element count, tag count), and each element begins with its number.
        """
        remaining, numbers = self._counted("Elements", data)
        is_binary = self._byte_order is not None
        run = 1
        while remaining > 0:
            if len(header := numbers.peek("i4", 3)) < 3:
                raise ValueError("$Elements has fewer entries than its header states")
            if is_binary:
                kind, count, tag_count = header.tolist()
            else:
                kind, count, tag_count = int(header[1]), 1, int(header[2])
            dimension, nodes = _shape_of(kind)
            if tag_count < 0 or count < 1:
                raise ValueError("$Elements has an invalid count of elements or tags")
            width = is_binary + tag_count + nodes
            stride = 3 + count * width
            # A text header begins with the element's own number, which must not be compared.
            compared = slice(0 if is_binary else 1, 3)
            # Looking ahead by a multiple of the last run keeps short runs cheap.
            ahead = numbers.peek("i4", stride * min(remaining // count, 8 * run))
            headers = ahead[: len(ahead) // stride * stride].reshape(-1, stride)[:, compared]
            run = max(int((headers == header[compared]).all(axis=1).cumprod().sum()), 1)
            rows = numbers.take("i4", run * stride).reshape(run, stride)[:, 3:].reshape(-1, width)
            # The first tag is the physical group.
            group = np.abs(rows[:, int(is_binary)]) * (tag_count > 0)
            groups = {number: group == number for number in np.unique(group).tolist() if number}
            yield Elements(dimension, rows[:, -nodes:], groups)
            remaining -= len(rows)
        numbers.finish()

    def periodic_curves(self, data: bytes) -> Iterator[Integers]:
        """Yield the tags [node, 2] of each periodic curve's nodes, and of their originals."""
        # This section is text even in a binary file. Its optional transformation is not needed.
        numbers = _Numbers("Periodic", re.sub(rb"Affine.*", b"", data), None)
        for _ in range(*numbers.integers("i4", 1)):
            dimension, _, _, count = numbers.integers("i4", 4)
            pairs = numbers.take("i4", 2 * count).reshape(-1, 2)
            yield pairs[: count * (dimension == 1)]

    def _counted(self, name: str, data: bytes) -> tuple[int, _Numbers]:
        """Return the count that begins a section, always as text, and a reader of the rest."""
        count, _, rest = data.lstrip().partition(b"\n")
        if not count.strip().isdigit():
            raise ValueError(f"${name} does not begin with a count")
        return int(count), _Numbers(name, rest, self._byte_order)


class Format4:
    """A reader of the nodes and elements of format 4.1."""

    def __init__(self, header: bytes, is_binary: bool, entities: list[bytes]) -> None:
        self._byte_order = _byte_order(header) if is_binary else None
        self._size_type = "u4" if header.split()[2:3] == [b"4"] else "u8"
        self._groups = dict(entity for data in entities for entity in self._entities(data))

    def nodes(self, data: bytes) -> Iterator[tuple[Integers, Floats]]:
        """Yield the tags and the points [node, 3] of each block of a $Nodes section."""
        numbers = _Numbers("Nodes", data, self._byte_order)
        for dimension, _, is_parametric, count in self._blocks(numbers):
            if is_parametric and dimension:
                raise Unsupported(PARAMETRIC)
            yield numbers.take(self._size_type, count), numbers.take("f8", 3 * count).reshape(-1, 3)

    def periodic_curves(self, data: bytes) -> Iterator[Integers]:
        """Yield the tags [node, 2] of each periodic curve's nodes, and of their originals."""
        numbers, size = _Numbers("Periodic", data, self._byte_order), self._size_type
        for _ in range(*numbers.integers(size, 1)):
            dimension, _, _ = numbers.integers("i4", 3)
            numbers.take("f8", *numbers.integers(size, 1))
            (count,) = numbers.integers(size, 1)
            yield numbers.take(size, 2 * count).reshape(-1, 2)[: count * (dimension == 1)]

    def elements(self, data: bytes) -> Iterator[Elements]:
        """Yield the elements of each block of an $Elements section."""
        numbers = _Numbers("Elements", data, self._byte_order)
        for stated, entity, kind, count in self._blocks(numbers):
            is_solid = any(kind in kinds for kinds in _SOLIDS.values())
            expected = 3 if is_solid else _TYPES.get(kind, [stated])[0]
            if stated != expected:
                raise ValueError("$Elements has a block whose type and dimension disagree")
            dimension, nodes = _shape_of(kind)
            rows = numbers.take(self._size_type, count * (1 + nodes)).reshape(-1, 1 + nodes)
            groups = dict.fromkeys(self._groups.get((dimension, entity), ()), True)
            yield Elements(dimension, rows[:, 1:], groups)

    def _blocks(self, numbers: _Numbers) -> Iterator[list[int]]:
        """Yield the four numbers of each block's header. The caller must then read the block."""
        for _ in range(numbers.integers(self._size_type, 4)[0]):
            yield numbers.integers("i4", 3) + numbers.integers(self._size_type, 1)
        numbers.finish()

    def _entities(self, data: bytes) -> Iterator[tuple[tuple[int, int], list[int]]]:
        """Yield the (dimension, tag) of each point, curve and surface, and its physical groups."""
        numbers = _Numbers("Entities", data, self._byte_order)
        for dimension, count in enumerate(numbers.integers(self._size_type, 4)[:3]):
            for _ in range(count):
                (tag,) = numbers.integers("i4", 1)
                numbers.take("f8", 6 if dimension else 3)
                groups = numbers.integers("i4", *numbers.integers(self._size_type, 1))
                if dimension:
                    numbers.take("i4", *numbers.integers(self._size_type, 1))
                yield (dimension, tag), [abs(number) for number in groups if number]


def _byte_order(header: bytes) -> str:
    """Return NumPy's sign for the byte order, from the integer 1 in a binary file's header."""
    return ">" if b"\n\0\0\0\1" in header else "<"


def _shape_of(kind: int) -> tuple[int, int]:
    """Return the dimension and the number of nodes of an element type, if pwg supports it."""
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
