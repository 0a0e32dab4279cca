"""Checks that the boundary conditions make the problem well posed."""

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.conditions import Condition
from pwg.monitor import Findings
from pwg.problem.layout.coefficients import (
    GRAZING,
    ROUND_OFF,
    SIDE_PARAMETERS,
    CoefficientRanges,
    cell_centre,
    normal_velocity,
)
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import may_be_sharp


def check_conditions(
    origin: str, layout: Layout, ranges: CoefficientRanges, findings: Findings
) -> None:
    """Refuse conditions that leave u undetermined, and warn of those at odds with the flow."""
    # A connected part of the mesh is singular if a constant solves its homogeneous problem, or the
    # adjoint problem. It needs a cell with `fixes_constant` to rule out the first, and one with
    # `fixes_total` to rule out the second.
    fixes_constant = (ranges.least_decay != 0) | (ranges.most_decay != 0)
    fixes_total = ranges.reacts.copy()
    for index, equation in enumerate(layout.equations):
        own = np.flatnonzero((layout.equation_of_cell == index) & ~ranges.reacts)
        reacting = own[may_be_sharp(equation.reaction, Subcells(layout.mesh.maps[own]))]
        fixes_constant[reacting] = fixes_total[reacting] = True
    for index, condition in enumerate(layout.conditions):
        sides = layout.sides_of(index)
        points = sides.points(SIDE_PARAMETERS)
        condition.data(*points)  # This raises an InputError if the data are not finite.
        anchored = np.full(len(sides), condition.is_essential)
        if condition.coefficient is not None:
            coefficient = condition.coefficient(*points)
            if coefficient.min() < 0:
                raise InputError(
                    f"{condition.coefficient.label}: must not be negative, but is "
                    f"{coefficient.min():.6g} at "
                    f"{position(points.reshape(2, -1)[:, coefficient.argmin()])}"
                )
            anchored = coefficient.max(axis=0) > 0
            anchored |= may_be_sharp(condition.coefficient, Subcells.along(sides))
        fixes_constant[sides.cell[anchored]] = fixes_total[sides.cell[anchored]] = True
        if not condition.is_essential:
            flow = normal_velocity(layout, sides)
            crossed = np.abs(flow).max(axis=0) > ROUND_OFF * ranges.speed.max()
            fixes = fixes_constant if condition.follows_flow else fixes_total
            fixes[sides.cell[crossed]] = True
            _warn_of_direction(origin, condition, sides, flow, ranges.speed[sides.cell], findings)
    fixes_total |= layout.is_advective
    if fixes_constant.all() and fixes_total.all():
        return
    across = layout.mesh.across
    part = components(len(across), np.nonzero(across >= 0)[0], across[across >= 0] // 4)
    for fixes, cause in (
        (fixes_constant, "any constant can be added to u"),
        (fixes_total, "nothing leaves at a rate that depends on u"),
    ):
        undetermined = np.flatnonzero(~np.isin(part, part[fixes]))
        if len(undetermined):
            place = position(cell_centre(layout, undetermined[0]))
            within = f" in the separate part of the mesh at {place}" if part.any() else ""
            raise InputError(
                f"{origin}: boundary: the problem has no unique solution{within}, since {cause}. "
                "Set a `value` (Dirichlet) or a `robin` condition on some boundary"
            )


def _warn_of_direction(
    origin: str, condition: Condition, sides: Sides, flow: Floats, speed: Floats, findings: Findings
) -> None:
    """Warn where a condition is at odds with the direction of `flow`, which is b·n."""
    sign, advice = condition.wrong_flow or (0, "")
    wrong = sides[sign * flow.mean(axis=0) > GRAZING * speed]
    if len(wrong):
        findings.warning(
            f"{origin}: boundary.{condition.name}: `{condition.kind}` is set at "
            f"{position(wrong.midpoints())}, where the flow {advice}."
        )
