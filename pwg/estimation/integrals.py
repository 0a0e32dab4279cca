"""The solution as users get it, with its integrals and boundary fluxes."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.conditions import normal_velocity
from pwg.element.residuals import Residuals
from pwg.estimation.indicators import Indicators
from pwg.fem.function import Function
from pwg.fem.space import Space
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.results.solution import Solution


def summarise(space: Space, u: Function, residuals: Residuals, indicators: Indicators) -> Solution:
    """Collective."""
    problem, cells = space.problem, space.cells
    walled, sides = np.nonzero(space.condition_of_side >= 0)
    leaving, base_cells = residuals.numerical_flux[sides, walled], cells.base_cell[walled]
    reference, local_area = problem.reference.value, residuals.area.sum()
    total = leaving + reference * _flow_rates(space)[walled, sides]
    local = [
        local_area,
        residuals.integral.sum() + reference * local_area,
        residuals.production.sum() - leaving.sum(),
        *(total[members[base_cells, sides]].sum() for members in problem.boundaries.values()),
    ]
    area, integral, balance, *fluxes = reduce_all(space.comm, local).tolist()
    return Solution(
        area=area,
        integral=integral,
        balance=balance,
        fluxes=dict(zip(problem.boundaries, fluxes, strict=True)),
        function=u.plus(reference),
        indicators=np.sqrt(indicators.total),
    )


def _flow_rates(space: Space) -> Floats:
    """The integral of b·n on the sides that have a condition, [cell, side]. Collective."""
    rates = np.zeros(space.condition_of_side.shape)
    with failing_together(space.comm):
        for piece in space.boundary:
            rates[piece.sides] = (
                piece.wall.weights * normal_velocity(piece.wall, piece.equation)
            ).sum(0)
    return rates
