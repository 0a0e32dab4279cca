"""The solution as users get it, with its integrals and boundary fluxes."""

import numpy as np

from pwg.estimation.indicators import Indicators
from pwg.estimation.recovery import CellSolution
from pwg.parallel import reduce_all
from pwg.results.solution import Solution
from pwg.system.discretisation import Discretisation


def summarise(
    discretisation: Discretisation, solution: CellSolution, indicators: Indicators
) -> Solution:
    """Collective."""
    problem, cells, left_over = discretisation.problem, discretisation.cells, solution.residuals
    walled, sides = np.nonzero(discretisation.condition_of_side >= 0)
    outflow, base_cells = left_over.outflow[sides, walled], cells.base_cell[walled]
    local = [
        solution.area.sum(),
        left_over.integral.sum(),
        left_over.production.sum() - outflow.sum(),
        *(outflow[members[base_cells, sides]].sum() for members in problem.boundaries.values()),
    ]
    area, integral, balance, *fluxes = reduce_all(discretisation.comm, local).tolist()
    return Solution(
        degree=discretisation.degree,
        area=area,
        integral=integral,
        balance=balance,
        fluxes=dict(zip(problem.boundaries, fluxes, strict=True)),
        _comm=discretisation.comm,
        _mesh=problem.mesh,
        _cells=cells,
        _coefficients=solution.coefficients,
        _indicators=np.sqrt(indicators.total),
    )
