"""Finds the sides of the base mesh along which a boundary layer can form."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.formula.intervals import is_polynomial
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.conditions import Condition
from pwg.model.field import Field
from pwg.monitor import Findings
from pwg.problem.analysis.layer_widths import JUST_INSIDE, layer_widths, points_inside
from pwg.problem.layout.coefficients import (
    GRAZING,
    SIDE_PARAMETERS,
    coefficient_at,
    normal_velocity,
    velocity_at,
)
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import may_be_sharp

_MAX_LEAK = 0.1
"""Warn if the flow in and out of a side exceeds this fraction of that in its layer. Empirical."""
_STAGNANT_SPEED = 0.1
"""The flow stops at a wall if it has less than this fraction of its speed further in. Empirical."""
_CLOSED_SINE = 0.2
"""The flow runs along a side if it crosses it at an angle with a smaller sine. Empirical."""
_MATERIAL_JUMP = 0.1
"""A coefficient that jumps by more than this fraction marks another material. Empirical."""


def layer_walls(layout: Layout) -> Iterator[Flags]:
    """Yield the sets of sides, [cell, 4], along which a layer can form.

    There is one set for each condition, in order, and a last one for the borders between materials.
    """
    mesh, region = layout.mesh, layout.equation_of_cell
    for index, condition in enumerate(layout.conditions):
        flags = layout.condition_of_side == index
        flags[flags.copy()] = _may_form_layer(layout, condition, layout.sides_of(index))
        yield flags & ~sides_on_axis(mesh)
    is_free = (mesh.across >= 0) & (layout.condition_of_side < 0)
    is_border = region[mesh.across // 4] != region[:, None]
    for interface in layout.interfaces:
        is_border |= mesh.side_groups[interface.name]
    yield is_free & (is_border | _material_changes(layout))


def walls_at(layout: Layout, points: Floats) -> Flags:
    """Return the sides, [cell, 4], of the walls that pass by some points, [2, point].

    A wall is a connected part of the boundary, with one condition, that the flow runs along.
    """
    mesh, flags = layout.mesh, np.zeros(layout.mesh.cells.shape, bool)
    if not points.size:
        return flags
    sides = Sides.flagged(mesh, (mesh.across < 0) & ~sides_on_axis(mesh))
    speed = np.hypot(*velocity_at(layout, sides.cell, points_inside(sides, 0.5))).max(axis=0)
    sides = sides[np.abs(normal_velocity(layout, sides)).max(axis=0) <= _CLOSED_SINE * speed]
    if len(sides):
        ends = np.array([sides.vertex(0), sides.vertex(1)])
        # Each condition has its own copy of the vertices, so that no wall runs into another.
        ends += len(mesh.vertices) * layout.condition_of_side[sides.cell, sides.side]
        wall = components(ends.max() + 1, *ends)[ends[0]]
        distances = np.hypot(*(sides.midpoints()[..., None] - points[:, None]))
        is_hit = np.isin(wall, wall[(distances < sides.length[:, None]).any(axis=1)])
        flags[sides.cell[is_hit], sides.side[is_hit]] = True
    return flags


def warn_of_leaks(origin: str, layout: Layout, findings: Findings) -> None:
    """Warn of walls whose true curve the mesh misses, so that the flow crosses their edges."""
    for condition, flags in zip(layout.conditions, layer_walls(layout)):
        sides = Sides.flagged(layout.mesh, flags)
        if not (leak := _leak_rates(layout, sides)).any():
            continue
        widths, _ = layer_widths(layout, sides, sides.extent, is_sealed=True)
        fraction = np.minimum(widths / sides.heights().mean(axis=0), 0.99)
        velocity = velocity_at(layout, sides.cell, points_inside(sides, fraction))
        speed = np.hypot(*velocity).max(axis=0)
        # An infinite width is clipped, since the speed may be 0.
        leaky = sides[leak > _MAX_LEAK * speed * np.minimum(widths, 1e150)]
        if _lie_along_curve(leaky).any():
            findings.warning(
                f"{origin}: boundary.{condition.name}: the flow passes in and out through "
                f"{len(leaky)} of its edges, as at {position(leaky.midpoints())}, by enough to "
                "change its layer and its flux. If it is a wall, the mesh misses its curve: use "
                "second-order cells, and more of them."
            )


def wall_leaks(layout: Layout) -> Floats:
    """Return the largest flow rate that passes both in and out through one side, [condition]."""
    leaks = []
    for flags, _ in zip(layer_walls(layout), layout.conditions):
        sides = Sides.flagged(layout.mesh, flags)
        leak = _leak_rates(layout, sides) * layout.mesh.axisymmetric_weights(sides.midpoints())
        leaks.append(leak[leak > 0][_lie_along_curve(sides[leak > 0])].max(initial=0))
    return np.array(leaks)


def _leak_rates(layout: Layout, sides: Sides) -> Floats:
    """Return the lesser of the inflow and the outflow through each side."""
    flow = normal_velocity(layout, sides)
    return np.minimum(flow.clip(0).mean(axis=0), (-flow).clip(0).mean(axis=0)) * sides.length


def _lie_along_curve(sides: Sides) -> Flags:
    """Return whether each side is joined at both ends to others of `sides`, along a curve.

    A flow that is meant to cross a boundary changes direction at single sides, not at several in a
    row. And a straight wall has no curve for the mesh to miss.
    """
    start, end = sides.vertex(0), sides.vertex(1)
    directions = np.zeros((2, 2, len(sides.mesh.vertices)))
    directions[0][:, end] = directions[1][:, start] = own = sides.chord / sides.length
    # A side without a neighbour gets a cosine of 0, as at a right angle.
    cosines = (np.array([directions[0][:, start], directions[1][:, end]]) * own).sum(axis=1)
    is_bent = (cosines.min(axis=0) < 1 - 1e-12) | sides.midnode_offset.any(axis=0)
    return is_bent & (cosines.min(axis=0) > 1e-6)


def _may_form_layer(layout: Layout, condition: Condition, sides: Sides) -> Flags:
    """Return whether the condition can make a layer along each of its sides."""
    if condition.is_essential:
        return np.ones(len(sides), bool)
    at_wall, inside = (
        np.hypot(*velocity_at(layout, sides.cell, points_inside(sides, fraction))).max(axis=0)
        for fraction in (JUST_INSIDE, 0.99)
    )
    # A condition on the total flux holds back what an outflow brings to the wall.
    is_outflow = normal_velocity(layout, sides).max(axis=0) > GRAZING * inside
    piles_up = condition.follows_flow & is_outflow
    if condition.follows_flow and condition.gives_value:
        return piles_up
    # What a source adds or a reaction takes builds up where the flow stops, on any wall.
    has_source_or_reaction = np.array(
        [each.source.constant != 0 or each.reaction.constant != 0 for each in layout.equations]
    )
    stops = at_wall < _STAGNANT_SPEED * inside
    is_stagnant = has_source_or_reaction[layout.equation_of_cell[sides.cell]] & stops
    strength = condition.coefficient or condition.data
    is_nonzero = np.abs(strength(*sides.points(SIDE_PARAMETERS))).max(axis=0) > 0
    return piles_up | is_stagnant | is_nonzero | may_be_sharp(strength, Subcells.along(sides))


def _material_changes(layout: Layout) -> Flags:
    """Return the sides, [cell, 4], across which the diffusion or the reaction jumps."""
    mesh, changes = layout.mesh, np.zeros(layout.mesh.cells.shape, bool)
    for name in ("diffusion", "reaction"):
        fields: list[Field] = [getattr(equation, name) for equation in layout.equations]
        if all(field.formula and is_polynomial(field.formula) for field in fields):
            continue
        sides = Sides.flagged(mesh, np.ones_like(changes))
        points = points_inside(sides, JUST_INSIDE)[:, [len(SIDE_PARAMETERS) // 2]]
        own = coefficient_at(layout, attrgetter(name), sides.cell, points).reshape(changes.shape)
        facing = own.ravel()[mesh.across]
        changes |= np.abs(own - facing) > _MATERIAL_JUMP * np.maximum(np.abs(own), np.abs(facing))
    return changes
