"""Reads COMSOL's spreadsheet and sectionwise exports, and chooses among their solutions."""

import re
from dataclasses import replace

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.header import named_columns, with_headings
from pwg.flows.tables.names import coordinate_label
from pwg.flows.tables.rows import parse_number, read_rows
from pwg.flows.tables.table import Column, Program, Table, chosen_time, listed

_PREAMBLE = re.compile(
    r'(?m)^"?% *(?:Model|Version|Dimension|Nodes|Expressions|Length unit)[:,;\t]'
)
_SECTION = re.compile(r"(?m)^% *(Coordinates|Elements|Data|Grid)\b(?![:,;])(.*)\n")
_ASSIGNMENT = r'[\w.]+ ?= ?[^\s,;"]+(?: [^\s,;"@=]+(?=[,;"\t]|  |$| [^(@]))?'
"""A parameter with its value, and with a unit unless that word is the next column's name."""
_SOLUTION = re.compile(rf" ?@ ?(?:\d+: )?({_ASSIGNMENT}(?:[,;] ?{_ASSIGNMENT})*)")
_TIME = re.compile(r"(?:^|, )(?:t|[Tt]ime)=([^\s,]+)[^,]*")
_HEAD_SIZE = 20_000
"""The number of characters within which the preamble lies."""


def is_comsol(text: str) -> bool:
    """Return whether the text has COMSOL's preamble, or its way of naming solutions."""
    head = text[:_HEAD_SIZE]
    return bool(_PREAMBLE.search(head) or re.search(r"(?m)^%.* @ [\w.]+=", head))


def read_comsol(data: FileData, text: str) -> Table:
    """Return the columns of all solutions in the file."""
    first = _SECTION.search(text, 0, _HEAD_SIZE)
    if first and first[1] == "Grid":
        raise InputError(
            f"{data.path}: it is in COMSOL's grid format, which pwg does not read. "
            "Export it with the data format Spreadsheet"
        )
    if first and first[1] == "Coordinates":
        return _read_sectionwise(data, text)
    rows = read_rows(data.path, text)
    header = rows.above[-1].strip().lstrip('"% ') if rows.above else ""
    if "@" not in header:
        return Table(named_columns(rows), "\n".join(rows.above), Program.COMSOL)
    headings, solutions = _split_header(header)
    if len(headings) != len(rows.columns):
        return Table(tuple(rows.columns), "\n".join(rows.above), Program.COMSOL)
    columns = (
        replace(column, solution=solution)
        for column, solution in zip(with_headings(rows.columns, headings), solutions)
    )
    return Table(tuple(columns), "\n".join(rows.above), Program.COMSOL)


def with_one_solution(data: FileData, table: Table) -> Table:
    """Return the columns of one time and one set of parameters, which `field` may give after @."""
    solutions = list(dict.fromkeys(each.solution for each in table.columns if each.solution))
    if not solutions:
        return table
    choices = list(dict.fromkeys(map(_parameters, solutions)))
    name, _, wanted = (data.field or "").partition("@")
    wanted_parts = set(wanted.replace(" ", "").split(",")) - {""}
    fitting = [each for each in choices if wanted_parts <= set(each.replace(" ", "").split(","))]
    if len(fitting) != 1:
        fault = "has several solutions" if fitting else f"has no solution for {wanted.strip()}"
        example = f"{name.strip()} @ {choices[-1]}".strip()
        advice = f'Choose one as in field = "{example}"' if choices[-1] else "Choose one by `time`"
        raise InputError(
            f"{data.label}: {data.path.name} {fault}. It has "
            f"{listed([f'({each})' for each in (choices if choices[-1] else solutions)])}. {advice}"
        )
    solutions = [each for each in solutions if _parameters(each) == fitting[0]]
    if fitting[0]:
        table = table.noting(f"The solution is that for {fitting[0]}.")
    if times := {each: time for each in solutions if (time := _time(each)) is not None}:
        time, sentence = chosen_time(data, np.array(list(times.values())))
        table = replace(table, time=time).noting(sentence)
        solutions = [each for each in solutions if times.get(each, time) == time]
    columns = (column for column in table.columns if column.solution in ("", *solutions))
    return replace(table, columns=tuple(columns))


def _parameters(solution: str) -> str:
    return _TIME.sub("", solution).strip(", ")


def _time(solution: str) -> float | None:
    found = _TIME.search(solution)
    time = parse_number(found[1]) if found else None
    return time if time is not None and np.isfinite(time) else None


def _split_header(header: str) -> tuple[list[str], list[str]]:
    """Return the headings and their solutions. Either may hold the delimiter, without quotes."""
    headings: list[str] = []
    while (word := re.match(r'(\w+(?: \(\w+\))?)[\s,;"]+(?![\s(@])', header)) and len(headings) < 3:
        if not coordinate_label(word[1].split()[0]):
            break
        headings.append(word[1])
        header = header[word.end() :]
    solutions = [""] * len(headings)
    parts = _SOLUTION.split(header)
    headings += [part.strip(' \t,;"') for part in parts[:-1:2]]
    return headings, solutions + [_tidy(part) for part in parts[1::2]]


def _tidy(solution: str) -> str:
    return re.sub(" ?= ?", "=", re.sub("[,;] ?", ", ", solution))


def _read_sectionwise(data: FileData, text: str) -> Table:
    """Return the table of a file that lists the nodes, the elements, and then each expression."""
    preamble, *parts = _SECTION.split(text)
    coordinates = parts[2].strip()
    dimension = len(coordinates.partition("\n")[0].replace(",", " ").replace(";", " ").split())
    numbers = _section_numbers(data, coordinates)
    if dimension not in (2, 3) or len(numbers) % dimension:
        raise InputError(
            f"{data.path}: its section Coordinates needs two or three numbers on each line"
        )
    places = numbers.reshape(-1, dimension).T
    columns = list(with_headings([Column(each) for each in places], "xyz"[:dimension]))
    for kind, title, body in zip(parts[::3], parts[1::3], parts[2::3]):
        if kind != "Data":
            continue
        heading, *solution = _SOLUTION.split(title.strip().removeprefix("(").removesuffix(")"))
        values = _section_numbers(data, body)
        if len(values) != places.shape[1]:
            raise InputError(
                f"{data.path}: it has {len(values):,} values of {heading} for {places.shape[1]:,} "
                "nodes. It may be cut short; export it again, with the data format Spreadsheet"
            )
        column = Column(values, solution=_tidy(solution[0]) if solution else "")
        columns += with_headings([column], [heading])
    if dimension == 2 and data.is_vector and not data.columns and _is_axisymmetric(data, columns):
        columns[:2] = with_headings(columns[:2], "rz")
    return Table(tuple(columns), preamble, Program.COMSOL)


def _is_axisymmetric(data: FileData, columns: list[Column]) -> bool:
    """Return whether the velocity is u and w, as in r and z. The format does not name the axes."""
    moving = {column.name for column in columns if np.nan_to_num(column.values).any()}
    if {"v", "w"} <= moving:
        raise InputError(
            f"{data.label}: {data.path.name} has both v and w, and its sectionwise format does not "
            "say whether the coordinates are x and y or r and z. Name them all in `columns`, or "
            "export it with the data format Spreadsheet"
        )
    names = {column.name for column in columns}
    return "w" in moving or ("w" in names and "v" not in names)


def _section_numbers(data: FileData, body: str) -> Floats:
    entries = re.sub(r"(?m)^%.*", "", body).replace(",", " ").replace(";", " ").split()
    try:
        return np.array(entries, dtype=float)
    except ValueError:
        raise InputError(
            f"{data.path}: a section of it holds something other than real numbers. "
            "Export real values, with the data format Spreadsheet"
        ) from None
