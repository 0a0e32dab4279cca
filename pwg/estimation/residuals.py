"""Collects the residuals of every batch into arrays for the rank."""

from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import cell_dimension
from pwg.element.residuals import Residuals, residuals
from pwg.fem.function import Function
from pwg.fem.space import Space
from pwg.model.stabilizers import CellSizes
from pwg.parallel.collectives import failing_together
from pwg.solvers.linear_solver import SolveReport


class Solved(NamedTuple):
    u: Function
    """Less the problem's reference value."""
    residuals: Residuals
    report: SolveReport


def residuals_of(space: Space, u: Function, source: Floats, misfit: Floats) -> Residuals:
    """`source` holds the moments of f, [cell, function], and `misfit` ‖f - f_h‖². Collective."""
    assert u.ub is not None
    count = len(space.cells)
    shapes = {
        "gradient": (cell_dimension(space.degree - 1), 2),
        "normal_flux": (4, space.degree + 1),
        **dict.fromkeys(("numerical_flux", "gap", "side_lengths", "widths"), (4,)),
    }
    sizes, rest = (
        {
            name: np.empty((*shapes.get(name, ()), count))
            for name in kind.__annotations__
            if name != "sizes"
        }
        for kind in (CellSizes, Residuals)
    )
    with failing_together(space.comm), np.errstate(all="ignore"):
        for batch in space.batches:
            place = batch.place
            arrays = (np.moveaxis(each[place], 0, -1).copy() for each in (source, u.u0, u.ub))
            part = residuals(space.operators(batch), *arrays)
            found = vars(part) | vars(part.sizes)
            for name, whole in (sizes | rest).items():
                whole[..., place] = found[name]
    rest["oscillation"] += misfit
    return Residuals(**rest, sizes=CellSizes(**sizes))
