"""The range to which a maximum principle confines u."""

import numpy as np

from pwg.mesh.geometry.sides import Sides
from pwg.problem.layout.coefficients import (
    ROUND_OFF,
    SIDE_PARAMETERS,
    CoefficientRanges,
    normal_velocity,
)
from pwg.problem.layout.interfaces import keep_constants
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import dense_values


def data_range(
    layout: Layout, found: CoefficientRanges, length: float
) -> tuple[float, float] | None:
    """The range of the boundary data, and of what u decays to; None if u may leave it."""
    if found.least_decay.min() < 0 or flow_jumps(layout, found) or not keep_constants(layout):
        return None
    levels = []
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        if found.has_source[own].any():
            source, rate = equation.source.constant, found.most_decay[own].max()
            if source is None or rate == 0 or found.least_decay[own].min() < rate:
                return None
            levels.append(source / rate)
        elif found.most_decay[own].any():
            levels.append(0.0)
    for index, condition in enumerate(layout.conditions):
        sides = layout.sides_of(index)
        values = dense_values(condition.data, sides, length)
        transfer = condition.transfer(
            sides.located(SIDE_PARAMETERS), normal_velocity(layout, sides)
        )
        if transfer.min() < -ROUND_OFF * found.speed.max():
            return None
        if not condition.gives_value:
            if values.any() or transfer.max() > ROUND_OFF * found.speed.max():
                return None
            continue
        levels += [values.min(), values.max()]
    return (float(min(levels)), float(max(levels))) if levels else None


def flow_jumps(layout: Layout, found: CoefficientRanges) -> bool:
    """Whether b·n jumps between conservative regions, which acts as a reaction of either sign."""
    if len(layout.equations) == 1:
        return False
    mesh, region = layout.mesh, layout.equation_of_cell
    beyond, is_advective = mesh.across // 4, layout.is_advective
    is_border = (mesh.across >= 0) & (region[beyond] < region[:, None])
    sides = Sides.flagged(mesh, is_border & ~is_advective[beyond] & ~is_advective[:, None])
    facing = Sides(mesh, *np.divmod(mesh.across[sides.cell, sides.side], 4))
    mismatch = normal_velocity(layout, sides) + normal_velocity(layout, facing)[::-1]
    return bool(np.any(np.abs(mismatch) > ROUND_OFF * found.speed.max()))
