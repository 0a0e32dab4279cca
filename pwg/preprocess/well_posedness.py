"""Checks that the boundary conditions make the problem well posed."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.conditions import Condition
from pwg.monitor import Findings
from pwg.problem.analysis.data_integrals import magnitude
from pwg.problem.layout.coefficients import (
    GRAZING,
    ROUND_OFF,
    SIDE_PARAMETERS,
    CoefficientRanges,
    cell_centre,
    normal_velocity,
    velocity_at,
)
from pwg.problem.layout.layout import Layout
from pwg.problem.problem import Problem
from pwg.subcell.feature_search import may_be_sharp

_MAX_IMBALANCE = 1e-6
"""Sources balance if their sum is below this fraction of their size, as six digits can make it."""
_MAX_FLOW_MISMATCH = 0.01
"""The flows through two periodic sides may differ by this fraction of the speed, as data do."""


def check_conditions(
    origin: str, layout: Layout, ranges: CoefficientRanges, has_mean: bool, findings: Findings
) -> None:
    """Refuse conditions that leave u undetermined, and warn of those at odds with the flow.

    `has_mean` says whether the case fixes the mean of u.
    """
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
    _warn_of_broken_flow(layout, ranges, findings)
    if has_mean:
        _check_mean(f"{origin}: equation.mean", layout, ranges, fixes_constant, fixes_total)
        return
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
                + ("" if part.any() else ", or give the mean of u as `equation.mean`")
            )


def _warn_of_broken_flow(layout: Layout, ranges: CoefficientRanges, findings: Findings) -> None:
    """Warn if the flow out through a periodic boundary is not the flow in through its copy."""
    mesh = layout.mesh
    for pair in layout.periodic:
        here = Sides.flagged(mesh, mesh.side_groups[pair.name])
        there = Sides(mesh, *np.divmod(mesh.across[here.cell, here.side], 4))
        out, back = (normal_velocity(layout, each).mean(axis=0) for each in (here, there))
        worst = np.abs(out + back).argmax()
        if abs(out + back)[worst] > _MAX_FLOW_MISMATCH * ranges.speed.max():
            findings.warning(
                f"{pair.label}: the flow is not periodic. At "
                f"{position(here.midpoints()[:, worst])} its outward part is {out[worst] + 0:.4g}, "
                f'but its inward part on "{pair.other}" is {0 - back[worst]:.4g}. Check the '
                "velocity and the period."
            )


def _check_mean(
    key: str, layout: Layout, ranges: CoefficientRanges, fixes_constant: Flags, fixes_total: Flags
) -> None:
    """Refuse a stated mean, unless the mesh is connected and u's total is conserved in it."""
    across = layout.mesh.across
    if components(len(across), np.nonzero(across >= 0)[0], across[across >= 0] // 4).any():
        raise InputError(f"{key}: the mesh has separate parts, which one mean cannot all fix")
    if fixes_constant.any() and (fixes_total.any() or layout.is_advective.any()):
        raise InputError(f"{key}: the conditions or the reaction already fix u, so leave it out")
    has_inflow = any(each.follows_flow and each.gives_value for each in layout.conditions)
    has_divergence = layout.is_advective & (ranges.least_c0 < 0)
    if fixes_total.any() or has_inflow or has_divergence.any():
        raise InputError(
            f"{key}: it needs a problem in which u is conserved. Here the flow crosses a boundary "
            "that is not periodic, or has a divergence in the advective form. Set `total_flux` "
            'on that boundary, or form = "conservative"'
        )


def check_balance(problem: Problem) -> None:
    """Refuse a problem with a stated mean whose sources and fluxes do not cancel."""
    source, flux = problem.totals()
    carried, size, length = 0.0, problem.source_magnitude, problem.scales.length
    size += sum(abs(each.rate) for each in problem.case.point_sources.values())
    for index, condition in enumerate(problem.conditions):
        size += magnitude(problem, condition.data, problem.condition_of_side == index, length)
    jumps = problem.jump_of_side
    if len(sides := Sides.flagged(problem.mesh, jumps != 0)):
        rule = gauss(8, 4)
        parameters = (rule.points[:, None] + 1) / 2
        points, (dx, dy) = sides.points(parameters), sides.tangents(parameters)
        along_x, along_y = velocity_at(problem, sides.cell, points)
        flow = (along_x * dy - along_y * dx) * problem.mesh.axisymmetric_weights(points)
        rates = rule.weights[:, None] / 2 * flow * jumps[jumps != 0]
        carried, size = float(rates.sum()), size + float(np.abs(rates).sum())
    imbalance = source.value + flux.value - carried
    if abs(imbalance) > _MAX_IMBALANCE * size + 10 * (
        source.quadrature_error + flux.quadrature_error
    ):
        through = f", and the flow carries {carried:.6g} out with the jump" if carried else ""
        raise InputError(
            f"{problem.case.origin}: equation.mean: there is no steady solution, since the sources "
            f"are out of balance by {imbalance:.6g}. The total source is {source}, the prescribed "
            f"flux inwards is {flux}{through}. Make them cancel"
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
