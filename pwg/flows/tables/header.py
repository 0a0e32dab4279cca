"""Finds the line that names a table's columns, and parts each heading into a name and a unit."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pwg.flows.tables.names import coordinate_label
from pwg.flows.tables.rows import Rows, split
from pwg.flows.tables.table import Column
from pwg.flows.tables.units import parse_kinematic_unit, parse_unit

_MAX_LINES = 100
"""How far above the numbers the header is looked for."""
_MAX_HEADING = 200
"""The most characters in a heading."""
_WORD_WITH_UNIT = re.compile(r'"[^"]*"|[^\s"(\[]+(?:\s*[(\[][^()\[\]]*[)\]])*|[(\[][^()\[\]]*[)\]]')
_KINEMATIC = r"(?:[kcdmuµμn]?m|px|pix|pixels?)(?:/\w+|_s|_per_s|ps| ?s\^?-1)?"
"""The units that are recognised without brackets around them."""
_BARE_UNIT = re.compile(
    rf"(.+?)(?:(?: in | ?/ ?|, |[ _])((?i:{_KINEMATIC}))| (?:in |/ )?(\S+/\S+|°[CF]|deg[CF]))"
)
_LEAD_IN = re.compile(r"(?i)^(?:\s*(?:[#%!]+|//)\s*)?(?: *(?:variables|columns)\s*[=:])?")
_CLOSING = {")": "(", "]": "[", "}": "{"}


def named_columns(rows: Rows) -> tuple[Column, ...]:
    """Return the columns with the names and units of the header, or as they are if there is none.

    The header is the last line with an entry for each column that names a coordinate, or else the
    last with an entry for each column. A line of units may follow it.
    """
    offers = [
        entries
        for line in rows.above[-_MAX_LINES:]
        if (entries := _entries(line, rows)) is not None
    ]
    headers = [index for index, entries in enumerate(offers) if not _are_units(entries)]
    if not headers:
        units = offers[-1] if offers else [""] * len(rows.columns)
        return tuple(replace(each, unit=_bare(unit)) for each, unit in zip(rows.columns, units))
    with_coordinates = [
        index
        for index in headers
        if any(coordinate_label(name_and_unit(entry)[0]) for entry in offers[index])
    ]
    index = (with_coordinates or headers)[-1]
    columns = rows.columns
    if index + 1 < len(offers) and _are_units(offers[index + 1]):
        columns = [
            replace(each, unit=_bare(unit)) for each, unit in zip(columns, offers[index + 1])
        ]
    return with_headings(columns, offers[index])


def with_headings(columns: Sequence[Column], headings: Sequence[str]) -> tuple[Column, ...]:
    """Return the columns under new headings. One that gives no unit leaves the unit as it is."""
    named = []
    for column, heading in zip(columns, headings, strict=True):
        heading = heading.strip()[:_MAX_HEADING]
        name, unit = name_and_unit(heading)
        named.append(replace(column, heading=heading, name=name, unit=unit or column.unit))
    return tuple(named)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Return the two parts of a heading such as "u [m/s]", "X mm" or "x (mm)[mm]"."""
    name, unit = _split_off_unit(heading.strip()[:_MAX_HEADING])
    # Dantec repeats the unit in the name.
    shorter, repeated = _split_off_unit(name)
    if unit and repeated and parse_kinematic_unit(repeated):
        name = shorter
    return name, unit


def _split_off_unit(heading: str) -> tuple[str, str]:
    if (start := _start_of_last_bracket(heading)) > 0:
        inside = heading[start + 1 : -1].strip()
        is_attached = heading[start - 1] != " "
        is_component = re.fullmatch("[ijkxyzXYZ]", inside) or (is_attached and inside.isdigit())
        return (heading, "") if is_component else (heading[:start].strip().rstrip(" /"), inside)
    found = _BARE_UNIT.fullmatch(heading)
    if found and (found[2] or parse_unit(found[3])):
        return found[1].strip(), found[2] or found[3]
    return heading, ""


def _start_of_last_bracket(text: str) -> int:
    """Return the index of the bracket that the text's last character closes, or else -1."""
    closing, depth = text[-1:], 0
    if closing in _CLOSING:
        for index in reversed(range(len(text))):
            depth += (text[index] == closing) - (text[index] == _CLOSING[closing])
            if depth == 0:
                return index
    return -1


def _bare(unit: str) -> str:
    return unit[1:-1].strip() if _start_of_last_bracket(unit) == 0 else unit


def _are_units(entries: list[str]) -> bool:
    return sum(bool(re.fullmatch(_KINEMATIC, _bare(entry))) for entry in entries) > 1


def _entries(line: str, rows: Rows) -> list[str] | None:
    """Return the entries of a line if some way of splitting it gives one for each column."""
    width = len(rows.columns)
    if len(line) > _MAX_HEADING * width:
        return None
    line = _LEAD_IN.sub("", line)
    for entries in _splittings(line, rows.delimiter):
        entries = [entry.strip().strip("\"'").strip() for entry in entries]
        if len(entries) >= width and not any(entries[width:]):
            return [entries[0].lstrip("#% "), *entries[1:width]]
        if len(entries) == width - 1 > 2 and all(entries):
            if _has_row_names(rows) and any(map(coordinate_label, entries)):
                return ["", *entries]
            if rows.delimiter != " " and line.count(rows.delimiter) > 1:
                return [*entries, ""]
    return None


def _splittings(line: str, delimiter: str) -> Iterator[list[str]]:
    """Yield the ways in which a header may be split, the likeliest first."""
    for each in dict.fromkeys([delimiter, ",", "\t", ";"]):
        if each != " " and each in line:
            yield split(line, each)
    yield re.split(r"\s{2,}", line.strip())
    yield _WORD_WITH_UNIT.findall(line.replace('",', '" '))
    yield re.split(r"(?<=\])\s+", line.strip())


def _has_row_names(rows: Rows) -> bool:
    """Return whether the first column numbers the rows, which R writes without a heading."""
    values = rows.columns[0].values
    return np.array_equal(values, np.arange(1, len(values) + 1))
