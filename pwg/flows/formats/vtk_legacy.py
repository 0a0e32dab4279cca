"""Checks a legacy .vtk file for the faults that VTK's reader passes over, or crashes on."""

import re
from pathlib import Path

import numpy as np

from pwg.arrays import Integers
from pwg.errors import InputError
from pwg.flows.formats.cells import record_starts

_CELL_LIST = re.compile(
    rb"\n[ \t]*(?:CELLS|POLYGONS|LINES|VERTICES|TRIANGLE_STRIPS)\s+\d+\s+(\d+)[ \t\r]*\n?",
    re.IGNORECASE,
)
"""The line before a list of cells, with the number of cells and that of the list's entries."""
_NUMBERS = re.compile(rb"[\d\s]*")
_EMPTY_SECTION = b"\nFIELD end 0\n"
"""A section that is valid wherever another has ended, and a fault among numbers."""


def checked_content(path: Path) -> bytes:
    """Return what VTK's reader is to read of a legacy file."""
    content = path.read_bytes()
    version, title, encoding = [*content[:1000].split(b"\n", 2), b"", b""][:3]
    if match := re.search(rb"PIVlab.*\[(\w+/frame)\]", title):
        raise InputError(
            f"{path}: its title says that the vectors are in {match[1].decode()}, and it does not "
            "say how to convert them to m/s. Calibrate the length and the time step in PIVlab, "
            "and export it again"
        )
    is_binary = encoding.lstrip().upper().startswith(b"BINARY")
    # From version 5 on, the cells are plain arrays, which are checked after reading.
    if not re.search(rb"(?i)version\s+[5-9]", version):
        for match in _CELL_LIST.finditer(content, len(version) + len(title) + 1):
            size = int(match[1])
            if not _is_whole(_entries(content, match.end(), size, is_binary), size):
                raise InputError(
                    f"{path}: the file is damaged, since the cells after the line "
                    f'"{match[0].strip().decode()}" do not add up to its numbers. Write it again'
                )
    # VTK 9.7 fills an array of text that ends too soon from memory, and says nothing.
    return content if is_binary else content + _EMPTY_SECTION


def _entries(content: bytes, start: int, size: int, is_binary: bool) -> Integers:
    """Return up to `size` whole numbers, from the byte `start` on."""
    if is_binary:
        return np.frombuffer(content, ">i4", min(size, (len(content) - start) // 4), start)
    text = match[0].strip() if (match := _NUMBERS.match(content, start)) else b""
    return np.fromstring(text, int, sep=" ")[:size]


def _is_whole(entries: Integers, size: int) -> bool:
    """Return whether `size` entries are whole cells, each a number of nodes and then those."""
    if len(entries) != size or (entries < 0).any():
        return False
    lengths = 1 + np.minimum(entries, size).astype(int)
    return bool(lengths[record_starts(lengths)].sum() == size)
