"""Tells from their names which columns are the coordinates and which are a vector's components."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pwg.case.file_data import FileData
from pwg.errors import InputError
from pwg.flows.tables.table import Column, Program, Table, listed, refuse_text
from pwg.flows.tables.units import parse_kinematic_unit

_PLACE = "(?:coordinates?|coords?|position|pos|points?|(?:cell)?cent(?:re|er|roid)s?)"
_COORDINATE = re.compile(
    rf"{_PLACE}?([xyzr]){_PLACE}?|{_PLACE}([012])|([012]|axial|radial){_PLACE}"
)
_CARTESIAN = {label: axis for labels in ("xyz", "ijk", "012") for axis, label in enumerate(labels)}
_DIRECTION = "axial|radial|swirl|tangential|[xyzijkr0-3]"
_VELOCITIES = (
    "(?:velocity|vel|u|v){1,2}",
    "(?:mean|avg|average)?(?:velocity|vel|u|v){0,2}(?:mean|avg|average)?",
    r".*veloci.*|u\d",
)
"""Patterns for the name of a velocity, without its direction, in the order of preference."""


class Coordinates(NamedTuple):
    """The columns that give the positions of a table's points."""

    columns: dict[int, Column]
    """The column for each axis that the table has, with 0, 1 and 2 for x, y and z."""
    directions: dict[str, int]
    """The axis that each label of a component stands for, such as "y", "1" or "radial"."""


def plain(name: str) -> str:
    """Return a name in lower case, without spaces and punctuation."""
    return _compact(name).lower()


def coordinate_label(name: str) -> str:
    """Return the direction that the name of a coordinate gives, such as "x" or "0", or else ""."""
    found = _COORDINATE.fullmatch(plain(name))
    return found[found.lastindex or 0] if found else ""


def find_coordinates(data: FileData, table: Table) -> Coordinates:
    """Return the coordinates. A radius is the first of r and z, and the second of x and r."""
    by_label: dict[str, list[Column]] = defaultdict(list)
    for column in table.columns:
        is_field = not data.is_vector and column.name == data.field
        if not is_field and np.isfinite(column.values).any():
            label = coordinate_label(column.name)
            by_label["xyz"[int(label)] if label.isdigit() else label].append(column)
    offers = {axis: by_label[label] for axis, label in enumerate("xyz") if by_label[label]}
    radial, axial = (0, 2) if 2 in offers else (1, 0)
    is_cylindrical = len(offers) < 2
    if is_cylindrical:
        offers.setdefault(radial, by_label["r"] or by_label["radial"])
        offers.setdefault(axial, by_label["axial"])
    columns = {axis: _best(data, offers[axis]) for axis in sorted(offers) if offers[axis]}
    if len(columns) < 2:
        refuse_text(data, [each for each in table.columns if coordinate_label(each.name)])
        advice = "Name them all in `columns`"
        if table.program is Program.PARAVIEW:
            advice = "In ParaView, save point data, if need be after the filter Cell Centers"
        raise InputError(
            f"{data.label}: {data.path.name} has no columns for two coordinates, such as x and y. "
            f"Its columns are {table.headings}. {advice}"
        )
    directions = dict(_CARTESIAN)
    # Fluent's axisymmetric cases have their axis along x. In 3D it may lie anywhere.
    if is_cylindrical or 2 not in columns:
        across = 3 - radial - axial
        directions |= {"radial": radial, "axial": axial, "swirl": across, "tangential": across}
    if is_cylindrical:
        directions["r"] = radial
    return Coordinates(columns, directions)


def find_components(
    data: FileData, table: Table, coordinates: Coordinates, plane: Sequence[int]
) -> list[Column]:
    """Return the velocity's columns along the two axes of `plane`, and any across that plane."""
    columns = [column for column in table.columns if not coordinate_label(column.name)]
    # Beside u and v, a column U is the speed, so names that agree in case are tried first.
    groupings = [
        _vectors(columns, coordinates.directions, plane, match_case) for match_case in (True, False)
    ]
    patterns = list(_VELOCITIES)
    if data.field:
        stem = plain(data.field)
        patterns = [re.escape(stem)] + [_VELOCITIES[0]] * (stem in ("u", "velocity"))
    for pattern in patterns:
        for vectors in groupings:
            found = [each for each in vectors if re.fullmatch(pattern, each.stem.lower())]
            found = [each for each in found if each.stem == data.field] or found
            # Cartesian components are preferred to the axial and radial ones beside them.
            found = [each for each in found if not each.is_cylindrical] or found
            if found:
                return _components(data, found)
    wanted = f'the components of "{data.field}"' if data.field else "a velocity, such as u and v"
    stems = list(dict.fromkeys(vector.stem for vector in groupings[0] if vector.stem))
    advice = f"Give one of {listed(stems)} as `field`, or name" if stems else "Name"
    raise InputError(
        f"{data.label}: {data.path.name} has no columns for {wanted}. "
        f"It has {table.headings}. {advice} them all in `columns`"
    )


class _Vector(NamedTuple):
    """Columns whose names differ only in a direction."""

    stem: str
    is_cylindrical: bool
    offers: list[list[Column]]
    """The columns along each axis of the plane, and then those across it."""


def _compact(name: str) -> str:
    """Return a name without punctuation or filler words. The bars of a magnitude, |V|, stay."""
    return re.sub(r"(?i)component|field|[^\w|]|_", "", name)


def _readings(name: str) -> Iterator[tuple[str, str]]:
    """Yield each way to read a name as a stem and a direction, such as "V" and "x" for Vx."""
    if found := re.fullmatch(f"(?i)(.+?)({_DIRECTION})", name):
        yield found[1], found[2].lower()
    if found := re.fullmatch(f"(?i)((?:mean)?)({_DIRECTION})(.+)", name):
        yield found[1] + found[3], found[2].lower()
    for letter in re.finditer("(?i)[uvw]", name):
        stand_in = "U" if letter[0].isupper() else "u"
        yield name[: letter.start()] + stand_in + name[letter.end() :], letter[0].lower()


def _vectors(
    columns: Sequence[Column], directions: Mapping[str, int], plane: Sequence[int], match_case: bool
) -> list[_Vector]:
    """Return the groups of columns that have a component along both axes of the plane."""
    groups: dict[tuple[str, str], dict[str, list[Column]]] = defaultdict(lambda: defaultdict(list))
    for column in columns:
        for stem, label in _readings(_compact(column.name) if match_case else plain(column.name)):
            style = "uvw" if label in "uvw" else "words" if len(label) > 1 else "suffix"
            groups[stem, style][label].append(column)
    vectors = []
    for (stem, style), by_label in groups.items():
        axes = dict(directions)
        if style == "uvw":
            # Beside x and z, the second component may be called v.
            axes = {"u": 0, "v": 1, "w": 2} if "w" in by_label else dict(zip("uv", plane))
        elif "0" not in by_label:
            axes |= {"1": 0, "2": 1, "3": 2}
        offers = [
            [column for label in by_label if axes.get(label) == axis for column in by_label[label]]
            for axis in (*plane, 3 - sum(plane))
        ]
        if offers[0] and offers[1]:
            vectors.append(_Vector(stem, style == "words", offers))
    return vectors


def _components(data: FileData, vectors: list[_Vector]) -> list[Column]:
    first, second = (
        _best(data, [column for vector in vectors for column in vector.offers[axis]])
        for axis in (0, 1)
    )
    across = [each for vector in vectors if first in vector.offers[0] for each in vector.offers[2]]
    return [first, second, *sorted(across, key=_unit_rank)[-1:]]


def _unit_rank(column: Column) -> int:
    """Return 2 for a column in a physical unit, 1 for one in pixels, and 0 for any other."""
    unit = parse_kinematic_unit(column.unit)
    return 0 if unit is None else 2 if unit.length else unit.pixel


def _best(data: FileData, columns: list[Column]) -> Column:
    """Return the best of the columns for one quantity. Those of equal rank must agree."""
    best = max(columns, key=_unit_rank)
    rivals = [column for column in columns if _unit_rank(column) == _unit_rank(best)]
    for rival in rivals[1:]:
        units = [parse_kinematic_unit(column.unit) for column in (rival, best)]
        ratio = units[0].factor / units[1].factor if units[0] and units[1] else 1
        if not np.allclose(ratio * rival.values, best.values, rtol=1e-4, atol=0, equal_nan=True):
            raise InputError(
                f"{data.label}: in {data.path.name}, the columns {best.heading} and "
                f"{rival.heading} may be the same thing, but their values differ. "
                'Name all columns in `columns`, with "-" for those to skip'
            )
    return best
