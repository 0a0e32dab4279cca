"""Whether the boundary conditions make the problem well posed."""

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
    origin: str, layout: Layout, found: CoefficientRanges, findings: Findings
) -> None:
    """Refuse conditions that leave u undetermined, and warn of those at odds with the flow."""
    # A part of the mesh is singular if a constant solves its equations, or their adjoint.
    holds_constant = (found.least_decay != 0) | (found.most_decay != 0)
    holds_total = found.reacts.copy()
    for index, equation in enumerate(layout.equations):
        own = np.flatnonzero((layout.equation_of_cell == index) & ~found.reacts)
        reacting = own[may_be_sharp(equation.reaction, Subcells(layout.mesh.maps[own]))]
        holds_constant[reacting] = holds_total[reacting] = True
    for index, condition in enumerate(layout.conditions):
        sides = layout.sides_of(index)
        points = sides.points(SIDE_PARAMETERS)
        condition.data(*points)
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
        holds_constant[sides.cell[anchored]] = holds_total[sides.cell[anchored]] = True
        if not condition.is_essential:
            flow = normal_velocity(layout, sides)
            crossed = np.abs(flow).max(axis=0) > ROUND_OFF * found.speed.max()
            holds = holds_constant if condition.follows_flow else holds_total
            holds[sides.cell[crossed]] = True
            _warn_of_direction(origin, condition, sides, flow, found.speed[sides.cell], findings)
    holds_total |= layout.is_advective
    if holds_constant.all() and holds_total.all():
        return
    across = layout.mesh.across
    part = components(len(across), np.nonzero(across >= 0)[0], across[across >= 0] // 4)
    for holds, cause in (
        (holds_constant, "any constant can be added to u"),
        (holds_total, "nothing leaves at a rate that depends on u"),
    ):
        loose = np.flatnonzero(~np.isin(part, part[holds]))
        if len(loose):
            place = position(cell_centre(layout, loose[0]))
            within = f" in the separate part of the mesh at {place}" if part.any() else ""
            raise InputError(
                f"{origin}: boundary: the problem has no unique solution{within}, since {cause}. "
                "Set a `value` (Dirichlet) or a `robin` condition on some boundary"
            )


def _warn_of_direction(
    origin: str, condition: Condition, sides: Sides, flow: Floats, speed: Floats, findings: Findings
) -> None:
    sign, advice = condition.wrong_flow or (0, "")
    wrong = sides[sign * flow.mean(axis=0) > GRAZING * speed]
    if len(wrong):
        findings.warning(
            f"{origin}: boundary.{condition.name}: `{condition.kind}` is set at "
            f"{position(wrong.midpoints())}, where the flow {advice}."
        )
