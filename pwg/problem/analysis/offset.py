"""The value from which the solver measures u, so that kelvin and Celsius make the same problem.

It solves for u - reference. Left in, a large constant would cost digits, loosen the linear solver's
tolerance, and turn the quadrature error of div(b) into a source.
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
from pwg.problem.layout.interfaces import keep_constants
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import bounds_on

_QUANTILES = np.array([0.4937, 0.5063])
"""Their mean is the median, but for a tie, which rounding must not decide."""


@dataclass(frozen=True)
class Offset:
    value: float = 0.0
    spread: float = 0.0
    """Of the values that the data pull u towards."""
    has_divergence: bool = False
    """Whether div(b) must be counted in the rate at which the constant decays."""
    axis: str | None = None
    typical: float = 0.0
    """The value that would serve, even where it cannot be taken off."""
    keeps_constants: bool = False
    """Whether a constant passes unchanged through the flow and the interfaces."""

    def equation(self, given: Equation) -> Equation:
        """The one that u - value solves."""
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

    def condition(self, given: Condition) -> Condition:
        if not self.value or not given.gives_value:
            return replace(given, offset=self.value)
        return replace(given, data=less_multiples(given.data, self.value, [UNIT]))


def find_offset(
    layout: Layout, found: CoefficientRanges, length: float, prefers_zero: bool
) -> Offset:
    """The median of the values that the data pull u towards, weighted by how hard they pull.

    That is an inlet's value where there is a flow, and an ambient one where a reaction dominates.
    """
    values, weights = np.hstack([_pull_of_reaction(layout, found), *_pull_of_walls(layout, length)])
    order = np.argsort(values)[weights[np.argsort(values)] > 0]
    if not len(order):
        return Offset()
    values, below = values[order], weights[order].cumsum()
    spread, has_divergence = float(values[-1] - values[0]), _has_divergence(layout, found)
    median = float(values[np.searchsorted(below, _QUANTILES * below[-1])].mean())
    unshifted = Offset(spread=spread, typical=median)
    if has_divergence is None or not keep_constants(layout):
        return unshifted
    unshifted = replace(unshifted, keeps_constants=not found.divergence.any())
    if prefers_zero and values[0] <= spread and values[-1] >= -spread:
        return unshifted
    axis = layout.mesh.axisymmetry.axis if layout.mesh.axisymmetry else None
    return replace(unshifted, value=median, has_divergence=has_divergence, axis=axis)


def _pull_of_reaction(layout: Layout, found: CoefficientRanges) -> Floats:
    cells = np.flatnonzero(found.least_decay > 0)
    subcells = Subcells(layout.mesh.maps[cells])
    points = subcells.maps.points(np.array(np.meshgrid(*2 * [gauss(2).points])).reshape(2, -1))
    reaction = coefficient_at(layout, lambda equation: equation.reaction, cells, points)
    source = coefficient_at(layout, lambda equation: equation.source, cells, points)
    acts = reaction > 0
    return np.array([source[acts] / reaction[acts], (reaction * subcells.sizes / 4)[acts]])


def _pull_of_walls(layout: Layout, length: float) -> list[Floats]:
    pulls = []
    for index, condition in enumerate(layout.conditions):
        if not condition.gives_value:
            continue
        sides = layout.sides_of(index)
        points, centres = (
            sides.points(SIDE_PARAMETERS),
            layout.mesh.maps.coefficients[0, 0][:, None],
        )
        diffusion = coefficient_at(
            layout, lambda each: each.diffusion, sides.cell, centres[..., sides.cell]
        )
        flow = normal_velocity(layout, sides)
        rate = condition.transfer(sides.located(SIDE_PARAMETERS), flow).clip(
            0, (-flow).clip(0) + diffusion / length
        )
        pulls.append(
            np.reshape(
                [
                    condition.data(*points),
                    rate * sides.length * layout.mesh.axisymmetric_weights(points) / 5,
                ],
                (2, -1),
            )
        )
    return pulls


def _has_divergence(layout: Layout, found: CoefficientRanges) -> bool | None:
    """None if div(b) is not known everywhere, as where b·n jumps. Then u's zero matters."""
    if flow_jumps(layout, found):
        return None
    is_sharp, may_jump = np.zeros((2, len(layout.mesh.cells)), bool)
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        for part in (
            () if equation.is_advective or equation.velocity[0].is_solenoidal else equation.velocity
        ):
            if part.formula is None:
                may_jump |= own
            elif part.constant is None:
                bounds = bounds_on(part.formula, Subcells(layout.mesh.maps[own]))
                is_sharp[own] |= bounds.is_sharp
                may_jump[own] |= bounds.may_jump
    if not may_jump.any():
        return bool(is_sharp.any() or found.divergence.any())
    return False if not found.divergence.any() and _keep_their_flow(layout, may_jump) else None


def _keep_their_flow(layout: Layout, chosen: Flags) -> bool:
    """Whether as much leaves each of the chosen cells as enters it."""
    sides = Sides.flagged(layout.mesh, np.repeat(chosen[:, None], 4, axis=1))
    rule = gauss(4, pieces=int(np.clip(2**19 // len(sides), 1, 4096)))
    shares = (rule.points[:, None] + 1) / 2
    points = sides.points(shares)
    velocity = velocity_at(layout, sides.cell, points) * layout.mesh.axisymmetric_weights(points)
    dx, dy = sides.chord[:, None] + 4 * (1 - 2 * shares) * sides.midnode_offset[:, None]
    net = (rule.weights @ (velocity[0] * dy - velocity[1] * dx)).reshape(-1, 4).sum(axis=1)
    size = (np.hypot(*velocity).max(axis=0) * sides.length).reshape(-1, 4).sum(axis=1)
    return bool((np.abs(net) <= 2e-4 * size).all())
