"""Collects the residuals of every batch into arrays for the rank."""

from typing import NamedTuple

import numpy as np

from pwg.element.legendre import cell_dimension
from pwg.element.residuals import Residuals, residuals
from pwg.fem.function import Function
from pwg.model.stabilizers import CellSizes
from pwg.parallel.collectives import failing_together
from pwg.solvers.linear_solver import SolveReport
from pwg.solvers.system import System


class Solved(NamedTuple):
    """A discrete solution, with its residuals and the linear solver's report."""

    u: Function
    """The solution less the problem's offset."""
    residuals: Residuals
    report: SolveReport


def residuals_of(system: System, u: Function) -> Residuals:
    """Return the residuals of `u`, which solves `system`. Collective.

    The system's matrix is not used, so it may have been destroyed.
    """
    form = system.form
    source = system.load.cells
    count = len(u.cells)
    # These axes come before the cell axis. The other arrays have one number for each cell.
    shapes = {
        "gradient": (cell_dimension(form.degree - 1), 2),
        **dict.fromkeys(("normal_flux", "flux_modes"), (4, form.degree + 1)),
        **dict.fromkeys(("trace_jump", "side_conductances", "side_lengths", "widths"), (4,)),
        "anisotropy": (4 if any(each.tensor for each in form.problem.equations) else 1,),
    }
    sizes, rest = (
        {
            name: np.empty((*shapes.get(name, ()), count))
            for name in kind.__annotations__
            if name != "sizes"
        }
        for kind in (CellSizes, Residuals)
    )
    with failing_together(form.comm), np.errstate(all="ignore"):
        for batch in form.batches:
            place = batch.place
            moments, u0, ub = (
                np.moveaxis(each[place], 0, -1).copy() for each in (source, u.u0, u.traces)
            )
            is_inner = ~form.is_boundary[place].T
            part = residuals(form.operators(batch), moments, u0, ub, is_inner)
            found = vars(part) | vars(part.sizes)
            for name, whole in (sizes | rest).items():
                whole[..., place] = found[name]
    rest["oscillation"] += system.source_oscillation
    return Residuals(**rest, sizes=CellSizes(**sizes))
