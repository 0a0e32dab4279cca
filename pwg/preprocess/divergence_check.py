"""Warns where div(b) acts as a source of u, in a conservative form that the user did not choose."""

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.monitor import Findings
from pwg.problem.analysis.layer_widths import JUST_INSIDE, points_inside
from pwg.problem.analysis.offset import Offset
from pwg.problem.layout.coefficients import (
    ROUND_OFF,
    SIDE_PARAMETERS,
    CoefficientRanges,
    Scales,
    cell_centre,
    velocity_at,
)
from pwg.problem.layout.layout import Layout

_MAX_RELATIVE_EFFECT = 1e-3
"""Warn if div(b) changes u by more than this fraction of the data's spread. Empirical."""
_SIDES_PER_BATCH = 32_768


def warn_of_divergence(
    origin: str,
    given: Layout,
    fitted: Layout,
    ranges: CoefficientRanges,
    scales: Scales,
    offset: Offset,
    findings: Findings,
) -> None:
    """Warn if div(b), or a jump in b·n, changes u noticeably where the case leaves `form` unset.

    `given` is the layout on the user's mesh, to which `ranges` belong. `fitted` is that on the
    fitted mesh, which has edges where formulas jump.
    """
    is_implied = [not each.is_form_chosen for each in given.equations]
    if not scales.speed or not any(is_implied):
        return
    if len(given.equations) == 1 and given.equations[0].velocity[0].is_solenoidal:
        return
    # A reaction of -div b is the other way to state the advective form.
    decays = (ranges.least_decay != 0) | (ranges.most_decay != 0)
    acts = np.array(is_implied)[given.equation_of_cell] & decays
    in_cells = acts * ranges.divergence * Subcells(given.mesh.maps).sizes
    sides = Sides.every(fitted.mesh)
    batches = np.array_split(np.arange(len(sides)), 1 + len(sides) // _SIDES_PER_BATCH)
    rates = np.concatenate([_flow_rates(fitted, sides[batch]) for batch in batches])
    across = fitted.mesh.across.ravel()
    counts = (across >= 0) & np.array(is_implied)[fitted.equation_of_cell[sides.cell]]
    mismatch = np.abs(rates + rates[across]) * counts
    side_weights = fitted.mesh.axisymmetric_weights(sides.midpoints())
    mismatch[mismatch < 100 * ROUND_OFF * scales.speed * sides.length * side_weights] = 0
    axisymmetric_weight = given.mesh.axisymmetric_weights(given.mesh.vertices.T).max()
    throughflow = np.abs(rates[across < 0]).sum() / 2 + scales.least_diffusion * axisymmetric_weight
    fraction = (in_cells.sum() + mismatch.sum() / 2) / throughflow
    # The source is u div(b), so it matters more where u is large beside its spread, as in kelvin.
    typical = abs(offset.median)
    amplification = typical / (offset.spread or _MAX_RELATIVE_EFFECT * typical or 1)
    if fraction * max(amplification, 1) > _MAX_RELATIVE_EFFECT:
        place = (
            cell_centre(given, int(in_cells.argmax()))
            if in_cells.sum() > mismatch.sum()
            else sides.midpoints()[:, mismatch.argmax()]
        )
        findings.warning(
            f"{origin}: equation.velocity: div b is not 0, as near {position(place)}, and in the "
            f"conservative form it acts as a source or sink of u, of {fraction:.2g} times the "
            'throughflow. For a temperature set form = "advective", in which a uniform u stays '
            'uniform. If the source is meant, set form = "conservative".'
        )


def _flow_rates(layout: Layout, sides: Sides) -> Floats:
    """Return the flow rate out through each side, with the velocity taken just inside its cell."""
    points = points_inside(sides, JUST_INSIDE)
    flow = (velocity_at(layout, sides.cell, points) * sides.normals(SIDE_PARAMETERS)).sum(axis=0)
    return (flow * layout.mesh.axisymmetric_weights(points)).mean(axis=0) * sides.length
