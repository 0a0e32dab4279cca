"""Recognises the program that wrote a table, and reads what its preamble says of the columns."""

import re
from dataclasses import replace

from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.header import with_headings
from pwg.flows.tables.names import coordinate_label, plain
from pwg.flows.tables.rows import parse_number
from pwg.flows.tables.table import Program, Table

_IN_PREAMBLE = {
    Program.DAVIS: r'#\s*DaVis\b|TITLE\s*=\s*"B\d{4,}[^"]*"[\s\S]*"Frame \d',
    Program.PIVLAB: r"PIVlab",
    Program.DANTEC: r">>\*(?:HEADER|DATA)\*<<|DynamicStudio|DSExport",
    Program.INSIGHT: r'DATASETAUXDATA\s+(?:Application="PIV"|MicrosecondsPerDeltaT)',
    Program.OPENPIV: r"(?m)^# x(?:\ty\tu\tv\t(?:\w+\t)?|(\W)y\1u\1v\1flags\1)mask\s*\Z",
}
"""What each program writes above the numbers."""
_IN_HEADINGS = {
    Program.INSIGHT: r"CHC",
    Program.PIVLAB: r"Vector type \[-\]",
    Program.DANTEC: r"[xX] \((\w+)\)\[\1\]",
    Program.FLUENT: r"(?:node|cell)number",
    Program.STAR_CCM: r".+\[i\] \(.+\)",
    Program.PARAVIEW: r".+:0|Points_0|vtk[A-Z]\w+",
}
"""A heading that marks each program."""
_STATED_COUNTS = {
    Program.DAVIS: r'DaVis.* (\d{1,9}) (\d{1,9}) "',
    Program.DANTEC: r"Width=(\d{1,9}), *Height=(\d{1,9})",
    Program.COMSOL: r"Nodes[:,]\s*(\d{1,9})()",
}
"""Where each program states the number of its points, or two factors of that number."""


def with_program(data: FileData, table: Table) -> Table:
    """Return the table with its program, and with the names and units that its preamble gives."""
    table = replace(table, program=table.program or _recognised(table))
    if table.program is Program.DAVIS and not table.is_tecplot:
        table = _with_davis_headings(table)
    elif table.program is Program.PIVLAB:
        table = _with_pivlab_headings(table)
    pattern = _STATED_COUNTS.get(table.program) if table.program else None
    stated = re.search(pattern, table.preamble) if pattern else None
    if stated and table.row_count < (count := int(stated[1]) * int(stated[2] or 1)):
        table = table.warning(
            f"{data.path.name} has {table.row_count:,} points, where its header states {count:,}. "
            "It may be cut short."
        )
    return table


def refuse_davis_image(data: FileData, text: str) -> None:
    """Refuse DaVis's export of an image, whose lines are rows of pixels and not points."""
    first_line = text[:1000].partition("\n")[0]
    if re.match(r'(?i)#DaVis[^"]*(?:image|scalar)', first_line) and '";"' not in first_line:
        raise InputError(
            f"{data.path}: it is an image from DaVis, with a number for each pixel and no "
            "coordinates. Export it in Tecplot's format, which has a row for each point"
        )


def stated_number(table: Table, pattern: str) -> float | None:
    """Return the number that follows `pattern` in the preamble, if it is there and is not 0."""
    found = re.search(pattern + r'[\s:="]*(-?[\d.]{1,30}(?:[eE][-+]?\d\d?)?)', table.preamble)
    return (parse_number(found[1]) or None) if found else None


def pivlab_factors(table: Table) -> tuple[float, float] | None:
    """Return PIVlab's metres for a pixel, and metres per second for a pixel per frame."""
    length, speed = (
        stated_number(table, rf"conversion factor {name} \([^()]*\)") for name in ("xy", "uv")
    )
    return (abs(length), abs(speed)) if length and speed else None


def _recognised(table: Table) -> Program | None:
    for program, pattern in _IN_PREAMBLE.items():
        if re.search(pattern, table.preamble):
            return program
    for program, pattern in _IN_HEADINGS.items():
        if any(re.fullmatch(pattern, column.heading) for column in table.columns):
            return program
    names = {plain(column.name) for column in table.columns}
    if names == {"x", "y", "u", "v", "flags", "mask"}:
        return Program.OPENPIV
    return Program.DAVIS if table.is_tecplot and {"vx", "vy", "isvalid"} <= names else None


def _with_davis_headings(table: Table) -> Table:
    """Name the columns from the first line, unless a later line has named them.

    DaVis 10 quotes a heading for each column. Earlier versions quote a quantity and a unit for x,
    for y and for the vectors.
    """
    first = re.search(r"#\s*DaVis.*", table.preamble)
    quoted = re.findall(r'"([^"]*)"', first[0]) if first else []
    names = [column.name for column in table.columns]
    if sum(map(bool, map(coordinate_label, names))) >= 2 or not quoted:
        return table
    unnamed = [replace(column, heading="", name="", unit="") for column in table.columns]
    headings = [""] * len(unnamed)
    if len(quoted) == len(unnamed) and coordinate_label(quoted[0].partition("[")[0]):
        headings = quoted
    elif len(quoted) in (6, 8) and len(unnamed) in (4, 5, 6):
        lengths = {"x": quoted[1], "y": quoted[3], "z": quoted[-3]}
        axes = "xyz" if len(unnamed) == 6 else "xy"
        headings = [f"{axis} [{lengths[axis]}]" for axis in axes]
        headings += [f"V{axis} [{quoted[-1]}]" for axis in "xyz"[: len(unnamed) - len(axes)]]
        if len(unnamed) == 5 and first and "2D-vector" in first[0]:
            headings[-1] = "flag"  # A plane vector has no third component.
    return replace(table, columns=with_headings(unnamed, headings))


def _with_pivlab_headings(table: Table) -> Table:
    """Add the units that the Tecplot export gives in a comment, or the names that were left out."""
    factors = pivlab_factors(table)
    columns = table.columns
    if factors and len(columns) in (4, 5) and not any(coordinate_label(c.name) for c in columns):
        length, speed = ("px", "px/frame") if factors == (1, 1) else ("m", "m/s")
        headings = [f"x [{length}]", f"y [{length}]", f"u [{speed}]", f"v [{speed}]", "Vector type"]
        columns = with_headings(columns, headings[: len(columns)])
    named = []
    for column in columns:
        stated = re.search(rf"\s{re.escape(column.name)} \[([^\[\]]*)\]", table.preamble)
        unit = column.unit or (stated[1] if stated and column.name else "")
        # Some versions label a velocity m/frame. The two factors differ only if it has a time step.
        if unit == "m/frame" and factors and abs(factors[1] / factors[0] - 1) > 1e-3:
            unit = "m/s"
        named.append(replace(column, unit=unit))
    return replace(table, columns=tuple(named))
