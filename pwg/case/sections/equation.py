"""Reads [equation], [region.*], [boundary.*], [interface.*] and [point_source.*]."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pwg.case.fields import FormulaField, combined
from pwg.case.manufactured import manufactured_source
from pwg.case.sections.file import read_file_data
from pwg.case.sections.geometry import PERIODIC_KEYS, read_periodic
from pwg.case.table import EQUATION_KEYS, Table
from pwg.errors import InputError
from pwg.model.conditions import CONDITIONS, Condition
from pwg.model.equation import Equation, Interface, PointSource, Tensor
from pwg.model.field import Field
from pwg.model.geometry import Periodic

FORMS = "conservative", "advective"
"""The forms of the convection term. The first is the default."""
REGION_KEYS = (*EQUATION_KEYS, "where")
BOUNDARY_KEYS = (*CONDITIONS, *PERIODIC_KEYS, "where")
INTERFACE_KEYS = "resistance", "partition", "between", "where"
POINT_SOURCE_KEYS = "at", "rate"
_VELOCITY_FORM = "two components, [bx, by]"


def read_equations(
    root: Table, axis: str | None, folder: Path
) -> tuple[Equation, dict[str, Equation]]:
    """Return the main equation, and the complete equation of each region by name."""
    base = root.table("equation", None)
    listed = root.table("region", None)
    tables = {name: listed.table(name, REGION_KEYS) for name in listed.entries}
    velocities = {
        table.path: _velocity(table, folder)
        for table in (base, *tables.values())
        if table is base or "velocity" in table
    }
    equation = _equation(base, base, axis, velocities)
    regions = {name: _equation(table, base, axis, velocities) for name, table in tables.items()}
    # Fill in the default `source = 0`, unless a source is derived from `exact` somewhere: in the
    # saved case, the default would replace the derived one.
    if "exact" not in base and all("source" in t or "exact" not in t for t in tables.values()):
        base.get("source", 0)
    return equation, regions


def _equation(
    table: Table,
    base: Table,
    axis: str | None,
    velocities: Mapping[tuple[str, ...], tuple[Field, Field]],
) -> Equation:
    """Return the equation in `table`, which takes from `base` any key that it lacks."""

    def table_with(key: str) -> Table:
        return table if key in table else base

    diffusion, tensor = _diffusion(table_with("diffusion"))
    along_x, along_y = velocities[table_with("velocity").path]
    capacity = None
    if "capacity" in table_with("capacity"):
        capacity = table_with("capacity").field("capacity")
        along_x, along_y = (
            combined(part.label, np.multiply, capacity, part) for part in (along_x, along_y)
        )
    is_chosen = "form" in table_with("form")
    equation = Equation(
        diffusion=diffusion,
        velocity=(along_x, along_y),
        reaction=table_with("reaction").field("reaction", 0),
        source=base.parameters.field(base.label("source"), 0),
        exact=table_with("exact").field("exact") if "exact" in table_with("exact") else None,
        tensor=tensor,
        capacity=capacity,
        is_advective=is_chosen and table_with("form").choice("form", FORMS) == "advective",
        is_form_chosen=is_chosen,
    )
    if "source" in table_with("source"):
        return replace(equation, source=table_with("source").field("source"))
    if equation.exact is None:
        return equation
    label = f"{table.label('source')} (derived from `exact`)"
    return replace(equation, source=manufactured_source(label, equation, axis))


def _diffusion(table: Table) -> tuple[Field, Tensor | None]:
    """Return the scalar diffusion and None, or a tensor's least eigenvalue and the tensor."""
    if not isinstance(rows := table.get("diffusion"), list):
        return table.field("diffusion"), None
    label = table.label("diffusion")
    form = "a number, a formula, or a tensor [[xx, xy], [xy, yy]]"
    (xx, xy), (yx, yy) = (
        [
            table.parameters.field(f"{label}[{i}][{j}]", entry)
            for j, entry in enumerate(table.as_pair("diffusion", row, form))
        ]
        for i, row in enumerate(table.as_pair("diffusion", rows, form))
    )
    least = combined(f"{label} (its least eigenvalue)", _least_eigenvalue, xx, xy, yy)
    return least, ((xx, xy), (yx, yy))


def _least_eigenvalue(xx: Any, xy: Any, yy: Any) -> Any:
    mean, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    determinant = xx * yy - xy * xy
    # Dividing by the larger eigenvalue avoids the cancellation in mean - radius.
    return np.where(mean > 0, determinant / np.maximum(mean + radius, 1e-300), mean - radius)


def _velocity(table: Table, folder: Path) -> tuple[Field, Field]:
    """Return the components of a velocity given as a pair, as one function, or as a file."""
    label = table.label("velocity")
    value = table.get("velocity", [0, 0])
    if isinstance(value, dict):
        first, second = read_file_data(table, "velocity", folder, is_vector=True).variables
        return FormulaField(label, first), FormulaField(label, second)
    if callable(value):
        value = [_component(label, value, 0), _component(label, value, 1)]
    elif value in (0, "0"):
        value = [0, 0]
    table.entries["velocity"] = along_x, along_y = table.as_pair("velocity", value, _VELOCITY_FORM)
    field = table.parameters.field
    return field(f"{label}[0]", along_x), field(f"{label}[1]", along_y)


def _component(label: str, function: Callable[..., Any], index: int) -> Callable[..., Any]:
    """Return a function for one component of a user's function that returns both."""

    def velocity(x: Any, y: Any) -> Any:
        both = function(x, y)
        is_flat = getattr(both, "ndim", None) == 1 and both.shape == x.shape
        if is_flat or not hasattr(both, "__len__") or len(both) != 2:
            raise InputError(f"{label}: the function must return {_VELOCITY_FORM}")
        return both[index]

    return velocity


def read_boundaries(root: Table) -> tuple[dict[str, Condition], dict[str, Periodic]]:
    """Return the boundary conditions, and the periodic boundaries, each by name."""
    conditions, periodic = {}, {}
    for name, table in root.named_tables("boundary", BOUNDARY_KEYS, "value = ...").items():
        if (key := table.one_of((*CONDITIONS, "periodic"), "condition")) not in CONDITIONS:
            periodic[name] = read_periodic(table)
        elif "jump" in table:
            raise table.error("jump", f"it applies to `periodic`, not to `{key}`")
        else:
            conditions[name] = _condition(table, key)
    return conditions, periodic


def _condition(table: Table, key: str) -> Condition:
    name = table.path[-1]
    if name == "default" and "where" in table:
        raise table.error(
            "where",
            "`default` covers all edges that have no other condition, so it takes no `where`; "
            "give this boundary another name",
        )
    where = table.field("where") if "where" in table else None
    condition = CONDITIONS[key]
    if not condition.parts:
        return condition(name, table.field(key), where=where)
    if not isinstance(table.get(key), dict):
        form = ", ".join(f"{part} = ..." for part in sorted(condition.parts))
        raise table.error(key, f"expected {{{form}}}")
    data, coefficient = map(table.table(key, condition.parts).field, condition.parts)
    return condition(name, data, coefficient, where)


def read_interfaces(root: Table) -> dict[str, Interface]:
    tables = root.named_tables("interface", INTERFACE_KEYS, "resistance = ...")
    return {name: _interface(table) for name, table in tables.items()}


def _interface(table: Table) -> Interface:
    if "resistance" not in table and "partition" not in table:
        raise InputError(f"{table.label()}: give a `resistance`, a `partition`, or both")
    between = None
    if "between" in table or "partition" in table:
        if "between" not in table:
            raise table.error(
                "partition", 'say which region is which: between = ["FIRST", "SECOND"]'
            )
        first, second = map(str, table.as_pair("between", table.get("between"), "two regions"))
        between = first, second
    where = table.field("where") if "where" in table else None
    partition = table.positive("partition") if "partition" in table else 1.0
    resistance = table.field("resistance", 0)
    return Interface(table.path[-1], table.label(), resistance, partition, between, where)


def read_point_sources(root: Table) -> dict[str, PointSource]:
    tables = root.named_tables("point_source", POINT_SOURCE_KEYS, "at = [x, y]")
    return {
        name: PointSource(
            table.label(), table.point("at"), table.as_number("rate", table.get("rate"))
        )
        for name, table in tables.items()
    }
