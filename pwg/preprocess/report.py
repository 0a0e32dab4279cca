"""Writes the explanation of a case that `pwg check` prints."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides, position
from pwg.model.conditions import Condition
from pwg.phrases import counted, distinguishing_format
from pwg.problem.layout.coefficients import (
    GRAZING,
    SIDE_PARAMETERS,
    coefficient_at,
    normal_velocity,
    velocity_at,
)
from pwg.problem.layout.layout import Layout
from pwg.problem.problem import Problem


def explain(problem: Problem) -> str:
    """Return a description of the mesh, the boundaries, the Péclet numbers and the warnings."""
    boundaries: list[tuple[str, ...]] = [("boundary", "condition", "edges", "length", "flow")]
    boundaries += [
        _boundary_row(problem, name, flags) for name, flags in problem.boundaries.items()
    ]
    terms = dict.fromkeys(
        f"`{each.kind}` is a {each.term} condition" for each in problem.conditions
    )
    paragraphs = [
        _table(_overview(problem)),
        _table(boundaries),
        "; ".join(terms) + "." * bool(terms),
        "\n".join(problem.notes),
        "\n".join(f"Warning: {warning}" for warning in problem.warnings),
    ]
    return "\n\n".join(filter(None, paragraphs))


def _overview(problem: Problem) -> list[tuple[str, ...]]:
    """Return the rows of the first table, each a label and its text."""
    case, mesh, scales = problem.case, problem.mesh, problem.scales
    curved = int(mesh.midnode_offsets.any(axis=(1, 2)).sum())
    cells = counted(len(mesh.cells), "base cell") + (f", {curved:,} curved" if curved else "")
    if case.mesh.refine:
        cells += f"; {len(mesh.cells) * 4**case.mesh.refine:,} after refine = {case.mesh.refine}"
    corners = position(mesh.vertices.min(axis=0)), position(mesh.vertices.max(axis=0))
    rows: list[tuple[str, ...]] = [
        ("case", case.origin),
        ("mesh", f"{case.mesh.file or ('shapes' if case.mesh.is_drawn else 'box')}: {cells}"),
        ("extent", " to ".join(corners)),
    ]
    if mesh.cell_groups:
        sizes = [
            f"{name} ({counted(int(flags.sum()), 'cell')})"
            for name, flags in mesh.cell_groups.items()
        ]
        rows.append(("regions", ", ".join(sizes)))
    if case.mesh.axis:
        rows.append(("axis", f"{case.mesh.axis}; totals are those of the whole body of revolution"))
    for name, interface in case.interfaces.items():
        edges = counted(int(mesh.side_groups[name].sum()) // 2, "edge")
        partition = f", partition {interface.partition:g}" if interface.partition != 1 else ""
        rows.append((f"interface {name}", edges + partition))
    for name, point in case.point_sources.items():
        rows.append((f"point source {name}", f"{point.rate:g} at {position(np.array(point.at))}"))
    rows.append(("method", f"degree {case.method.degree}, {case.method.stabilizer} stabilizer"))
    if scales.speed:
        on_cells = _cell_peclet_numbers(problem) / 2**case.mesh.refine
        overall = scales.speed * scales.length / scales.least_diffusion
        rows += [
            ("Péclet number", f"{overall:.3g} (largest speed × size ÷ least diffusion)"),
            ("on the cells", f"{on_cells.min():.3g} to {on_cells.max():.3g}, along the flow"),
        ]
    else:
        rows.append(("Péclet number", "0 (no flow)"))
    if problem.data_range:
        # Rounding hides round-off, and adding 0.0 turns -0.0 into 0.0.
        places = 11 - _decimal_exponent(problem.data_range)
        low, high = (round(value, places) for value in problem.data_range)
        form = distinguishing_format(low, high, 6)
        rows.append(
            ("range of u", f"{low + 0.0:{form}} to {high + 0.0:{form}} (maximum principle)")
        )
    for name, quantity in case.quantities.items():
        wanted = {"to": quantity.tolerance, "to a relative": quantity.relative_tolerance}
        aim = " or ".join(f"{word} {value:g}" for word, value in wanted.items() if value)
        target = f"of {', '.join(quantity.operands)}" if quantity.formula else quantity.target
        rows.append((f"quantity {name}", f"{quantity.kind.key} {target}, {aim or 'reported only'}"))
    source, flux = problem.totals()
    rows.append(("total source", str(source)))
    rows.append(("total flux", f"{flux} (prescribed by `flux`, into the domain)"))
    return rows


def _decimal_exponent(values: tuple[float, float]) -> int:
    return int(np.log10(np.abs(values).max() or 1.0))


def _cell_peclet_numbers(layout: Layout) -> Floats:
    """Return each cell's speed × length of the streamline through its centre ÷ diffusion."""
    cells, centre = np.arange(len(layout.mesh.cells)), np.zeros((2, 1))
    points = layout.mesh.maps.points(centre)
    first, second = layout.mesh.maps.tangents(centre)
    velocity = velocity_at(layout, cells, points)
    crossing = np.maximum(np.abs(cross(velocity, first)), np.abs(cross(velocity, second)))
    time = 2 * cross(first, second) / np.where(crossing > 0, crossing, np.inf)
    diffusion = coefficient_at(layout, lambda equation: equation.diffusion, cells, points)
    return np.hypot(*velocity) ** 2 * time / diffusion


def _boundary_row(layout: Layout, name: str, flags: Flags) -> tuple[str, ...]:
    """Return a boundary's name, conditions, number of edges, length and direction of flow."""
    across, is_outer = layout.mesh.across, layout.mesh.is_outer
    once = flags & (is_outer | (across < np.arange(across.size).reshape(-1, 4)))
    sides = Sides.flagged(layout.mesh, once)
    flow = normal_velocity(layout, sides).mean(axis=0)
    speed = np.hypot(*velocity_at(layout, sides.cell, sides.points(SIDE_PARAMETERS))).max(axis=0)
    grazing = GRAZING * speed + 1e-12 * speed.max()
    is_along = (abs(flow) <= grazing) & (speed > 0)
    directions = {"in": flow < -grazing, "out": flow > grazing, "along": is_along}
    direction = ", ".join(word for word, where in directions.items() if where.any()) or "none"
    if not is_outer[once].any():
        direction = "(inner curve)"
    # This is the arc length of a parabola, to second order in its midnode offset.
    length = np.sum(sides.length + 8 / 3 * (sides.midnode_offset**2).sum(axis=0) / sides.length)
    return (
        name,
        describe_conditions(layout, name, once),
        f"{len(sides):,}",
        f"{length:.4g}",
        direction,
    )


def describe_conditions(layout: Layout, name: str, flags: Flags) -> str:
    """Return in words the conditions on the sides, [cell, 4], of the boundary `name`."""
    indices = sorted(set(layout.condition_of_side[flags]) - {-1})
    texts = [_describe_condition(layout.conditions[index], name) for index in indices]
    for pair in layout.periodic:
        if (flags & layout.mesh.side_groups[pair.name]).any():
            jump = f", jump = {pair.jump:g}" if pair.jump else ""
            texts.append(f"periodic with {pair.other}{jump}")
        if (flags & layout.mesh.side_groups[pair.other]).any():
            texts.append(f"periodic with {pair.name}")
    return "; ".join(dict.fromkeys(texts))


def _describe_condition(condition: Condition, boundary: str) -> str:
    value = "" if condition.data.constant is None else f" {condition.data.constant:.12g}"
    source = "" if condition.name == boundary else f" ({condition.name})"
    return f"{condition.kind}{value}{source}"


def _table(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
