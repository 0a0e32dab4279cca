"""Reduces a table that has several times, or a third coordinate, to one time and one plane."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.names import Coordinates, find_coordinates, plain
from pwg.flows.tables.table import Column, Table, chosen_time
from pwg.flows.tables.units import parse_kinematic_unit

_TIME_NAMES = "time", "solutiontime", "flowtime", "physicaltime", "timevalue", "t", "timestep"
"""The names of a column of times, in the order of preference."""
_FLAT = 1e-6
"""The part of the points' extent below which a coordinate counts as constant."""
_LAYER_TOLERANCE = 1e-3
"""How far two layers may differ and be equal, as a part of the largest value. Empirical."""


def time_columns(data: FileData, table: Table) -> list[Column]:
    """Return the columns that may hold times, the likeliest first. T is a temperature."""
    found = []
    for column in table.columns:
        unit = parse_kinematic_unit(column.unit)
        if (
            plain(column.name) in _TIME_NAMES
            and column.name != data.field
            and unit is not None
            and (unit.time == 1 or (not column.unit and column.name != "T"))
            and np.isfinite(column.values).all()
        ):
            found.append(column)
    return sorted(found, key=lambda column: _TIME_NAMES.index(plain(column.name)))


def at_one_time(data: FileData, table: Table) -> Table:
    """Return the rows of the time that the case asks for, or else of the last time.

    If no point occurs at two times, as in a traverse or in particle tracks, all rows are kept.
    """
    columns = time_columns(data, table)
    if table.time is not None or any(column.is_cell_centred for column in table.columns):
        columns = []
    if not columns:
        if data.time is not None and table.time is None:
            raise InputError(f"{data.label}.time: {data.path.name} has no times")
        return table
    column = columns[0]
    times, step = np.unique(column.values, return_inverse=True)
    if data.time is None:
        places = [each.values for each in find_coordinates(data, table).columns.values()]
        point = point_numbers(np.column_stack(places))
        if len(np.unique(point * len(times) + step)) == point.max() + 1:
            if column.name == "t" and not column.unit:
                return table  # It may as well be a temperature.
            if len(times) > 1:
                return table.warning(
                    f"The points of {data.path.name} are of {len(times):,} different times, and "
                    "were all used together. That is right only if the field is steady; "
                    "otherwise choose one by `time`."
                )
    time, sentence = chosen_time(data, times)
    return replace(table.with_rows(column.values == time), time=time).noting(sentence)


def point_numbers(points: Floats) -> Integers:
    """Return a number for each of `points`, [row, axis], that only equal points share, [row]."""
    order = np.lexsort(points.T)
    is_new = (points[order[1:]] != points[order[:-1]]).any(axis=1)
    numbers = np.zeros(len(points), int)
    numbers[order[1:]] = np.cumsum(is_new)
    return numbers


def find_plane(
    data: FileData, coordinates: Coordinates, is_counted: Flags
) -> tuple[list[int], Flags, Flags | None]:
    """Return the plane of the points `is_counted`, [row].

    The results are its two axes, the rows that lie in it, and, if the points lie in two parallel
    layers, the rows of the second layer.
    """
    places = {axis: column.values for axis, column in coordinates.columns.items()}
    low = {axis: values[is_counted].min() for axis, values in places.items()}
    spans = {axis: values[is_counted].max() - low[axis] for axis, values in places.items()}
    tolerance = _FLAT * max(spans.values())
    plane = [axis for axis in places if spans[axis] > tolerance]
    names = ", ".join(column.name for column in coordinates.columns.values())
    if len(plane) < 2:
        which = "" if is_counted.all() else " for which `valid` holds"
        raise InputError(
            f"{data.label}: the points of {data.path.name}{which} lie along a line, and pwg needs "
            f"two coordinates that vary, among {names}. It needs the field over the whole plane"
        )
    if len(plane) == 2:
        in_plane = np.ones_like(is_counted)
        for axis in places.keys() - plane:
            in_plane = np.abs(places[axis] - low[axis]) <= tolerance
        return plane, in_plane, None
    for axis in sorted(plane, key=lambda axis: (spans[axis], -axis)):
        first, second = (
            np.abs(places[axis] - low[axis] - offset) <= tolerance for offset in (0, spans[axis])
        )
        if (first | second)[is_counted].all():
            return [each for each in plane if each != axis], first | second, second
    raise _not_plane(data, f"vary in all of {names}")


def check_equal_layers(data: FileData, points: Floats, values: Floats, is_second: Flags) -> None:
    """Refuse two layers unless they have the same `points`, [row, 2], and the same `values`."""
    from scipy.spatial import KDTree  # It is slow to import, and seldom needed.

    distances, partners = KDTree(points[~is_second]).query(points[is_second])
    # Coordinates have about six digits, and the two layers may be rounded differently.
    if distances.max() > 10 * _FLAT * np.abs(points).max():
        raise _not_plane(data, "lie in two layers that do not match")
    first, second = np.nan_to_num(values[~is_second][partners]), np.nan_to_num(values[is_second])
    if np.abs(first - second).max() > _LAYER_TOLERANCE * np.abs(first).max():
        raise _not_plane(data, "lie in two layers whose values differ")


def _not_plane(data: FileData, fault: str) -> InputError:
    return InputError(
        f"{data.label}: the points of {data.path.name} {fault}, so the data are 3D, and pwg solves "
        'in 2D. Export a slice normal to an axis, or choose one as in valid = "z == 0"'
    )
