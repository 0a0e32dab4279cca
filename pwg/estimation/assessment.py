"""Turns the indicators into global figures and into marks."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.errors import SolveError
from pwg.estimation.indicators import Indicators
from pwg.estimation.limits import near_jumps, unrefinable
from pwg.estimation.marking import mark
from pwg.estimation.recovery import CellSolution
from pwg.parallel import reduce_all, shared
from pwg.system.discretisation import Discretisation

_ROUND_OFF = 2e-12
"""The relative error in the traces that the linear solver may leave."""


@dataclass(frozen=True, eq=False)
class Assessment:
    figures: dict[str, float]
    """Global, under the names of the history's columns."""
    marks: Flags
    marked: int


def assess(
    discretisation: Discretisation, solution: CellSolution, indicators: Indicators
) -> Assessment:
    """Collective."""
    problem, cells, comm = discretisation.problem, discretisation.cells, discretisation.comm
    left_over, squares = solution.residuals, indicators.total
    at_jump = is_finished = np.zeros(len(cells), dtype=bool)
    if discretisation.stabilizer.is_guarded:
        squares = squares + indicators.oscillation
        at_jump, is_finished = near_jumps(problem, cells)
    is_stuck = unrefinable(problem, cells, solution.sizes)

    extremes = [-left_over.least.min(initial=np.inf), left_over.most.max(initial=-np.inf)]
    below, most = reduce_all(comm, extremes, MPI.MAX)
    noise = (_ROUND_OFF * max(below, most)) ** 2 * left_over.conductance
    sums = {
        "estimator": indicators.total,
        "eta_cell": indicators.cell,
        "eta_stab": indicators.stabilization,
        "eta_edge": indicators.edge,
        "oscillation": indicators.oscillation,
        "stopping_value": squares[~at_jump],
        "eta_jumps": squares[at_jump],
        "eta_unrefinable": squares[is_stuck & ~at_jump],
        "eta_round_off": noise,
        "energy_norm": np.abs(left_over.energy[~at_jump]),
    }
    *totals, count = reduce_all(comm, [*(part.sum() for part in sums.values()), len(cells)])
    if not np.isfinite(totals).all():
        message = "the estimator overflows or is not a number; rescale the problem's units"
        raise shared(comm, SolveError(message))
    figures = dict(zip(sums, np.sqrt(totals).tolist(), strict=True))
    figures |= {"u_min": -float(below), "u_max": float(most)}

    settings = problem.case.adapt
    marks = mark(comm, settings.marking, settings.fraction, squares, ~at_jump & ~is_stuck)
    marks &= ~is_stuck
    if settings.marking != "uniform":
        mean_square = figures["stopping_value"] ** 2 / count
        marks &= ~is_finished & ~_is_noise(squares, noise, mean_square)
    return Assessment(figures, marks, int(reduce_all(comm, marks.sum())))


def _is_noise(squares: Floats, noise: Floats, mean_square: float) -> Flags:
    """Where u is flat, a fixed fraction would reach down to cells that only round-off ranks."""
    return squares <= np.minimum(1e6 * noise, 1e-8 * mean_square)
