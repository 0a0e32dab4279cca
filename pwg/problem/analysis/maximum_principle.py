"""Finds the range to which a maximum principle confines u."""

import numpy as np

from pwg.mesh.geometry.sides import Sides
from pwg.problem.layout.coefficients import (
    ROUND_OFF,
    SIDE_PARAMETERS,
    CoefficientRanges,
    normal_velocity,
)
from pwg.problem.layout.interfaces import interfaces_keep_constants
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import dense_values


def data_range(
    layout: Layout, ranges: CoefficientRanges, length: float
) -> tuple[float, float] | None:
    """Return the least and the largest value that u can take, or None if no bounds are known.

    The range spans the boundary values, and the equilibrium values to which a reaction drives u.
    """
    if (
        ranges.least_decay.min() < 0
        or any(pair.jump for pair in layout.periodic)
        or flow_jumps(layout, ranges)
        or not interfaces_keep_constants(layout)
    ):
        return None
    bounds = []
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        if ranges.has_source[own].any():
            source, rate = equation.source.constant, ranges.most_decay[own].max()
            if source is None or rate == 0 or ranges.least_decay[own].min() < rate:
                return None
            bounds.append(source / rate)
        elif ranges.most_decay[own].any():
            bounds.append(0.0)
    for index, condition in enumerate(layout.conditions):
        sides = layout.sides_of(index)
        values = dense_values(condition.data, sides, length)
        transfer = condition.transfer(
            sides.located(SIDE_PARAMETERS), normal_velocity(layout, sides)
        )
        if transfer.min() < -ROUND_OFF * ranges.speed.max():
            return None
        if not condition.gives_value:
            if values.any() or transfer.max() > ROUND_OFF * ranges.speed.max():
                return None
            continue
        bounds += [values.min(), values.max()]
    return (float(min(bounds)), float(max(bounds))) if bounds else None


def flow_jumps(layout: Layout, ranges: CoefficientRanges) -> bool:
    """Return whether b·n jumps between two regions in conservative form.

    Such a jump acts as a reaction, which may have either sign.
    """
    if len(layout.equations) == 1:
        return False
    mesh, region = layout.mesh, layout.equation_of_cell
    beyond, is_advective = mesh.across // 4, layout.is_advective
    is_border = (mesh.across >= 0) & (region[beyond] < region[:, None])
    sides = Sides.flagged(mesh, is_border & ~is_advective[beyond] & ~is_advective[:, None])
    facing = Sides(mesh, *np.divmod(mesh.across[sides.cell, sides.side], 4))
    mismatch = normal_velocity(layout, sides) + normal_velocity(layout, facing)[::-1]
    return bool(np.any(np.abs(mismatch) > ROUND_OFF * ranges.speed.max()))
