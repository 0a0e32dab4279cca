"""The sides of the base mesh along which a boundary layer can form."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.formula.intervals import is_polynomial
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.conditions import Condition
from pwg.model.field import Field
from pwg.monitor import Findings
from pwg.problem.analysis.layer_widths import BESIDE, layer_widths, points_inside
from pwg.problem.layout.coefficients import (
    GRAZING,
    SIDE_PARAMETERS,
    coefficient_at,
    normal_velocity,
    velocity_at,
)
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import may_be_sharp

_LEAKY = 0.1
"""What crosses a side, against the flow within its layer."""


def layer_walls(layout: Layout) -> Iterator[Flags]:
    """Sets of sides, [cell, 4], at which something pulls u from its value further in."""
    mesh, region = layout.mesh, layout.equation_of_cell
    for index, condition in enumerate(layout.conditions):
        flags = layout.condition_of_side == index
        flags[flags.copy()] = _pulls(layout, condition, layout.sides_of(index))
        yield flags & ~sides_on_axis(mesh)
    is_free = (mesh.across >= 0) & (layout.condition_of_side < 0)
    is_border = region[mesh.across // 4] != region[:, None]
    for interface in layout.interfaces:
        is_border |= mesh.side_groups[interface.name]
    yield is_free & (is_border | _material_changes(layout))


def warn_of_leaks(origin: str, layout: Layout, findings: Findings) -> None:
    """Where the mesh misses a wall's true curve, the flow passes in and out through every side."""
    for condition, flags in zip(layout.conditions, layer_walls(layout)):
        sides = Sides.flagged(layout.mesh, flags)
        if not (leak := _in_and_out(layout, sides)).any():
            continue
        widths, _ = layer_widths(layout, sides, sides.extent, is_sealed=True)
        share = np.minimum(widths / sides.heights().mean(axis=0), 0.99)
        velocity = velocity_at(layout, sides.cell, points_inside(sides, share))
        leaky = sides[leak > _LEAKY * np.hypot(*velocity).max(axis=0) * np.minimum(widths, 1e150)]
        if _in_a_row(leaky).any():
            findings.warning(
                f"{origin}: boundary.{condition.name}: the flow passes in and out through "
                f"{len(leaky)} of its edges, as at {position(leaky.midpoints())}, by enough to "
                "change its layer and its flux. If it is a wall, the mesh misses its curve: use "
                "second-order cells, and more of them."
            )


def wall_leaks(layout: Layout) -> Floats:
    """For each condition, the most that passes in and out through one side of a wall."""
    leaks = []
    for flags, _ in zip(layer_walls(layout), layout.conditions):
        sides = Sides.flagged(layout.mesh, flags)
        leak = _in_and_out(layout, sides) * layout.mesh.axisymmetric_weights(sides.midpoints())
        leaks.append(leak[leak > 0][_in_a_row(sides[leak > 0])].max(initial=0))
    return np.array(leaks)


def _in_and_out(layout: Layout, sides: Sides) -> Floats:
    flow = normal_velocity(layout, sides)
    return np.minimum(flow.clip(0).mean(axis=0), (-flow).clip(0).mean(axis=0)) * sides.length


def _in_a_row(sides: Sides) -> Flags:
    """A flow that crosses a wall on purpose turns at single sides, not at several in a row."""
    ends = sides.vertex(0), sides.vertex(1)
    return np.isin(*ends) & np.isin(*ends[::-1])


def _pulls(layout: Layout, condition: Condition, sides: Sides) -> Flags:
    if condition.is_essential:
        return np.ones(len(sides), bool)
    at_wall, inside = (
        np.hypot(*velocity_at(layout, sides.cell, points_inside(sides, share))).max(axis=0)
        for share in (BESIDE, 0.99)
    )
    piles_up = condition.follows_flow & (
        normal_velocity(layout, sides).max(axis=0) > GRAZING * inside
    )
    if condition.follows_flow and condition.gives_value:
        return piles_up
    # What a source adds or a reaction takes builds up where the flow stops, on any wall.
    is_fed = np.array(
        [e.source.constant != 0 or e.reaction.constant != 0 for e in layout.equations]
    )
    is_stagnant = is_fed[layout.equation_of_cell[sides.cell]] & (at_wall < 0.1 * inside)
    strength = condition.coefficient or condition.data
    is_set = np.abs(strength(*sides.points(SIDE_PARAMETERS))).max(axis=0) > 0
    return piles_up | is_stagnant | is_set | may_be_sharp(strength, Subcells.along(sides))


def _material_changes(layout: Layout) -> Flags:
    """Where a formula for the diffusion or the reaction jumps between two cells."""
    mesh, changes = layout.mesh, np.zeros(layout.mesh.cells.shape, bool)
    for name in ("diffusion", "reaction"):
        fields: list[Field] = [getattr(equation, name) for equation in layout.equations]
        if all(field.formula and is_polynomial(field.formula) for field in fields):
            continue
        sides = Sides.flagged(mesh, np.ones_like(changes))
        points = points_inside(sides, BESIDE)[:, [len(SIDE_PARAMETERS) // 2]]
        own = coefficient_at(layout, attrgetter(name), sides.cell, points).reshape(changes.shape)
        facing = own.ravel()[mesh.across]
        changes |= np.abs(own - facing) > 0.1 * np.maximum(np.abs(own), np.abs(facing))
    return changes
