"""Which columns of a table are the coordinates and the field, and in what units."""

import re

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.parsing import Table, read_table
from pwg.monitor import Monitor

_LENGTHS = {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "nm": 1e-9, "in": 0.0254, "ft": 0.3048}
_LENGTHS |= dict.fromkeys(["um", "µm", "μm"], 1e-6)
_TIMES = {"s": 1, "sec": 1, "ms": 1e-3, "min": 60, "h": 3600}
_PLACE = "(?:coordinates?|coords?|position|pos|points?|centre|center)"
_SPEED = "(?:velocity|vel|component|u|v|mean)"
_AXES = "[xr0]", "[y1]", "[z2]"


def table_field(data: FileData, monitor: Monitor) -> tuple[Floats, Floats]:
    """Points [point, 2] and values [point, component], which are NaN where masked."""
    table, path = read_table(data.path), data.path
    if not table.names:
        names = ["x", "y", "u", "v"] if data.is_vector else ["x", "y", data.field or "value"]
        if table.values.shape[1] != len(names):
            raise InputError(
                f"{path}: no line above the numbers names its {table.values.shape[1]} columns"
            )
        monitor.note(f"{path.name} has no header, so its columns are taken for {', '.join(names)}.")
        table = table._replace(names=names)
    words = [re.sub(r"[\W_]+", "", name.lower()) for name in table.names]
    found = {
        axis: _find(data, table, words, rf"{_PLACE}?{letter}{_PLACE}?", r"\d")
        for axis, letter in enumerate(_AXES)
    }
    axes = {axis: column for axis, column in found.items() if column is not None}
    if not (is_placed := np.isfinite(table.values[:, [*axes.values()]]).all(axis=1)).all():
        raise InputError(f"{path}: row {is_placed.argmin() + 1} of the numbers lacks a coordinate")
    spans = {axis: float(np.ptp(table.values[:, column])) for axis, column in axes.items()}
    axes = {
        axis: column for axis, column in axes.items() if spans[axis] > 1e-6 * max(spans.values())
    }
    if len(axes) != 2:
        fault = (
            "vary in x, y and z, and pwg solves in 2D"
            if len(axes) > 2
            else "need two coordinates that vary, such as x and y"
        )
        raise InputError(f"{path}: its points {fault}. Its columns are {', '.join(table.names)}")
    points = table.values[:, [*axes.values()]] * [_length(data, table, c) for c in axes.values()]
    if data.is_vector:
        columns = _components(data, table, words, [*axes])
        values: Floats = table.values[:, columns] * [_speed(data, table, c) for c in columns]
    else:
        others = [name for c, name in enumerate(table.names) if c not in found.values() and name]
        values = table.values[:, [table.names.index(chosen_field(data, others))]]
    is_valid = np.isfinite(values).all(axis=1) & _is_valid(table, words, values)
    return points, np.where(is_valid[:, None], values, np.nan)


def chosen_field(data: FileData, fitting: list[str]) -> str:
    """`fitting` are the file's fields that have the right number of components."""
    if data.field in fitting or (data.field is None and len(fitting) == 1):
        return data.field or fitting[0]
    kind = "vector" if data.is_vector else "scalar"
    fault = (
        f'has no {kind} field "{data.field}"'
        if data.field
        else f"has {len(fitting)} {kind} fields, so name one as `field`"
    )
    raise InputError(
        f"{data.label}: {data.path.name} {fault}. It has {', '.join(fitting) or 'none'}"
    )


def _find(
    data: FileData, table: Table, words: list[str], pattern: str, but: str = ""
) -> int | None:
    found = [
        c
        for c, word in enumerate(words)
        if re.fullmatch(pattern, word) and not re.fullmatch(but, word)
    ]
    if len(found) > 1:
        listed = " and ".join(table.names[column] for column in found)
        raise InputError(f"{data.path}: the columns {listed} may be the same thing; rename one")
    return found[0] if found else None


def _components(data: FileData, table: Table, words: list[str], axes: list[int]) -> list[int]:
    stem = re.escape(re.sub(r"[\W_]+", "", data.field.lower())) if data.field else _SPEED
    offers = [
        [rf"{stem}{{1,2}}{_AXES[a]}|{_AXES[a]}{stem}".replace(stem, f"(?:{stem})") for a in axes]
    ]
    if not data.field or data.field.lower() in ("u", "velocity"):
        # Beside x and z, the second component may be called v or w.
        for letters in (["uvw"[axis] for axis in axes], "uv"):
            offers.append(
                [
                    rf"(?:velocity|vel|mean)?{letter}(?:velocity|vel|component|mean)?"
                    for letter in letters
                ]
            )
    for patterns in offers:
        first, second = (_find(data, table, words, pattern) for pattern in patterns)
        if first is not None and second is not None:
            return [first, second]
    wanted = f'the components of "{data.field}"' if data.field else "a velocity, such as u and v"
    raise InputError(
        f"{data.label}: {data.path.name} has no columns for {wanted}. "
        f"It has {', '.join(table.names)}"
    )


def _length(data: FileData, table: Table, column: int) -> float:
    stated = re.search(r"(?i)length unit:?[\s,;]*(\w+)", table.preamble)
    unit = table.units[column] or (stated[1] if stated else "")
    factor = _LENGTHS.get(unit.lower())
    if factor and data.length_unit and abs(factor / data.length_unit - 1) > 1e-9:
        raise InputError(
            f"{data.label}.length_unit: {data.path.name} says that its lengths are in {unit}"
        )
    if unit and not (factor or data.length_unit):
        raise InputError(
            f"{data.label}: {data.path.name} has lengths in {unit!r}; give `length_unit`"
        )
    return factor or data.length_unit or 1.0


def _speed(data: FileData, table: Table, column: int) -> float:
    unit = re.sub(
        r"[ *·.]*(\w+?)\^?[-⁻][1¹]$", r"/\1", table.units[column].lower().replace(" per ", "/")
    )
    length, _, time = (part.strip() for part in unit.partition("/"))
    factor = _LENGTHS.get(length, data.length_unit if length.startswith("p") else None)
    if unit and not (factor and time in _TIMES):
        raise InputError(
            f"{data.path}: {table.names[column]} is in {table.units[column]!r}; save it in m/s"
        )
    return factor / _TIMES[time] if factor else 1.0


def _is_valid(table: Table, words: list[str], values: Floats) -> Flags:
    is_valid = np.ones(len(values), bool)
    for word, column in zip(words, table.values.T):
        if word in ("valid", "isvalid", "chc", "vectortype", "typevector"):
            is_valid &= column > 0
        elif word in ("status", "mask", "masked", "flag", "flags"):
            # Programs disagree on the codes. The good one is that of most vectors that are not 0.
            codes, counts = np.unique(column[np.nan_to_num(values).any(axis=1)], return_counts=True)
            is_valid &= (
                ~np.isfinite(column) | (column == codes[counts.argmax()]) if len(codes) else True
            )
    return is_valid
