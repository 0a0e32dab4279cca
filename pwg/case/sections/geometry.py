"""Reads [shape.*] and [line.*], the `where` of regions, and periodic boundaries."""

import math
from collections.abc import Iterable

from pwg.case.syntax import shown
from pwg.case.table import Table
from pwg.errors import InputError
from pwg.formula.graph import Node, X, Y, in_order
from pwg.formula.intervals import SWITCHES
from pwg.model.field import Field
from pwg.model.geometry import (
    BACKGROUND,
    Ellipse,
    Line,
    Outline,
    Periodic,
    Point,
    Polygon,
    S,
    Shape,
)

CURVE_KEYS = "circle", "ellipse", "rectangle", "polygon", "outline"
SHAPE_KEYS = (*CURVE_KEYS, "hole")
LINE_KEYS = "from", "to"
PERIODIC_KEYS = "periodic", "jump"
_BOX_SIDES = "left", "right", "bottom", "top"
_TAKEN_NAMES = "default", "domain", "axis", BACKGROUND
_MAX_ANGLE = 1.001 * math.tau
"""A larger angle than a full turn, however that is rounded, was surely meant in degrees."""
_MAY_VANISH = SWITCHES | {"abs", "min", "max"}
"""The operations by which a formula can be 0 on a whole area."""


def read_shapes(root: Table) -> dict[str, Shape]:
    """Return the shapes by name, in the order in which they lie over each other."""
    tables = root.named_tables("shape", SHAPE_KEYS, "circle = {centre = [0, 0], radius = 1}")
    return {
        name: Shape(_new_name(table, root), table.label(), _curve(table), table.flag("hole", False))
        for name, table in tables.items()
    }


def _new_name(table: Table, root: Table) -> str:
    """Return the name of a shape or a line, or refuse one that already has a meaning."""
    name, mesh = table.path[-1], root.entries["mesh"]
    has_box = any(key in mesh for key in ("box", "x", "y"))
    if name in _TAKEN_NAMES or (has_box and name in _BOX_SIDES):
        raise InputError(f'{table.label()}: "{name}" already has a meaning; take another name')
    return name


def _curve(table: Table) -> Ellipse | Polygon | Outline:
    key = table.one_of(CURVE_KEYS, "curve")
    value = table.get(key)
    if key in ("circle", "ellipse"):
        return _ellipse(table, key)
    if key == "outline":
        x, y = table.as_pair(key, value, 'two formulas in s, ["x(s)", "y(s)"]')
        return Outline(_outline_formula(table, x), _outline_formula(table, y))
    if key == "rectangle":
        form = "two opposite corners, [[x0, y0], [x1, y1]]"
        (x0, y0), (x1, y1) = (_point(table, key, each) for each in table.as_pair(key, value, form))
        if x0 == x1 or y0 == y1:
            raise table.error(key, f"it has no area; give {form}")
        return Polygon(((x0, y0), (x1, y0), (x1, y1), (x0, y1)))
    listed = [_point(table, key, each) for each in value] if isinstance(value, list) else []
    # A corner that is given twice in a row, as when the first ends the list too, counts once.
    corners = tuple(each for each, before in zip(listed, listed[-1:] + listed) if each != before)
    if len(corners) < 3:
        raise table.error(key, f"expected three or more corners, [[x, y], ...], not {shown(value)}")
    return Polygon(corners)


def _ellipse(shape: Table, key: str) -> Ellipse:
    is_circle = key == "circle"
    if not isinstance(shape.get(key), dict):
        size = "radius = 1" if is_circle else "radii = [2, 1]"
        raise shape.error(key, f"expected {{centre = [0, 0], {size}}}, not {shown(shape.get(key))}")
    table = shape.table(
        key, ("centre", "center", *(["radius"] if is_circle else ["radii", "angle"]))
    )
    centre = table.point(table.one_of(("centre", "center"), "centre"))
    if is_circle:
        return Ellipse(centre, (table.positive("radius"),) * 2)
    pair = table.as_pair("radii", table.get("radii"), "two radii, [a, b]")
    first, second = (table.as_number("radii", each) for each in pair)
    if min(first, second) <= 0:
        raise table.error("radii", f"expected two numbers above 0, not {first:g} and {second:g}")
    angle = table.as_number("angle", table.get("angle", 0))
    if abs(angle) > _MAX_ANGLE:
        raise table.error(
            "angle", f'{angle:g} radians is over a full turn; for degrees, write "{angle:g}*pi/180"'
        )
    return Ellipse(centre, (first, second), angle)


def _point(table: Table, key: str, value: object) -> Point:
    x, y = table.as_pair(key, value, "a point, [x, y]")
    return table.as_number(key, x), table.as_number(key, y)


def _outline_formula(table: Table, value: object) -> Node:
    if "s" in table.parameters.graphs:
        raise table.error("outline", "the parameter `s` hides the outline's own s; rename it")
    graph = table.parameters.graph(table.label("outline"), value, {"s": S})
    if any(
        not node.operands and node.value is None and node is not S for node in in_order([graph])
    ):
        raise table.error("outline", f"{shown(value)} must depend on s and on numbers alone")
    return graph


def read_lines(root: Table) -> dict[str, Line]:
    """Return the lines by name."""
    lines = {}
    for name, table in root.named_tables("line", LINE_KEYS, "from = [x, y]").items():
        start, end = map(table.point, LINE_KEYS)
        if start == end:
            raise table.error("to", "the line has no length")
        if any(name in root.entries[section] for section in ("shape", "boundary", "interface")):
            raise InputError(f'{table.label()}: another curve is called "{name}"; rename one')
        lines[name] = Line(_new_name(table, root), table.label(), start, end)
    return lines


def read_region_choices(root: Table) -> dict[str, Field]:
    """Return the `where` of each region that has one."""
    listed = root.table("region", None)
    tables = {name: listed.table(name, None) for name in listed.entries}
    for name, table in tables.items():
        if "where" in table and name in _TAKEN_NAMES:
            raise table.error("where", f'"{name}" already has a meaning; take another name')
    choices = {name: table.field("where") for name, table in tables.items() if "where" in table}
    for name, where in choices.items():
        nodes = in_order([where.formula]) if where.formula and where.constant is None else []
        if nodes and not any(node.operation in _MAY_VANISH for node in nodes):
            raise tables[name].error(
                "where",
                'it compares nothing, so it would hold everywhere; write it as in "x < 0.5"',
            )
    return choices


def suit_grid_lines(choices: Iterable[Field]) -> bool:
    """Return whether the borders of regions with these `where` all run along x or along y."""
    graphs = [each.formula for each in choices if each.formula]
    switches = [node for node in in_order(graphs) if node.operation in SWITCHES]
    # A switch such as `and` only combines others, each of which is looked at by itself.
    innermost = [node for node in switches if not set(in_order(node.operands)) & set(switches)]
    return not any({X, Y} <= set(in_order([node])) for node in innermost)


def read_periodic(table: Table) -> Periodic:
    """Return the periodic condition in the table of a boundary."""
    name, other = table.path[-1], table.get("periodic")
    if type(other) not in (str, int) or str(other) == name:
        raise table.error("periodic", f"expected the name of another boundary, not {shown(other)}")
    if name == "default" or "where" in table:
        raise table.error(
            "periodic",
            "it needs two boundaries that the mesh names, so no `default` and no `where`. With "
            "shapes, these are two sides of `mesh.box`",
        )
    return Periodic(name, table.label(), str(other), table.as_number("jump", table.get("jump", 0)))
