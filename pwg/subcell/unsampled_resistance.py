"""Measures how much of a cell's resistance lies between its outermost samples and its sides.

Gauss points keep away from the sides. So they all miss that a diffusion ε such as y^0.8 falls to 0
at a wall, although much of the resistance, which is the integral of 1/ε, lies there.
"""

import numpy as np

from pwg.arrays import Floats
from pwg.element.rules import Rule
from pwg.formula.graph import Node
from pwg.formula.program import Program
from pwg.mesh.geometry.subcells import Subcells
from pwg.subcell.feature_search import Samples, bounds_on

_RIM = np.array([[-1.0, 0, 1, 1, 1, 0, -1, -1], [-1, -1, -1, 0, 1, 1, 1, 0]])
"""The reference coordinates of a cell's corners and of the middles of its sides, [2, point]."""
_NEAR, _FAR = 1 / 128, 1 / 16
"""The two distances from the sides, in half widths, between which the power of ε is measured."""
_LEAST_EXPONENT = 1 / 16
"""The least exponent α that is assumed, where ε falls as fast as the distance does. Empirical."""


def unsampled_resistance(
    log_diffusion: Node, cells: Subcells, rule: Rule, resolution: float
) -> Floats:
    """Return the resistance beyond the points of `rule`, over what their samples imply, [cell].

    If ε goes as d^(1 - α) at the distance d from a side, then u goes as d^α, and the ratio is 1/α.
    If ε levels off above 0, the ratio is about the fall of log ε from the least sample to the side.
    The lesser of the two is returned, so the result is near 0 where the samples resolve ε.

    A jump along a side is no such fall, so a formula that may jump is evaluated the distance
    `resolution` inside the cell.
    """
    reach = np.where(bounds_on(log_diffusion, cells).may_jump, cells.reach_within(resolution), 1.0)
    maps, program = cells.restricted(np.zeros_like(reach), reach).maps, Program([log_diffusion])
    with np.errstate(all="ignore"):
        # Rounding may put a point past a wall where ε is 0. The NaN there counts as log 0.
        on_sides, near, far = (
            np.fmax(program(*maps.points((1 - distance) * _RIM))[0], -np.inf).min(axis=0)
            for distance in (0, _NEAR, _FAR)
        )
        fall = Samples.of(log_diffusion, cells, rule).values.min(axis=0) - on_sides
        exponent = np.fmax(1 - (far - near) / np.log(_FAR / _NEAR), _LEAST_EXPONENT)
    return np.clip(fall, 0, 1 / exponent)
