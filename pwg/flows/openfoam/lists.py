"""Reads the long lists of numbers in OpenFOAM's files, as text or binary."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Integers

SPACE = re.compile(rb"(?:\s+|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)
"""The pattern of blanks and comments."""
COMPONENT_COUNTS = {
    "label": 1,
    "scalar": 1,
    "vector": 3,
    "vector2D": 2,
    "sphericalTensor": 1,
    "symmTensor": 6,
    "tensor": 9,
}
"""The number of components of each type whose lists are written as raw bytes in a binary file."""

_COUNT = re.compile(rb"\d{1,12}")
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)
_END_OF_NESTED = re.compile(rb"\)(?:\s+|//[^\n]*)*+\)")
_END_OF_BINARY = re.compile(rb"\)(\s*;)?(\r?\n\s*[\w}/]|\s*\Z)")
_WITHOUT_PARENTHESES = bytes.maketrans(b"()", b"  ")
_MOST_REPEATS = 100_000_000
"""The longest list that may be given as one repeated value. A longer one is taken for damage."""
_MOST_CORNERS = 64
"""The most points of a face in a binary faceList."""


class Damaged(Exception):
    """A file breaks OpenFOAM's format. The message says how, as a clause."""


@dataclass(frozen=True)
class Encoding:
    """How a file stores its lists. Only OpenCFD's versions state the sizes, in bytes."""

    is_binary: bool = False
    byte_order: str = "<"
    label_size: int | None = None
    scalar_size: int | None = None


class Cursor:
    """A place in the bytes of a file."""

    def __init__(self, data: bytes, position: int = 0, encoding: Encoding | None = None) -> None:
        self.data, self.position, self.encoding = data, position, encoding or Encoding()

    def peek(self) -> bytes:
        """Pass blanks and comments, and return the next byte, or none at the end."""
        if blanks := SPACE.match(self.data, self.position):
            self.position = blanks.end()
        return self.data[self.position : self.position + 1]

    def take(self, pattern: re.Pattern[bytes]) -> bytes | None:
        """Pass blanks and comments, and then the pattern if it matches. Return what matched."""
        self.peek()
        if found := pattern.match(self.data, self.position):
            self.position = found.end()
            return found[0]
        return None

    def numbers(self, kind: str) -> NDArray[Any]:
        """Read a list of one of the types in `COMPONENT_COUNTS`, as [entry, component]."""
        components, dtype = COMPONENT_COUNTS[kind], np.int64 if kind == "label" else np.float64
        count, opening = self._count(), self.peek()
        if opening == b"{" and count is not None and count <= _MOST_REPEATS:
            value = _parsed(self._text_until(re.compile(rb"\}")), dtype)
            if len(value) == components:
                return np.broadcast_to(value, (count, components))
        if count == 0 and opening != b"(":  # A binary file has no parentheses around nothing.
            return np.zeros((0, components), dtype)
        if opening != b"(":
            raise Damaged("a list of numbers is missing")
        if self.encoding.is_binary and count:
            values = self._raw(count * components, kind == "label").astype(dtype)
        else:
            values = _parsed(self._list_text(is_nested=components > 1), dtype)
        if len(values) % components or count not in (None, len(values) // components):
            raise Damaged(f"a list has {len(values) // components:,} entries, but declares {count}")
        return values.reshape(-1, components)

    def faces(self, is_compact: bool) -> tuple[Integers, Integers]:
        """Read faces. Return where each begins and the last ends, and all their points in a row."""
        if is_compact:
            return self.numbers("label")[:, 0], self.numbers("label")[:, 0]
        count = self._count()
        if self.peek() != b"(":
            raise Damaged("the list of faces is missing")
        if self.encoding.is_binary and count:
            return self._raw_faces(count)
        # Each face is written like 4(0 1 2 3). The count before it may be left out.
        text = self._list_text(is_nested=True).replace(b"(", b" -1 ").replace(b")", b" -2 ")
        numbers = _parsed(text, np.int64)
        opens, closes = np.flatnonzero(numbers == -1), np.flatnonzero(numbers == -2)
        if len(opens) != len(closes) or count not in (None, len(opens)):
            raise Damaged(f"it has {len(closes):,} faces, but declares {count}")
        is_point = numbers >= 0
        is_point[opens - 1] = False
        return np.append(0, np.cumsum(closes - opens - 1)), numbers[is_point]

    def block(self) -> bytes:
        """Read the bytes of one processor in a collated file."""
        self.take(re.compile(rb"processor\d+\s+(List<char>)?"))
        count = self._count()
        if count == 0 and self.peek() != b"(":
            return b""
        is_open = self.peek() == b"("
        start = self.position + 1
        end = start + (count or 0)
        if count is None or not is_open or self.data[end : end + 1] != b")":
            raise Damaged("a processor's part is cut short")
        self.position = end + 1
        self.take(re.compile(rb";"))
        return self.data[start:end]

    def _count(self) -> int | None:
        digits = self.take(_COUNT)
        return None if digits is None else int(digits)

    def _list_text(self, is_nested: bool) -> bytes:
        """Read what is between the parentheses of a list that begins here."""
        is_empty = Cursor(self.data, self.position + 1).peek() == b")"
        return self._text_until(
            _END_OF_NESTED if is_nested and not is_empty else re.compile(rb"\)")
        )

    def _text_until(self, ending: re.Pattern[bytes]) -> bytes:
        """Read from after the present byte to before the last byte of the ending."""
        if not (end := ending.search(self.data, self.position)):
            raise Damaged("it ends within a list")
        text, self.position = self.data[self.position + 1 : end.end() - 1], end.end()
        return _COMMENT.sub(b" ", text) if b"/" in text else text

    def _raw(self, count: int, is_label: bool) -> NDArray[Any]:
        """Read binary numbers. If their size is not stated, the end of the list shows it."""
        start = self.position + 1
        stated = self.encoding.label_size if is_label else self.encoding.scalar_size
        for size in (stated,) if stated else (4, 8):
            end = start + count * size
            if self.data[end : end + 1] == b")" and (
                stated or _END_OF_BINARY.match(self.data, end)
            ):
                self.position = end + 1
                dtype = f"{self.encoding.byte_order}{'i' if is_label else 'f'}{size}"
                return np.frombuffer(self.data, dtype, count, start)
        raise Damaged("a binary list does not end where its length says")

    def _raw_faces(self, count: int) -> tuple[Integers, Integers]:
        """Read faces that are each a binary list, as old versions write them."""
        for size in (self.encoding.label_size,) if self.encoding.label_size else (4, 8):
            by_count = b"|".join(
                rb"(?<=\D%d\n\().{%d}" % (n, n * size) for n in range(3, _MOST_CORNERS + 1)
            )
            face = re.compile(rb"\d\n\((%s)\)" % by_count, re.DOTALL)
            found = face.findall(self.data, self.position + 1)
            if len(found) == count:
                sizes = np.fromiter(map(len, found), int, count) // size
                nodes = np.frombuffer(b"".join(found), f"{self.encoding.byte_order}i{size}")
                return np.append(0, sizes.cumsum()), nodes.astype(np.int64)
        raise Damaged(f"it does not have the {count:,} faces that it declares")


def _parsed(text: bytes, dtype: type) -> NDArray[Any]:
    """Return the numbers in a text, between which there may be blanks and parentheses."""
    text = text.translate(_WITHOUT_PARENTHESES).strip()
    with warnings.catch_warnings():
        # Older versions of NumPy only warn of a word that is no number.
        warnings.simplefilter("error")
        try:
            return np.fromstring(text, dtype, sep=" ") if text else np.zeros(0, dtype)
        except (ValueError, DeprecationWarning):
            raise Damaged("a list holds something other than numbers") from None
