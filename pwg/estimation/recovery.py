"""Recovers the cell unknowns, and collects every batch's residuals into arrays for the rank."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import cell_dimension
from pwg.element.operators import Operators
from pwg.element.residuals import Residuals, residuals
from pwg.element.stabilizers import CellSizes
from pwg.system.assembly import Recovery
from pwg.system.discretisation import Discretisation


@dataclass(frozen=True, eq=False)
class CellSolution:
    """The solution on this rank's cells, less the problem's reference value."""

    coefficients: Floats
    """[cell, function]."""
    traces: Floats
    """[cell, side, coefficient]."""
    residuals: Residuals
    sizes: CellSizes
    diffusion: Floats
    area: Floats


def recover(
    discretisation: Discretisation, recoveries: list[Recovery], traces: Floats
) -> CellSolution:
    """Uses up `recoveries`, so that their memory is free for the result."""
    count, degree = len(traces), discretisation.degree

    def blank(*shape: int) -> Floats:
        return np.empty((*shape, count))

    shapes = {
        "gradient": (cell_dimension(degree - 1), 2),
        "normal_flux": (4, degree + 1),
        "outflow": (4,),
        "gap": (4,),
    }
    whole = CellSolution(
        np.empty((count, cell_dimension(degree))),
        traces,
        Residuals(**{name: blank(*shapes.get(name, ())) for name in Residuals.__annotations__}),
        CellSizes(blank(), blank(4), blank(4), blank()),
        blank(),
        blank(),
    )
    for batch in discretisation.batches:
        recovery, indices = recoveries.pop(0), batch.indices
        operators = Operators(
            discretisation.maps(indices), batch.equation, discretisation.stabilizer
        )
        own_traces = np.ascontiguousarray(traces[indices].transpose(1, 2, 0))
        cell_part = recovery.cell_part(own_traces)
        is_range = indices[-1] - indices[0] == len(indices) - 1
        place = slice(indices[0], indices[-1] + 1) if is_range else indices
        whole.coefficients[place] = cell_part.T
        whole.diffusion[place] = operators.mean_diffusion
        whole.area[place] = operators.interior.area
        left_over = residuals(operators, recovery.source, cell_part, own_traces)
        for part, target in ((left_over, whole.residuals), (operators.sizes, whole.sizes)):
            for name, values in vars(part).items():
                getattr(target, name)[..., place] = values
    return whole
