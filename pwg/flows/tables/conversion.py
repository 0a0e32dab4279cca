"""Converts the coordinates and the field of a table to SI units, and says what it assumed."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.programs import pivlab_factors, stated_number
from pwg.flows.tables.table import Column, Program, Table
from pwg.flows.tables.units import Unit, parse_kinematic_unit, parse_unit, unit_in_name

_NO_UNIT = "", "-", "1", "#"
"""What headers write for a number that has no unit."""
_OTHER_SPEED = re.compile(
    r"(?<![\w/])(?:(?:[kcmuµμ]m|ft|in|px|pix|pixels?)(?: ?/ ?| per )(?:s|sec|second|min|h|frame)"
    r"|m(?: ?/ ?| per )(?:min|h|d|day|frame)|[cmµμ]m s(?:\^?-1|⁻¹))(?![\w/^])"
)
"""A unit of speed other than metres per second, in free text."""


class Converted(NamedTuple):
    """Columns in SI units."""

    values: Floats
    """The values, [row, column]."""
    phrase: str
    """The words that tell of the units in a note, such as "in mm"."""
    warning: str = ""


def convert_lengths(data: FileData, table: Table, columns: Sequence[Column]) -> Converted:
    """Return coordinates in metres. A column without a unit takes that of the other."""
    shared = next((column.unit for column in columns if column.unit not in _NO_UNIT), "")
    units = [shared if column.unit in _NO_UNIT else column.unit for column in columns]
    factors, phrases = zip(*(_length(data, table, unit, axis) for axis, unit in enumerate(units)))
    warning = ""
    mention = re.search(r"(?<![\w/.])(?:[cmµμ]m|pixels?|px)(?![\w/^])", table.preamble)
    if mention and not shared and not data.length_unit:
        warning = (
            f'The text above the numbers of {data.path.name} mentions "{mention[0]}", but its '
            "coordinates have no unit and were taken to be in metres. If that is wrong, so is the "
            "answer; `length_unit` settles it."
        )
    return Converted(_scaled(columns, factors), " and ".join(dict.fromkeys(phrases)), warning)


def convert_velocity(data: FileData, table: Table, columns: Sequence[Column]) -> Converted:
    """Return components in metres per second. A column without a unit takes that of another."""
    shared = next((column.unit for column in columns if column.unit not in _NO_UNIT), "")
    units = [shared if column.unit in _NO_UNIT else column.unit for column in columns]
    factors, phrases = zip(*(_speed(data, table, unit, axis) for axis, unit in enumerate(units)))
    warning = ""
    mention = _OTHER_SPEED.search(table.preamble)
    if mention and not shared:
        warning = (
            f'The text above the numbers of {data.path.name} mentions "{mention[0]}", but its '
            "velocity has no unit and was taken to be in metres per second. If that is wrong, so "
            'is the answer; a unit in `columns`, as in "u [mm/s]", settles it.'
        )
    return Converted(_scaled(columns, factors), " and ".join(dict.fromkeys(phrases)), warning)


def convert_scalar(data: FileData, column: Column) -> Converted:
    """Return a scalar field in SI units, or as it is if its unit is not known."""
    values = column.values[:, None]
    if column.unit in _NO_UNIT:
        warning = ""
        if not column.unit and (ending := unit_in_name(column.name)):
            warning = (
                f'The name {column.name} in {data.path.name} ends in "{ending}", which may be a '
                "unit, but its numbers were taken as they are. To convert them to SI units, give "
                'the unit in brackets in `columns`, as in "q [W/cm^3]". The unit [1] keeps them.'
            )
        return Converted(values, "which states no unit and is taken as it is", warning)
    unit = parse_unit(column.unit)
    # Without a space, ms^-1 may be a rate per millisecond or a speed.
    if unit is None or unit.pixel or unit.frame or re.match(r"ms\^?[-⁻]", column.unit):
        warning = (
            f'pwg does not know the unit "{column.unit}" of {column.name} in {data.path.name}, and '
            "took the numbers as they are. If the case needs another unit, scale them in the "
            "formula that uses them."
        )
        return Converted(values, f"in {column.unit}, which is not converted", warning)
    phrase = f"in {column.unit}"
    if unit.offset:
        phrase += ", converted to kelvin"
    elif not np.isclose(unit.factor, 1, rtol=1e-12):
        phrase += f", multiplied by {unit.factor:g} for SI units"
    return Converted(_scaled([column], [unit.factor]) + unit.offset, phrase)


def _scaled(columns: Sequence[Column], factors: Sequence[float]) -> Floats:
    with np.errstate(over="ignore"):
        return np.column_stack([column.values for column in columns]) * factors


def _length(data: FileData, table: Table, text: str, axis: int) -> tuple[float, str]:
    """Return the size of a coordinate's unit in metres, and a phrase for it."""
    unit = parse_kinematic_unit(text) if text else None
    if unit and unit == Unit(unit.factor, length=1):
        if data.length_unit and abs(unit.factor / data.length_unit - 1) > 1e-9:
            raise InputError(
                f"{data.label}.length_unit: {data.path.name} says that its lengths are in {text}. "
                "Leave `length_unit` out, or correct the units in `columns`"
            )
        return unit.factor, f"in {text}"
    if unit and unit.pixel:
        size = _pixel_size(data, table, axis)
        return size, f"in pixels of {size:g} m"
    if data.length_unit:
        stated = f"in {text}" if text else "which state no unit"
        return data.length_unit, f"{stated}, so that `length_unit` = {data.length_unit:g} m applies"
    if text:
        raise InputError(
            f"{data.label}: {data.path.name} has lengths in {text!r}, which pwg does not know. "
            "Give the size of that unit in metres as `length_unit`"
        )
    if table.program is Program.DANTEC:
        raise InputError(
            f"{data.label}: the columns x and y of {data.path.name} only number the vectors. "
            "Export the positions in mm too, or give the vectors' spacing as `length_unit`"
        )
    return 1.0, "which state no unit and are taken to be in metres"


def _speed(data: FileData, table: Table, text: str, axis: int) -> tuple[float, str]:
    """Return the size of a component's unit in metres per second, and a phrase for it."""
    if not text:
        return 1.0, "which state no unit and are taken to be in metres per second"
    unit = parse_kinematic_unit(text)
    if (
        unit is None
        or unit.other
        or (unit.length, unit.pixel) not in ((1, 0), (0, 1))
        or (unit.time, unit.frame) not in ((-1, 0), (0, -1), (0, 0))
    ):
        raise InputError(
            f"{data.label}: {data.path.name} has its velocity in {text!r}, which pwg does not know "
            'as a unit of speed. Give its size in `columns`, as in "u [0.5 m/s]"'
        )
    factor, phrase = unit.factor, f"in {text}"
    if not unit.time:
        interval = _frame_interval(data, table, text)
        factor, phrase = factor / interval, f"{phrase}, with {interval:g} s between the frames"
    if unit.pixel:
        factor *= _pixel_size(data, table, axis)
    return factor, phrase


def _pixel_size(data: FileData, table: Table, axis: int) -> float:
    """Return the size of a pixel in metres, from `length_unit` or else from Insight's header."""
    if data.length_unit:
        return data.length_unit
    if micrometres := stated_number(table, "MicrometersPerPixel" + "XYX"[axis]):
        return 1e-6 * abs(micrometres)
    raise InputError(
        f"{data.label}: {data.path.name} has lengths in pixels (px). Give the size of a pixel in "
        "metres as `length_unit`, or export calibrated data"
    )


def _frame_interval(data: FileData, table: Table, unit: str) -> float:
    """Return the time between two frames in seconds, from Insight's header."""
    if microseconds := stated_number(table, "MicrosecondsPerDeltaT"):
        return 1e-6 * abs(microseconds)
    fault = "does not state the time between the frames"
    length, speed = 1e-4, 0.1
    if (factors := pivlab_factors(table)) and factors != (1, 1) and unit.startswith("p"):
        fault = "also has conversion factors, though PIVlab writes pixels only if it has none"
        length, speed = factors
    raise InputError(
        f"{data.label}: {data.path.name} has displacements in {unit} instead of a velocity, and "
        f"{fault}. Export calibrated data, or give the sizes of the units in `columns`, with "
        f'names such as "x [{length:g} m]" and "u [{speed:g} m/s]"'
    )
