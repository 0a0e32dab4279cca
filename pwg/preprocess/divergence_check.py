"""Warns where the conservative form makes a source of a flow that speeds up or slows down."""

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.geometry.sides import Sides, position
from pwg.mesh.geometry.subcells import Subcells
from pwg.monitor import Findings
from pwg.problem.analysis.layer_widths import BESIDE, points_inside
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

_MATTERS = 1e-3
"""What the source changes u by, against the spread of the data."""


def warn_of_divergence(
    origin: str,
    plain: Layout,
    lined: Layout,
    found: CoefficientRanges,
    scales: Scales,
    reference: Offset,
    findings: Findings,
) -> None:
    """`found` is of the `plain` layout. The `lined` one has mesh lines where formulas jump."""
    is_implied = [not each.is_form_chosen for each in plain.equations]
    if not scales.speed or not any(is_implied):
        return
    # A reaction of -div b is the other way to state the advective form.
    acts = np.array(is_implied)[plain.equation_of_cell] & (
        (found.least_decay != 0) | (found.most_decay != 0)
    )
    inside = acts * found.divergence * Subcells(plain.mesh.maps).sizes
    sides = Sides.every(lined.mesh)
    rates, across = _flow_rates(lined, sides), lined.mesh.across.ravel()
    mismatch = (
        np.abs(rates + rates[across])
        * (across >= 0)
        * np.array(is_implied)[lined.equation_of_cell[sides.cell]]
    )
    mismatch[
        mismatch
        < 100
        * ROUND_OFF
        * scales.speed
        * sides.length
        * lined.mesh.axisymmetric_weights(sides.midpoints())
    ] = 0
    axisymmetric_weight = plain.mesh.axisymmetric_weights(plain.mesh.vertices.T).max()
    through = np.abs(rates[across < 0]).sum() / 2 + scales.least_diffusion * axisymmetric_weight
    share = (inside.sum() + mismatch.sum() / 2) / through
    level = abs(reference.typical) / (reference.spread or _MATTERS * abs(reference.typical) or 1)
    if share * max(level, 1) > _MATTERS:
        place = (
            cell_centre(plain, int(inside.argmax()))
            if inside.sum() > mismatch.sum()
            else sides.midpoints()[:, mismatch.argmax()]
        )
        findings.warning(
            f"{origin}: equation.velocity: div b is not 0, as near {position(place)}, and in the "
            f"conservative form it acts as a source or sink of u, of {share:.2g} times the "
            'throughflow. For a temperature set form = "advective", which keeps a constant '
            'constant. If this is meant, set form = "conservative".'
        )


def _flow_rates(layout: Layout, sides: Sides) -> Floats:
    """Out through each side, as its own cell has it."""
    points = points_inside(sides, BESIDE)
    flow = (velocity_at(layout, sides.cell, points) * sides.normals(SIDE_PARAMETERS)).sum(axis=0)
    return (flow * layout.mesh.axisymmetric_weights(points)).mean(axis=0) * sides.length
