"""Finds the walls whose boundary layers the cells do not resolve, from the solution alone.

Across such a layer u0 stays apart from the trace, and the wall's flux comes from that gap, not from
a slope. The energy norm hardly feels it, though the flux may be wrong many times over.
"""

import numpy as np

from pwg.arrays import Flags
from pwg.element.conditions import outflow
from pwg.estimation.assessment import Assessment
from pwg.estimation.recovery import CellSolution
from pwg.parallel import failing_together, reduce_all
from pwg.system.discretisation import Discretisation

_FAINT = 1e-3
"""A gap below this share of the range of u is no layer."""
_DOUBTFUL = 0.3
"""The share of a wall's diffusive flux that may come from gaps."""


def unresolved_walls(
    discretisation: Discretisation, solution: CellSolution, assessment: Assessment
) -> tuple[tuple[str, ...], Flags]:
    """Their names, and the cells along them that are at fault. Collective."""
    problem, left_over, sizes = discretisation.problem, solution.residuals, solution.sizes
    figures, comm = assessment.figures, discretisation.comm
    spread = figures["u_max"] - figures["u_min"]
    faint = max(_FAINT * spread, 1e-9 * abs(figures["u_max"] - problem.reference.value))
    parts, sums = [], np.zeros((2, len(problem.conditions)))
    with failing_together(comm):
        for piece in discretisation.boundary:
            if piece.condition.kind == "flux" and piece.condition.data.constant == 0:
                continue
            (cell, side), wall = piece.sides, piece.wall
            gap, width = left_over.gap[side, cell], sizes.widths[side, cell]
            diffusion, speed = solution.diffusion[cell], outflow(wall, piece.equation).mean(axis=0)
            rate = sizes.crossing_rate[cell] + np.abs(piece.equation.reaction(*wall.points)).max(0)
            is_apart = (gap > faint * sizes.side_lengths[side, cell]) & (
                rate * width**2 > diffusion
            )
            # What the flow brings in forms no layer at the wall.
            is_apart &= -speed < 0.1 * width * sizes.crossing_rate[cell]
            counts = ~assessment.at_jump[cell]
            conductance = (discretisation.degree + 1) ** 2 * diffusion / width + speed.clip(0)
            doubt = counts * is_apart * conductance * gap
            flux = counts * 2 * np.abs(left_over.normal_flux[side, 0, cell])
            index = discretisation.condition_of_side[cell[0], side[0]]
            sums[:, index] += doubt.sum(), flux.sum()
            parts.append((index, cell[doubt > _DOUBTFUL * flux]))
    doubts, fluxes = reduce_all(comm, sums)
    is_unresolved, at_fault = doubts > _DOUBTFUL * fluxes, np.zeros(len(solution.area), bool)
    for index, cells in parts:
        at_fault[cells] |= is_unresolved[index]
    names = [each.name for each, is_named in zip(problem.conditions, is_unresolved) if is_named]
    return tuple(dict.fromkeys(names)), at_fault
