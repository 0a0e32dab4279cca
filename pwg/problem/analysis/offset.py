"""Chooses a constant to subtract from u, so that kelvin and Celsius give the same problem.

Left in, a large constant would cost digits, loosen the linear solver's tolerance, and turn the
quadrature error of div(b) into a source.
"""

from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.fields import UNIT, FormulaField, less_multiples
from pwg.element.rules import gauss
from pwg.formula.derivatives import divergence_terms
from pwg.mesh.geometry.sides import Sides
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.conditions import Condition
from pwg.model.equation import Equation
from pwg.problem.analysis.maximum_principle import flow_jumps
from pwg.problem.layout.coefficients import (
    SIDE_PARAMETERS,
    CoefficientRanges,
    coefficient_at,
    normal_velocity,
    velocity_at,
)
from pwg.problem.layout.interfaces import interfaces_keep_constants
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import bounds_on

_QUANTILES = np.array([0.4937, 0.5063])
"""Two quantiles whose mean stands for the median, so that rounding cannot decide a tie."""

_FLOW_IMBALANCE = 2e-4
"""A cell's net outflow counts as 0 up to this fraction of speed × perimeter. Empirical."""


@dataclass(frozen=True)
class Offset:
    """The constant that is subtracted from u before solving, and what was found in choosing it."""

    value: float = 0.0
    """The constant itself. It is 0 where none is subtracted."""
    spread: float = 0.0
    """The range, largest less least, of the boundary and equilibrium values."""
    has_divergence: bool = False
    """Whether div(b) must be counted in the rate at which the constant decays."""
    axis: str | None = None
    """The axis of a body of revolution, which adds a term to div(b)."""
    median: float = 0.0
    """The weighted median of those values, even where it cannot be subtracted."""
    keeps_constants: bool = False
    """Whether a constant passes unchanged through the flow and the interfaces."""

    def shifted_equation(self, given: Equation) -> Equation:
        """Return the equation that u - value solves."""
        if not self.value:
            return given
        rates = [given.reaction] if given.reaction.constant != 0 else []
        along_x, along_y = (part.formula for part in given.velocity)
        if self.has_divergence and not given.is_advective and along_x and along_y:
            terms = divergence_terms((along_x, along_y), self.axis)
            rates += [
                FormulaField(given.velocity[0].label, term, (along_x, along_y)) for term in terms
            ]
        return replace(
            given,
            source=less_multiples(given.source, self.value, rates),
            exact=given.exact and less_multiples(given.exact, self.value, [UNIT]),
        )

    def shifted_condition(self, given: Condition) -> Condition:
        """Return the boundary condition that u - value satisfies."""
        if not self.value or not given.gives_value:
            return replace(given, offset=self.value)
        return replace(given, data=less_multiples(given.data, self.value, [UNIT]))


def find_offset(
    layout: Layout,
    ranges: CoefficientRanges,
    length: float,
    prefers_zero: bool,
    mean: float | None = None,
) -> Offset:
    """Return the offset: a weighted median of the boundary values and the equilibrium values.

    Each value is weighted by the rate at which it acts on u. The result is usually the inlet's
    value where there is a flow, and source/reaction where a reaction dominates. With
    `prefers_zero`, nothing is subtracted if the values lie within their own spread of 0. A stated
    `mean` of u takes the place of all the values.
    """
    samples = [_equilibrium_values(layout, ranges), *_boundary_values(layout, length)]
    values, weights = np.hstack(samples) if mean is None else np.array([[mean], [1.0]])
    order = np.argsort(values)
    order = order[weights[order] > 0]
    if not len(order):
        return Offset()
    values, cumulative = values[order], weights[order].cumsum()
    spread = float(values[-1] - values[0]) + sum(abs(pair.jump) for pair in layout.periodic)
    has_divergence = _has_divergence(layout, ranges)
    median = float(values[np.searchsorted(cumulative, _QUANTILES * cumulative[-1])].mean())
    unshifted = Offset(spread=spread, median=median)
    if has_divergence is None or not interfaces_keep_constants(layout):
        return unshifted
    unshifted = replace(unshifted, keeps_constants=not ranges.divergence.any())
    if prefers_zero and values[0] <= spread and values[-1] >= -spread:
        return unshifted
    axis = layout.mesh.axisymmetry.axis if layout.mesh.axisymmetry else None
    return replace(unshifted, value=median, has_divergence=has_divergence, axis=axis)


def _equilibrium_values(layout: Layout, ranges: CoefficientRanges) -> Floats:
    """Return samples of source/reaction and their weights, reaction × area, as [2, sample]."""
    cells = np.flatnonzero(ranges.least_decay > 0)
    subcells = Subcells(layout.mesh.maps[cells])
    points = subcells.maps.points(np.array(np.meshgrid(*2 * [gauss(2).points])).reshape(2, -1))
    reaction = coefficient_at(layout, lambda equation: equation.reaction, cells, points)
    source = coefficient_at(layout, lambda equation: equation.source, cells, points)
    acts = reaction > 0
    return np.array([source[acts] / reaction[acts], (reaction * subcells.sizes / 4)[acts]])


def _boundary_values(layout: Layout, length: float) -> list[Floats]:
    """Return samples of each condition's value of u and their weights, as [2, sample].

    A weight is the transfer coefficient times the area. The coefficient is capped by what inflow
    and diffusion can carry into the domain.
    """
    samples = []
    centres = layout.mesh.maps.coefficients[0, 0][:, None]
    for index, condition in enumerate(layout.conditions):
        if not condition.gives_value:
            continue
        sides = layout.sides_of(index)
        points = sides.points(SIDE_PARAMETERS)
        diffusion = coefficient_at(
            layout, lambda each: each.diffusion, sides.cell, centres[..., sides.cell]
        )
        flow = normal_velocity(layout, sides)
        transfer = condition.transfer(sides.located(SIDE_PARAMETERS), flow)
        rate = transfer.clip(0, (-flow).clip(0) + diffusion / length)
        weights = rate * sides.length * layout.mesh.axisymmetric_weights(points)
        weights = weights / len(SIDE_PARAMETERS)
        samples.append(np.reshape([condition.data(*points), weights], (2, -1)))
    return samples


def _has_divergence(layout: Layout, ranges: CoefficientRanges) -> bool | None:
    """Return whether div(b) may differ from 0 in the conservative form.

    Return None if it is not known everywhere, as where b·n jumps. No constant can then be
    subtracted from u.
    """
    if flow_jumps(layout, ranges):
        return None
    is_sharp, may_jump = np.zeros((2, len(layout.mesh.cells)), bool)
    for index, equation in enumerate(layout.equations):
        if equation.is_advective or equation.velocity[0].is_solenoidal:
            continue
        own = layout.equation_of_cell == index
        for part in equation.velocity:
            if part.formula is None:
                may_jump |= own
            elif part.constant is None:
                bounds = bounds_on(part.formula, Subcells(layout.mesh.maps[own]))
                is_sharp[own] |= bounds.is_sharp
                may_jump[own] |= bounds.may_jump
    if not may_jump.any():
        return bool(is_sharp.any() or ranges.divergence.any())
    return False if not ranges.divergence.any() and _conserve_flow(layout, may_jump) else None


def _conserve_flow(layout: Layout, chosen: Flags) -> bool:
    """Return whether as much flow leaves each of the chosen cells as enters it."""
    sides = Sides.flagged(layout.mesh, np.repeat(chosen[:, None], 4, axis=1))
    rule = gauss(4, pieces=int(np.clip(2**19 // len(sides), 1, 4096)))
    parameters = (rule.points[:, None] + 1) / 2
    points = sides.points(parameters)
    velocity = velocity_at(layout, sides.cell, points) * layout.mesh.axisymmetric_weights(points)
    dx, dy = sides.tangents(parameters)
    net = (rule.weights @ (velocity[0] * dy - velocity[1] * dx)).reshape(-1, 4).sum(axis=1)
    size = (np.hypot(*velocity).max(axis=0) * sides.length).reshape(-1, 4).sum(axis=1)
    return bool((np.abs(net) <= _FLOW_IMBALANCE * size).all())
