"""Reads a file of text as a table with named columns, and says what a file is if it is none."""

import re
from dataclasses import replace

import numpy as np

from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.comsol import is_comsol, read_comsol, with_one_solution
from pwg.flows.tables.header import named_columns, with_headings
from pwg.flows.tables.names import coordinate_label
from pwg.flows.tables.programs import refuse_davis_image, with_program
from pwg.flows.tables.rows import read_rows
from pwg.flows.tables.table import Column, Table
from pwg.flows.tables.tecplot.reader import read_tecplot
from pwg.flows.tables.tecplot.records import is_tecplot
from pwg.text import decode

_OTHER_FORMATS = {
    rb"#!TDV|#!SZPLT": (
        "a binary Tecplot file, which pwg does not read. Write it from Tecplot as ASCII data (.dat)"
    ),
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": (
        "a workbook or a ZIP archive. Save the sheet as CSV, or unpack the archive"
    ),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": "compressed. Unpack it first",
    rb"MATLAB \d": "a MATLAB file, which pwg does not read. Save the points as a table of text",
    rb"\x93NUMPY": "a NumPy array, which pwg does not read. Save it with numpy.savetxt",
    rb"\x89HDF": "an HDF5 file. Name the .xdmf file that describes it, or export a table of text",
    rb"# vtk DataFile": "a legacy VTK file. Give it the ending .vtk",
    rb"(?s).{0,300}<VTKFile": "a VTK file. Give it the ending of its type, such as .vtu",
    rb"(?s).{0,300}<Xdmf": "an XDMF file. Give it the ending .xdmf",
    rb"\s*<[?!a-zA-Z]": "XML or HTML, and no table. Export the points as a table of text",
    rb"\$MeshFormat": "a Gmsh mesh, from which pwg reads no fields. Save them as a table",
    rb"(?s).{0,1500}\bFoamFile\s*\{": (
        "one file of an OpenFOAM case. Name an empty file that ends in .foam, in the case's folder"
    ),
    rb"\s*\(\(\S+ (?:point|line|mesh|radial|axial) \d": (
        "a Fluent profile, which pwg does not read. Export the solution data as ASCII"
    ),
}
"""What a file is, and what to do with it, by the bytes with which it begins."""


def read_table(data: FileData) -> Table:
    """Return the table in `data.path`, with a name for each column that is to be used."""
    text = _read_text(data)
    refuse_davis_image(data, text)
    if is_tecplot(text):
        table = read_tecplot(data, text)
    elif data.region is not None:
        raise InputError(f"{data.label}.region: {data.path.name} is a table without zones")
    elif is_comsol(text):
        table = read_comsol(data, text)
    else:
        rows = read_rows(data.path, text)
        table = Table(named_columns(rows), "\n".join(rows.above))
    table = with_program(data, table)
    if data.columns is not None:
        table = _with_given_names(data, table, data.columns)
    elif not any(column.name for column in table.columns):
        table = _with_default_names(data, table)
    return _with_length_unit(with_one_solution(data, table))


def _read_text(data: FileData) -> str:
    path = data.path
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: it is a folder or a device; name the file of the data")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, content[:2000]):
            raise InputError(f"{path}: it is {description}")
    text = decode(content)
    if "\0" in text:
        raise InputError(
            f"{path}: it is a binary file in a format that pwg does not read, or it is damaged. "
            "Export the data as a table of text"
        )
    if not text.strip():
        raise InputError(f"{path}: it is empty")
    return text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")


def _with_given_names(data: FileData, table: Table, headings: tuple[str, ...]) -> Table:
    """Rename the columns as the case says. They keep the file's units unless it gives others."""
    columns = list(table.columns)
    # A delimiter at the end of each line leaves an empty column that the user does not see.
    while len(columns) > len(headings) and _is_blank(columns[-1]):
        columns.pop()
    if len(headings) != len(columns):
        raise InputError(
            f"{data.label}.columns: {data.path.name} has {len(columns)} columns, and this names "
            f'{len(headings)}. Give a name for each, with "-" for those to skip'
        )
    kept = [each for each in with_headings(columns, headings) if each.heading not in ("-", "")]
    if not kept:
        raise InputError(f"{data.label}.columns: every column is skipped")
    return replace(table, columns=tuple(kept)).noting("The columns are named by `columns`.")


def _with_default_names(data: FileData, table: Table) -> Table:
    """Name the columns of a table without a header, if it has no more than are needed."""
    names = ["x", "y", "u", "v"] if data.is_vector else ["x", "y", data.field or "value"]
    columns = list(table.columns)
    while len(columns) > len(names) and _is_blank(columns[-1]):
        columns.pop()
    if len(columns) < len(names):
        raise InputError(
            f"{data.label}: {data.path.name} has {len(columns)} columns, and a velocity needs "
            "four: x, y, u and v"
        )
    if len(columns) > len(names):
        example = ", ".join(
            f'"{name}"' for name in names + ["-"] * min(len(columns) - len(names), 20)
        )
        raise InputError(
            f"{data.label}: no line above the numbers of {data.path.name} names its {len(columns)} "
            f'columns. Name them, as in columns = [{example}], where "-" skips one. If one marks '
            "bad points, give it a name and use that in `valid`"
        )
    table = replace(table, columns=with_headings(columns, names))
    return table.noting(f"It has no header, so its columns are taken for {', '.join(names)}.")


def _is_blank(column: Column) -> bool:
    return column.words is None and not column.name and bool(np.isnan(column.values).all())


def _with_length_unit(table: Table) -> Table:
    """Give coordinates without a unit the one that the preamble states for lengths."""
    stated = re.search(r'(?i)length ?unit[ \t:=,;"]*(\w+)', table.preamble)
    if not stated:
        return table
    columns = (
        replace(column, unit=column.unit or stated[1]) if coordinate_label(column.name) else column
        for column in table.columns
    )
    return replace(table, columns=tuple(columns))
