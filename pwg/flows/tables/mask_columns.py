"""Reads the ways in which programs mark the points of a table that hold no valid value."""

import re
from collections.abc import Callable

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.masks import formula_name
from pwg.flows.tables.names import plain
from pwg.flows.tables.table import Column, Program, Table, listed

_Rule = tuple[Callable[[Floats], Flags], str]
"""A test for the codes of the points to be masked, and those codes in words."""

_NOT_POSITIVE: _Rule = (lambda codes: ~(codes > 0), "is not positive")
_NOT_ZERO: _Rule = (lambda codes: np.abs(codes) > 0, "is not 0")
_BY_NAME = {
    **dict.fromkeys(["valid", "isvalid", "vtkvalidpointmask", "chc"], _NOT_POSITIVE),
    # In PIVlab, 0 is masked, 1 is measured, 2 is interpolated or NaN, and 3 is a second peak.
    **dict.fromkeys(["vectortype", "typevector"], _NOT_POSITIVE),
    **dict.fromkeys(["isnan", "invalid", "isinvalid", "masked", "ismasked"], _NOT_ZERO),
}
"""The columns whose names alone fix their meaning."""
_BY_PROGRAM: dict[tuple[Program | None, str], _Rule] = {
    (Program.OPENPIV, "mask"): _NOT_ZERO,
    (Program.OPENPIV, "flags"): (
        lambda codes: ~np.isin(codes, (0, 2)),
        "is neither 0 (valid) nor 2 (interpolated)",
    ),
    (Program.DANTEC, "status"): (
        lambda codes: ~np.isin(codes, (0, 16)),
        "is neither 0 (valid) nor 16 (substituted)",
    ),
}
_MASK_NAME = re.compile(
    r"(?:vector|piv|valid|validation|quality|is)?(?:status|masks?|flags?|outliers?|rejected)"
    r"(?:code)?|validity|i?blank(?:ed|ing)?"
)
"""The names of columns that are masks, but whose codes differ between programs."""
_GOOD_WORDS = re.compile(r"(?i)valid|ok|good|.*(?:substituted|interpolated|replaced)")
_BAD_WORDS = re.compile(r"(?i)(?:(?:invalid|bad|rejected|outlier|outside|disabled|masked)\W*)+")
_TRUTH_WORDS = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}
_WALL_RATIO = 0.9
"""The most speed on the line next to a wall, as a part of that on the line after. Empirical."""


def is_mask(column: Column) -> bool:
    """Return whether the column's name says that it marks valid or invalid points."""
    return plain(column.name) in _BY_NAME or bool(_MASK_NAME.fullmatch(plain(column.name)))


def masked_points(data: FileData, table: Table, points: Floats, values: Floats) -> dict[str, Flags]:
    """Return the points that the table itself masks, [row], by a clause that gives the reason.

    `points` are [row, 2], and `values` are [row, component].
    """
    columns = [each for each in table.columns if is_mask(each) and each.name != data.field]
    reasons: dict[str, Flags] = {}
    unknown = []
    for column in columns:
        if found := _by_known_meaning(table, column):
            reasons[found[0]] = found[1]
        else:
            unknown.append(column)
    has_value = np.isfinite(values).all(axis=1)
    for column in unknown:
        is_open = has_value & ~np.any([np.zeros_like(has_value), *reasons.values()], axis=0)
        reasons |= _by_placeholders(data, column, values, is_open)
    if table.program is Program.DAVIS and data.is_vector and not columns:
        reasons["the vector is exactly 0, as DaVis writes a lost one"] = _lost(points, values)
    return reasons


def _by_known_meaning(table: Table, column: Column) -> tuple[str, Flags] | None:
    """Return the reason and the points that a column masks, or None if its meaning is open."""
    name, codes = plain(column.name), column.values
    if column.words is not None:
        words, inverse = np.unique(column.words, return_inverse=True)
        if all(_GOOD_WORDS.fullmatch(word) or _BAD_WORDS.fullmatch(word) for word in words):
            bad = [str(word) for word in words if _BAD_WORDS.fullmatch(word)]
            return f"{column.name} is {' or '.join(bad)}", np.isin(column.words, bad)
        if not all(word.lower() in _TRUTH_WORDS for word in words):
            return None
        codes = np.array([_TRUTH_WORDS[word.lower()] for word in words])[inverse]
    rule = _BY_PROGRAM.get((table.program, name), _BY_NAME.get(name))
    return (f"{column.name} {rule[1]}", rule[0](codes)) if rule else None


def _by_placeholders(
    data: FileData, column: Column, values: Floats, is_open: Flags
) -> dict[str, Flags]:
    """Return what a column of unknown meaning masks among the points `is_open`, or refuse it.

    There is no doubt if it has one code there, or if only one code has any vector that is not 0.
    """
    entries = column.values if column.words is None else column.words
    codes, counts = np.unique(entries[is_open], return_counts=True)
    if len(codes) <= 1:
        return {}
    moving = np.unique(entries[is_open & values.any(axis=1)])
    if data.is_vector and len(moving) == 1 and (entries == moving[0]).any():
        reason = f"{column.name} is not {_shown(moving[0])}, the only code whose vectors are not 0"
        return {reason: entries != moving[0]}
    found = [f"{_shown(code)} ({count:,}×)" for code, count in zip(codes[:999], counts)]
    advice = f'Say which points count, as in valid = "{formula_name(column.name)} == 0"'
    if column.words is not None:
        advice = "Write it as numbers, and say in `valid` which of them count"
    raise InputError(
        f'{data.label}: the column "{column.name}" of {data.path.name} may mark bad points, but '
        f"programs differ on what its codes mean. It has {listed(found)}. {advice}, "
        'or give valid = "1" to use all points'
    )


def _shown(code: float | str) -> str:
    return str(code) if isinstance(code, str) else f"{code:.10g}"


def _lost(points: Floats, values: Floats) -> Flags:
    """Return which of DaVis's vectors are lost, [row].

    They are written as 0, mostly with a minus sign on one component. A whole line of unsigned
    zeros towards which the flow slows down is a wall at rest instead.
    """
    is_zero = ~values.any(axis=1)
    speeds = np.nan_to_num(np.hypot(*values.T))
    is_wall = np.zeros_like(is_zero)
    for coordinate in points.T:
        _, line = np.unique(coordinate, return_inverse=True)
        means = np.pad(np.bincount(line, speeds) / np.bincount(line), 2)
        slows_down = np.zeros(len(means) - 4, bool)
        for near, far in ((means[3:-1], means[4:]), (means[1:-3], means[:-4])):
            slows_down |= (near > 0) & (near < _WALL_RATIO * far)
        is_wall |= ((means[2:-2] == 0) & slows_down)[line]
    return is_zero & (np.signbit(values).any(axis=1) | ~is_wall)
