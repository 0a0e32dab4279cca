"""Takes the points and one field from a table, in SI units, and tells the user what was taken."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.fill_values import refuse_fill_values
from pwg.flows.tables.conversion import convert_lengths, convert_scalar, convert_velocity
from pwg.flows.tables.mask_columns import is_mask, masked_points
from pwg.flows.tables.masks import where_valid
from pwg.flows.tables.names import Coordinates, find_components, find_coordinates, plain
from pwg.flows.tables.parsing import read_table
from pwg.flows.tables.slices import (
    at_one_time,
    check_equal_layers,
    find_plane,
    point_numbers,
    time_columns,
)
from pwg.flows.tables.table import Column, Program, Table, refuse_text
from pwg.monitor import Monitor

_ROW_NUMBER = re.compile(r"(?:node|cell|point|row)(?:number|id|index)?|index|id|unnamed0|vtk.*")
"""The names of columns that only number the rows."""
_LARGE_THIRD_COMPONENT = 0.1
"""The size across the plane, as a part of that within it, above which pwg warns. Empirical."""
_LARGEST_NUMBER = 1e100
"""The size from which a number is taken for a missing one, since its square may overflow."""


def table_field(data: FileData, monitor: Monitor) -> tuple[Floats, Floats]:
    """Return the points, [point, 2], and the values, [point, component], in SI units.

    The values are NaN where they are masked. A point may occur more than once.
    """
    table = read_table(data)
    if table.program is Program.COMSOL and data.field:
        data = replace(data, field=data.field.partition("@")[0].strip() or None)
    return _field(data, at_one_time(data, table), monitor)


def chosen_field(data: FileData, fitting: list[str]) -> str:
    """Return the field to read, among the file's fields with the right number of components."""
    if data.field in fitting or (data.field is None and len(fitting) == 1):
        return data.field or fitting[0]
    kind = "vector" if data.is_vector else "scalar"
    if data.field:
        fault = f'has no {kind} field "{data.field}". It has {", ".join(fitting) or "none"}'
    elif fitting:
        fault = (
            f"has {len(fitting)} {kind} fields, so name one as `field`. It has {', '.join(fitting)}"
        )
    else:
        fault = f"has no {kind} field"
    raise InputError(f"{data.label}: {data.path.name} {fault}")


def _field(data: FileData, table: Table, monitor: Monitor) -> tuple[Floats, Floats]:
    """Return the points and values of a table that has only one time."""
    coordinates = find_coordinates(data, table)
    is_counted = _counted_rows(data, table, coordinates)
    # If no row counts, the formula may still hold on cells. Otherwise it is refused below.
    plane, in_plane, is_second = find_plane(data, coordinates, is_counted | ~is_counted.any())
    if data.is_vector:
        columns = find_components(data, table, coordinates, plane)
    else:
        columns = [_scalar_column(data, table, coordinates)]
    refuse_text(data, columns[:2])
    if any(column.is_cell_centred for column in columns[:2]):
        return _field(data, table.at_cell_centres(), monitor)
    if not in_plane.all():
        return _field(data, table.with_rows(in_plane), monitor)

    axes = [coordinates.columns[axis] for axis in plane]
    if data.is_vector:
        field = convert_velocity(data, table, columns[:2])
    else:
        field = convert_scalar(data, columns[0])
    lengths = convert_lengths(data, table, axes)
    points, values = lengths.values, field.values
    is_missing = _is_missing(values)
    values = np.where(is_missing[:, None], np.nan, values)
    if data.valid is None:
        reasons = masked_points(data, table, points, values)
    else:
        reasons = {f'valid = "{data.valid}" does not hold': ~is_counted}
    reasons["a value is missing"] = is_missing
    is_masked = np.any(list(reasons.values()), axis=0)
    _refuse_if_nothing_is_left(data, reasons, values, is_masked)
    values[is_masked] = np.nan
    for column in columns[:2]:
        refuse_fill_values(data, column.name, column.values[~is_masked])

    if is_second is None:
        is_kept = _is_needed(points, is_masked)
    else:
        is_kept = _is_needed(np.column_stack([points, is_second]), is_masked)
        check_equal_layers(data, points[is_kept], values[is_kept], is_second[is_kept])
        is_kept &= ~is_second
        table = table.noting("Its points lie in two equal layers, of which one is used.")
    what = "velocity is the columns" if data.is_vector else "field is the column"
    sentences = [
        f"{data.key} is read from {data.path.name}, {_origin(table)}.",
        f"The coordinates are the columns {_names(axes)}, {lengths.phrase}.",
        f"The {what} {_names(columns[:2])}, {field.phrase}.",
        *table.notes,
        _mask_sentence({reason: flags[is_kept] for reason, flags in reasons.items()}),
    ]
    monitor.note(" ".join(sentences))
    across = _third_component_warning(data, columns, ~is_masked)
    for warning in filter(None, [*table.warnings, lengths.warning, field.warning, across]):
        monitor.warning(warning)
    return points[is_kept], values[is_kept]


def _is_missing(numbers: Floats) -> Flags:
    """Return the rows of `numbers`, [row, column], that lack a number, [row]."""
    return np.asarray(~(np.abs(numbers) < _LARGEST_NUMBER).all(axis=1))


def _counted_rows(data: FileData, table: Table, coordinates: Coordinates) -> Flags:
    """Return the rows for which `valid` holds, [row], after checking that all have a position."""
    places = np.column_stack([column.values for column in coordinates.columns.values()])
    if (is_missing := _is_missing(places)).any():
        raise InputError(
            f"{data.path}: row {is_missing.argmax() + 1} of the numbers lacks a coordinate. "
            "Complete that row or remove it"
        )
    # Of several columns named x, a formula means the one that is the coordinate.
    columns = *table.columns, *coordinates.columns.values()
    arrays = {each.heading: each.values for each in columns if each.heading.isidentifier()}
    arrays |= {column.name: column.values for column in columns}
    return where_valid(data, arrays)


def _scalar_column(data: FileData, table: Table, coordinates: Coordinates) -> Column:
    """Return the column that `field` names, or else the only one that can be a field."""
    columns = [
        column
        for column in table.columns
        if column.name and column.words is None and column not in coordinates.columns.values()
    ]
    if data.field:
        found = [column for column in columns if column.heading == data.field]
        found = found or [column for column in columns if column.name == data.field]
    else:
        times = [] if table.time is None else time_columns(data, table)
        columns = [
            column
            for column in columns
            if not (is_mask(column) or column in times or _ROW_NUMBER.fullmatch(plain(column.name)))
        ] or columns
        found = columns if len(columns) == 1 else []
    if len(found) > 1 and not np.array_equal(found[0].values, found[-1].values, equal_nan=True):
        raise InputError(
            f'{data.label}: {data.path.name} has {len(found)} columns "{data.field}". '
            'Name all columns in `columns`, with "-" for those to skip'
        )
    if not found:
        chosen_field(data, [column.name for column in columns])
    return found[0]


def _refuse_if_nothing_is_left(
    data: FileData, reasons: Mapping[str, Flags], values: Floats, is_masked: Flags
) -> None:
    """Refuse a mask that leaves no point, or only zero vectors, as one read the wrong way does."""
    is_nonzero = np.nan_to_num(values).any(axis=1)
    is_inverted = data.is_vector and data.valid is None and is_nonzero.any()
    if is_masked.all() or (is_inverted and is_masked[is_nonzero].all()):
        advice = "" if data.valid or not is_nonzero.any() else " Say in `valid` which points count."
        left = "valid value" if is_masked.all() else "valid vector other than 0"
        message = f"{data.path.name} has no {left}. {_mask_sentence(reasons)}{advice}"
        raise InputError(f"{data.label}: {message.removesuffix('.')}")


def _is_needed(points: Floats, is_masked: Flags) -> Flags:
    """Return all rows, [row], but the masked ones at points for which another row has a value."""
    if not is_masked.any():
        return ~is_masked
    numbers = point_numbers(points)
    return ~is_masked | (np.bincount(numbers, ~is_masked)[numbers] == 0)


def _origin(table: Table) -> str:
    kind = "a table in Tecplot's format" if table.is_tecplot else "a table"
    return f"{kind} that pwg took to come from {table.program}" if table.program else kind


def _names(columns: Sequence[Column]) -> str:
    return " and ".join(column.name for column in columns)


def _mask_sentence(reasons: Mapping[str, Flags]) -> str:
    """Return a sentence that counts the masked points, each under the first reason for it."""
    flags = np.array(list(reasons.values()))
    counts = np.bincount(flags.argmax(axis=0)[flags.any(axis=0)], minlength=len(flags))
    if not counts.any():
        return f"None of its {flags.shape[1]:,} points is masked."
    parts = [f"{count:,} where {reason}" for reason, count in zip(reasons, counts) if count]
    verb = "is" if counts.sum() == 1 else "are"
    return f"Of its {flags.shape[1]:,} points, {counts.sum():,} {verb} masked: {'; '.join(parts)}."


def _third_component_warning(data: FileData, columns: Sequence[Column], is_valid: Flags) -> str:
    """Return a warning if the velocity has a large part across the plane, and else ""."""
    if len(columns) < 3:
        return ""
    values = np.column_stack([column.values[is_valid] for column in columns])
    squares = np.square(np.where(np.abs(values) < _LARGEST_NUMBER, values, 0)).sum(axis=0)
    if squares[2] <= _LARGE_THIRD_COMPONENT**2 * squares[:2].sum():
        return ""
    return (
        f"{data.label}: the velocity of {data.path.name} has a part across the plane, "
        f"{columns[2].name}, which is ignored. It is {np.sqrt(squares[2] / squares.sum()):.0%} of "
        "the speed (root mean square), so the flow may not be two-dimensional."
    )
