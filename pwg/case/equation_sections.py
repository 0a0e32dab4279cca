"""Reads [equation], [region.*] and [boundary.*]."""

from collections.abc import Callable
from typing import Any

from pwg.case.manufactured import Given, manufactured_source
from pwg.case.table import EQUATION_KEYS, Table
from pwg.errors import InputError
from pwg.model.conditions import CONDITIONS, Condition
from pwg.model.equation import Equation

_VELOCITY_FORM = "two components, [bx, by]"


def read_equations(root: Table) -> tuple[Equation, dict[str, Equation]]:
    """The equation, and the complete equation of each region."""
    base, listed = root.table("equation", EQUATION_KEYS), root.table("region", None)
    tables = {name: listed.table(name, EQUATION_KEYS) for name in listed.entries}
    equation = _equation(base, base)
    regions = {name: _equation(table, base) for name, table in tables.items()}
    # Written back, `source = 0` would also reach a region that derives its own.
    if "exact" not in base and all("source" in t or "exact" not in t for t in tables.values()):
        base.get("source", 0)
    return equation, regions


def _equation(table: Table, base: Table) -> Equation:
    def home(key: str) -> Table:
        return table if key in table else base

    diffusion = home("diffusion").field("diffusion")
    velocity = _velocity(home("velocity"))
    reaction = home("reaction").field("reaction", 0)
    exact = home("exact").field("exact") if "exact" in home("exact") else None
    if "source" in home("source"):
        return Equation(diffusion, velocity, reaction, home("source").field("source"), exact)
    if exact is None:
        zero = base.parameters.field(base.label("source"), 0)
        return Equation(diffusion, velocity, reaction, zero, exact)
    label = f"{table.label('source')} (derived from `exact`)"
    source = manufactured_source(label, exact, diffusion, velocity, reaction)
    return Equation(diffusion, velocity, reaction, source, exact)


def _velocity(table: Table) -> tuple[Given, Given]:
    label, value = table.label("velocity"), table.get("velocity", [0, 0])
    if callable(value):
        value = [_component(label, value, 0), _component(label, value, 1)]
    elif value in (0, "0"):
        value = [0, 0]
    table.entries["velocity"] = along_x, along_y = table.as_pair("velocity", value, _VELOCITY_FORM)
    field = table.parameters.field
    return field(f"{label}[0]", along_x), field(f"{label}[1]", along_y)


def _component(label: str, function: Callable[..., Any], index: int) -> Callable[..., Any]:
    def velocity(x: Any, y: Any) -> Any:
        both = function(x, y)
        is_flat = getattr(both, "ndim", None) == 1 and both.shape == x.shape
        if is_flat or not hasattr(both, "__len__") or len(both) != 2:
            raise InputError(f"{label}: the function must return {_VELOCITY_FORM}")
        return both[index]

    return velocity


def read_boundaries(root: Table) -> dict[str, Condition]:
    tables = root.named_tables("boundary", (*CONDITIONS, "where"), "value = ...")
    return {name: _condition(table) for name, table in tables.items()}


def _condition(table: Table) -> Condition:
    name, key = table.path[-1], table.one_of(CONDITIONS, "condition")
    if name == "default" and "where" in table:
        raise table.error("where", "`default` is all the rest; give this boundary another name")
    where = table.field("where") if "where" in table else None
    condition = CONDITIONS[key]
    if not condition.parts:
        return condition(name, table.field(key), where=where)
    if not isinstance(table.get(key), dict):
        form = ", ".join(f"{part} = ..." for part in sorted(condition.parts))
        raise table.error(key, f"expected {{{form}}}")
    data, coefficient = map(table.table(key, condition.parts).field, condition.parts)
    return condition(name, data, coefficient, where)
