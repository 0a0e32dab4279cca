"""Reads [mesh]."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from pwg.case.sections.file import file_path
from pwg.case.settings import MeshSettings
from pwg.case.syntax import shown
from pwg.case.table import Table
from pwg.limits import MAX_BASE_CELLS
from pwg.model.stabilizers import STABILIZERS
from pwg.phrases import suggestion

MAX_REFINE = 15
"""The most uniform refinements before the first solve."""
BOX_KEYS = ("box", "cells", "x", "y")
_BOX_FORM = "two corners, [[x0, y0], [x1, y1]]"


def read_mesh(
    table: Table, folder: Path, stabilizer: str, has_shapes: bool, suits_box: bool
) -> MeshSettings:
    """Return the settings in [mesh]. The name of a mesh file is relative to `folder`.

    `suits_box` says whether grid lines can follow the borders of the regions.
    """
    file = _file(table, folder) if "file" in table else None
    if file and has_shapes:
        raise table.error("file", "a case has either a mesh file or shapes, not both")
    is_drawn = not file and (has_shapes or not suits_box)
    grid = None if file or is_drawn else _grid(table)
    refine = table.integer("refine", 0, 0, MAX_REFINE)
    axis = table.choice("axis", ("x", "y")) if "axis" in table else None
    settings = MeshSettings(grid, file, refine, _layers(table, stabilizer), axis)
    if not is_drawn or (has_shapes and not any(key in table for key in BOX_KEYS)):
        return settings
    has_cells = "cells" in table
    lines = dict(zip("xy", _grid(table)))
    if not has_cells:
        table.entries.pop("cells", None)
    x, y = (each if name in table else (each[0], each[-1]) for name, each in lines.items())
    max_size = max(float(np.diff(each).max()) for each in lines.values()) if has_cells else None
    return replace(settings, drawn_box=(x, y), max_size=max_size)


def _file(table: Table, folder: Path) -> Path:
    for key in BOX_KEYS:
        if key in table:
            raise table.error(key, "a mesh is either a box or a `file`, not both")
    return file_path(table, folder)


def _grid(table: Table) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the grid lines along x and along y, whether listed or given by `box` and `cells`."""
    lines = {axis: _listed_lines(table, axis) for axis in "xy" if axis in table}
    if len(lines) < 2 and "box" not in table:
        raise table.error(
            "box", f"give `box` ({_BOX_FORM}), or grid lines `x` and `y`, or `file`, or shapes"
        )
    if len(lines) == 2 and "cells" in table:
        raise table.error("cells", "give either `cells` or the grid lines `x` and `y`, not both")
    for index, axis in enumerate("xy" if "box" in table else ""):
        low, high = _extent(table, index)
        if axis not in lines:
            lines[axis] = _uniform_lines(table, index, low, high)
        elif (lines[axis][0], lines[axis][-1]) != (low, high):
            raise table.error(
                axis,
                f"the lines run from {lines[axis][0]} to {lines[axis][-1]}, "
                f"but `box` runs from {low} to {high}; make them agree",
            )
    cells = (len(lines["x"]) - 1) * (len(lines["y"]) - 1)
    if cells > MAX_BASE_CELLS:
        raise table.error(
            "cells" if "cells" in table else "x",
            f"that makes {cells:,} cells, and a base mesh may have at most {MAX_BASE_CELLS:,}; "
            "take fewer, and use `refine`",
        )
    return lines["x"], lines["y"]


def _extent(table: Table, index: int) -> tuple[float, float]:
    """Return the least and greatest coordinate of `box` along x (index 0) or y (index 1)."""
    corners = table.as_pair("box", table.get("box"), _BOX_FORM)
    low, high = (table.as_number("box", table.as_pair("box", c, _BOX_FORM)[index]) for c in corners)
    if not 0 < high - low < np.inf:
        raise table.error(
            "box",
            f"{'xy'[index]} runs from {low:g} to {high:g}; "
            "give the lower left corner, then the upper right: [[x0, y0], [x1, y1]]",
        )
    return low, high


def _uniform_lines(table: Table, index: int, low: float, high: float) -> tuple[float, ...]:
    """Return the equally spaced grid lines that `cells` asks for along one axis."""
    counts = table.as_pair("cells", table.get("cells", [16, 16]), "two counts, [nx, ny]")
    count = [table.as_integer("cells", each, 1, MAX_BASE_CELLS) for each in counts][index]
    lines = np.linspace(low, high, count + 1)
    if not (np.diff(lines) > 0).all():
        raise table.error("cells", "the cells are too small for double precision at this `box`")
    return tuple(lines.tolist())


def _listed_lines(table: Table, axis: str) -> tuple[float, ...]:
    """Return the grid lines that the user listed for one axis."""
    values = table.get(axis)
    if not isinstance(values, list) or len(values) < 2:
        raise table.error(axis, f"expected a list of two or more grid lines, not {shown(values)}")
    lines = tuple(table.as_number(axis, value) for value in values)
    for before, after in pairwise(lines):
        if after <= before:
            advice = " (decimals take a point, not a comma)" * all(map(float.is_integer, lines))
            raise table.error(
                axis, f"grid lines must increase, but {after} follows {before}{advice}"
            )
    return lines


def _layers(table: Table, stabilizer: str) -> Literal["auto", "off"] | tuple[str, ...]:
    """Return `mesh.layers`: "auto", "off", or the boundaries that may get thin cells."""
    is_allowed = STABILIZERS[stabilizer].suits_thin_cells
    value = table.get("layers", "auto" if is_allowed else "off")
    word = value.strip().lower() if isinstance(value, str) else None
    if word == "off" or value is False or value == []:
        table.entries["layers"] = "off"
        return "off"
    is_list = isinstance(value, list) and all(type(name) in (str, int) for name in value)
    if not (is_list or word == "auto" or value is True):
        raise table.error(
            "layers",
            f"{shown(value)} is not a list of boundary names; "
            + suggestion(str(value), ("auto", "off")),
        )
    if not is_allowed:
        raise table.error(
            "layers",
            f'thin cells need method.stabilizer = "robust", not "{stabilizer}"; '
            'change that, or set layers = "off"',
        )
    if is_list:
        return tuple(dict.fromkeys(map(str, value)))
    table.entries["layers"] = "auto"
    return "auto"
