"""Reads a table of points and values, as PIV programs, CFD programs and spreadsheets save one."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.text import decode

_DELIMITERS = "\t", ";", ",", "|", " "
_MISSING = {"", "-", "na", "n/a", "#n/a", "null", "none", "nan", "-nan", "#nv"}
_COMMENT = "#", "%", "//", "!", "```"
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NAME = re.compile(r'"[^"]*"|[^\s"(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')
_UNIT = re.compile(r"(.*?)\s*(?:[(\[{](.*)[)\]}]|[ _]((?:[a-zµμ]?m|px|pixels?)(?:/\w+)?))?")


class Table(NamedTuple):
    names: list[str]
    """Empty if there is no header."""
    units: list[str]
    values: Floats
    """[row, column], with NaN for what is missing or is text."""
    preamble: str


def read_table(path: Path) -> Table:
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    if "\0" in text:
        raise InputError(f"{path}: this is no table, nor a .foam, .vtm, .vtu, .vtk or .xdmf file")
    lines = text.translate({0x2212: "-", 0xA0: " "}).split("\n")
    delimiter, width = _layout(path, lines)
    numbered = [
        (number, row)
        for number, row in enumerate(_split(lines, delimiter))
        if "".join(row).strip() and not row[0].lstrip().startswith(_COMMENT)
    ]
    first = next(i for i, (_, row) in enumerate(numbered) if _is_data(row, width))
    numbers, rows = zip(*numbered[first:])
    for number, row in numbered[first:]:
        if len(row) < width or "".join(row[width:]).strip():
            raise InputError(
                f"{path}: line {number + 1} has {len(row)} entries, and the others {width}"
            )
    columns = [_column(path, entries, numbers) for entries in list(zip(*rows))[:width]]
    if delimiter != "," and all(
        any(mark in line for line in lines[numbers[0] :] if line[:1] not in "#%") for mark in ".,"
    ):
        raise InputError(f"{path}: its numbers have both points and commas; save it with one kind")
    above = [line for line in lines[: numbers[0]] if line.strip(" \t;,|-=")]
    last = [_number(each) for each in _split(above[-1:] or [""], delimiter)[0]]
    if len(last) == width and last.count(None) == 1:
        raise InputError(f"{path}: {above[-1].strip()!r} is neither a header nor a row of numbers")
    return Table(*_header(above, delimiter, width), np.transpose(columns), "\n".join(above))


def _split(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    return [
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
        for line in lines
    ]


def _number(entry: str) -> float | None:
    entry = entry.strip().lower()
    if "_" in entry:
        return None
    try:
        return np.nan if entry in _MISSING else float(entry.replace(",", "."))
    except ValueError:
        return None


def _is_data(row: list[str], width: int) -> bool:
    numbers = [_number(entry) for entry in row]
    finite = sum(each is not None and np.isfinite(each) for each in numbers)
    return (
        len(row) >= width
        and finite >= 2
        and numbers.count(None) <= len(row) - 3
        and numbers.count(None) < finite
    )


def _layout(path: Path, lines: list[str]) -> tuple[str, int]:
    """The delimiter and the number of columns that most rows of the middle fit."""
    filled = [
        line for line in lines if line.strip(" \t;,|") and not line.lstrip().startswith(_COMMENT)
    ]
    sample = filled[len(filled) // 2 :][:50]
    for delimiter in _DELIMITERS:
        widths = [len(row) for row in _split(sample, delimiter) if _is_data(row, 3)]
        if 2 * len(widths) > len(sample):
            return delimiter, min(widths, key=lambda width: (-widths.count(width), width))
    raise InputError(f"{path}: it has no rows of three or more numbers, such as x, y, u and v")


def _column(path: Path, entries: Sequence[str], lines: Sequence[int]) -> Floats:
    _refuse_thousands(path, entries, lines)
    try:
        return np.array(entries, dtype=float)
    except ValueError:
        numbers = [_number(entry) for entry in entries]
    if None in numbers and any(each is not None and np.isfinite(each) for each in numbers):
        row = numbers.index(None)
        raise InputError(f"{path}: line {lines[row] + 1}: {entries[row].strip()!r} is not a number")
    return np.array(numbers, dtype=float)


def _refuse_thousands(path: Path, entries: Sequence[str], lines: Sequence[int]) -> None:
    """Beside 625, 1.250 may be 1250. No format of decimals writes such a pair."""
    marked, largest = [], -1.0
    for row, entry in enumerate(entries):
        if _THOUSANDS.fullmatch(entry.strip()):
            marked.append(row)
        elif "." in entry or "," in entry:
            return
        else:
            largest = max(largest, abs(_number(entry) or 0))
    if marked and largest >= (0 if any(entries[row].strip()[-1] == "0" for row in marked) else 100):
        raise InputError(
            f"{path}: line {lines[marked[0]] + 1}: {entries[marked[0]].strip()} may hold a "
            "thousands separator; save the table without those, or with more decimals"
        )


def _header(above: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """The names are in the last line that has one for each column; their units may follow."""
    units = [""] * width
    for line in reversed(above):
        line = re.sub(r"(?i)^\s*(?:[#%!]|//)*\s*(?:.*variables\s*=)?", "", line)
        line = re.sub(r"(?i),?\s*zone\b.*", "", line)
        offered = [_split([line], each)[0] for each in (delimiter, ",") if each != " "]
        offered += [re.split(r"\s{2,}", line.strip()), _NAME.findall(line.replace('",', '" '))]
        for entries in offered:
            entries = [entry.strip().strip('"').strip() for entry in entries]
            entries += [""] * (
                width - len(entries) == 1 and line.count(delimiter) > 1 and delimiter != " "
            )
            if len(entries) < width or any(entries[width:]):
                continue
            bare = [entry.strip("[]() ") for entry in entries[:width]]
            if (
                sum(bool(re.fullmatch(r"(?:[a-zµμ]?m|px|pixels?)(?:/\w+)?", each)) for each in bare)
                > 1
            ):
                units = bare
                break
            parts = [
                found.groups("") for entry in entries[:width] if (found := _UNIT.fullmatch(entry))
            ]
            return [name for name, _, _ in parts], [
                (a or b or c).strip() for (_, a, b), c in zip(parts, units)
            ]
    return [], units
