"""Reads rows of numbers, whatever their delimiter and their decimal mark."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pwg.errors import InputError
from pwg.flows.tables.table import Column

_DELIMITERS = "\t", ";", ",", "|", " "
"""The delimiters in the order of preference. A space stands for any run of white space."""
_NO_ENTRIES = re.compile(r'[ \t;,|"]*$|[ \t"]*(?:[%!]|//|```|#(?!N/A|NV\b|[A-Z/0]+!))')
"""A blank line or a comment. A spreadsheet's error, such as #N/A, begins no comment."""
_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "#nv", "null", "none", "nan(ind)", "-nan(ind)"}
"""How programs and spreadsheets write a missing value, apart from NaN."""
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SAMPLE_SIZE = 50
"""The number of lines from which the delimiter is found."""


class Rows(NamedTuple):
    """The numbers of a table, as columns without names, and the lines above them."""

    columns: list[Column]
    delimiter: str
    above: list[str]


def read_rows(path: Path, text: str, first_line: int = 1) -> Rows:
    """Return the rows of `text`, which begins at the line `first_line` of the file."""
    every_line = text.split("\n")
    indices = [index for index, line in enumerate(every_line) if _has_entries(line)]
    lines = [every_line[index] for index in indices]
    delimiter, width = _layout(path, lines)
    start = next(i for i, line in enumerate(lines) if _is_data(split(line, delimiter), width))
    above = [line for line in every_line[: indices[start]] if line.strip(' \t;,|-="')]
    lines, line_numbers = lines[start:], np.add(indices[start:], first_line).tolist()

    if above and _is_damaged_row(above[-1], delimiter, width):
        raise InputError(
            f"{path}: {above[-1].strip()[:100]!r} is neither a header nor a row of numbers"
        )
    body = "\n".join(lines)
    columns = _plain_columns(body, delimiter, width)
    if columns is None:
        columns = _mixed_columns(path, lines, line_numbers, delimiter, width)
    if re.search(r"[.,]\d{3}(?![\deE])", body):
        for index in range(width):
            entries = (split(line, delimiter)[index] for line in lines)
            _refuse_thousands(path, entries, line_numbers)
    if delimiter != "," and "," in body and "." in body:
        _refuse_two_decimal_marks(path, lines, delimiter, columns)
    return Rows(columns, delimiter, above)


def split(line: str, delimiter: str) -> list[str]:
    """Return the entries of a line, without their quotes."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def parse_number(entry: str) -> float | None:
    """Return the number in an entry, NaN if the entry stands for a missing one, and else None."""
    if "_" in entry:
        return None
    try:
        return float(entry)
    except ValueError:
        entry = entry.strip().lower()
    if entry in _MISSING:
        return math.nan
    try:
        return float(entry.replace(",", ".").replace("d", "e"))  # Fortran writes 1.5D+00.
    except ValueError:
        return _TRUTH_VALUES.get(entry)


def _has_entries(line: str) -> bool:
    return not _NO_ENTRIES.match(line)


def _is_data(row: list[str], width: int) -> bool:
    """Return whether a row has `width` entries or more, of which most are numbers."""
    if len(row) < width:
        return False
    numbers = [parse_number(entry) for entry in row]
    finite = sum(number is not None and math.isfinite(number) for number in numbers)
    return finite >= 2 and numbers.count(None) < min(finite, len(row) - 2)


def _is_damaged_row(line: str, delimiter: str, width: int) -> bool:
    """Return whether a line would be a row of numbers but for one entry."""
    numbers = [parse_number(entry) for entry in split(line, delimiter)]
    has_number = any(number is not None and math.isfinite(number) for number in numbers)
    return _has_entries(line) and has_number and len(numbers) == width and numbers.count(None) == 1


def _layout(path: Path, lines: list[str]) -> tuple[str, int]:
    """Return the delimiter and the number of columns that fit the most lines of the middle."""
    sample = lines[len(lines) // 2 :][:_SAMPLE_SIZE]
    layouts = Counter(
        (delimiter, len(row))
        for delimiter in _DELIMITERS
        for row in (split(line, delimiter) for line in sample)
        if _is_data(row, 3)
    )
    if not layouts:
        raise InputError(
            f"{path}: it has no rows of three or more numbers. A table needs a row for each point, "
            "with two coordinates and the values there, such as x, y, u and v"
        )
    return min(layouts, key=lambda key: (-layouts[key], _DELIMITERS.index(key[0]), key[1]))


def _plain_columns(body: str, delimiter: str, width: int) -> list[Column] | None:
    """Return the columns if every entry is a number, which NumPy reads fast, and else None."""
    if delimiter != ",":
        body = body.replace(",", ".")
    try:
        values = np.loadtxt(
            body.split("\n"),
            delimiter=None if delimiter == " " else delimiter,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    if values.shape != (body.count("\n") + 1, width):
        return None
    return [Column(column) for column in values.T]


def _mixed_columns(
    path: Path, lines: list[str], line_numbers: list[int], delimiter: str, width: int
) -> list[Column]:
    """Return the columns of rows that may have text or empty entries."""
    entries: list[str] = []
    for line_number, line in zip(line_numbers, lines):
        row = split(line, delimiter)
        if len(row) < width or "".join(row[width:]).strip():
            raise InputError(
                f"{path}: line {line_number} has {len(row)} entries, and the others {width}. "
                "Complete that line or remove it"
            )
        entries += row[:width]
    return [_column(path, entries[index::width], line_numbers) for index in range(width)]


def _column(path: Path, entries: Sequence[str], line_numbers: list[int]) -> Column:
    """Return a column of numbers, or one of text if it has no number at all."""
    parsed = {entry: parse_number(entry) for entry in set(entries)}
    numbers = [parsed[entry] for entry in entries]
    values = np.array(numbers, dtype=float)
    if None not in parsed.values():
        return Column(values)
    if not np.isfinite(values).any():
        return Column(values, words=np.array([entry.strip()[:40] for entry in entries]))
    row = numbers.index(None)
    raise InputError(
        f"{path}: line {line_numbers[row]}: {entries[row].strip()[:40]!r} is not a number. "
        "Correct it, or write NaN for a missing value"
    )


def _refuse_thousands(path: Path, entries: Iterable[str], line_numbers: list[int]) -> None:
    """Refuse a column in which 1.250 stands beside 625, as no format of decimals writes them."""
    first: tuple[int, str] | None = None
    has_trailing_zero = False
    largest_whole = -1.0
    for line_number, entry in zip(line_numbers, entries):
        entry = entry.strip()
        if "." not in entry and "," not in entry:
            largest_whole = max(largest_whole, abs(parse_number(entry) or 0))
        elif _THOUSANDS.fullmatch(entry):
            first = first or (line_number, entry)
            has_trailing_zero |= entry.endswith("0")
        else:
            return
    if first and largest_whole >= (0 if has_trailing_zero else 100):
        raise InputError(
            f"{path}: line {first[0]}: {first[1]} may hold a thousands separator; "
            "save the table without those, or with more decimals"
        )


def _refuse_two_decimal_marks(
    path: Path, lines: list[str], delimiter: str, columns: list[Column]
) -> None:
    """Refuse numbers with points beside numbers with commas. Text may have either."""
    numeric = [index for index, column in enumerate(columns) if column.words is None]
    rows = (split(line, delimiter) for line in lines)
    numbers = "".join(row[index] for row in rows for index in numeric)
    if "." in numbers and "," in numbers:
        raise InputError(f"{path}: its numbers have both points and commas; save it with one kind")
