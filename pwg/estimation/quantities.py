"""The solution as users get it, with its integrals and boundary fluxes."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.conditions import outflow
from pwg.estimation.indicators import Indicators
from pwg.estimation.recovery import CellSolution
from pwg.parallel import failing_together, reduce_all
from pwg.results.solution import Solution
from pwg.system.discretisation import Discretisation


def summarise(
    discretisation: Discretisation, solution: CellSolution, indicators: Indicators
) -> Solution:
    """Collective."""
    problem, cells, left_over = discretisation.problem, discretisation.cells, solution.residuals
    walled, sides = np.nonzero(discretisation.condition_of_side >= 0)
    leaving, base_cells = left_over.outflow[sides, walled], cells.base_cell[walled]
    reference, local_area = problem.reference.value, solution.area.sum()
    total = leaving + reference * _flow_rates(discretisation)[walled, sides]
    local = [
        local_area,
        left_over.integral.sum() + reference * local_area,
        left_over.production.sum() - leaving.sum(),
        *(total[members[base_cells, sides]].sum() for members in problem.boundaries.values()),
    ]
    area, integral, balance, *fluxes = reduce_all(discretisation.comm, local).tolist()
    coefficients = solution.coefficients.copy()
    coefficients[:, 0] += reference
    return Solution(
        degree=discretisation.degree,
        area=area,
        integral=integral,
        balance=balance,
        fluxes=dict(zip(problem.boundaries, fluxes, strict=True)),
        _comm=discretisation.comm,
        _mesh=problem.mesh,
        _cells=cells,
        _coefficients=coefficients,
        _indicators=np.sqrt(indicators.total),
    )


def _flow_rates(discretisation: Discretisation) -> Floats:
    """The integral of b·n on the sides that have a condition, [cell, side]. Collective."""
    rates = np.zeros(discretisation.condition_of_side.shape)
    with failing_together(discretisation.comm):
        for piece in discretisation.boundary:
            rates[piece.sides] = (piece.wall.weights * outflow(piece.wall, piece.equation)).sum(0)
    return rates
