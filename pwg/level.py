"""The work on one mesh: assemble, solve, estimate, mark."""

from typing import Any

import numpy as np

from pwg.element.legendre import cell_dimension
from pwg.estimation.assessment import assess
from pwg.estimation.errors import Errors, measure_errors
from pwg.estimation.indicators import indicate
from pwg.estimation.quantities import summarise
from pwg.estimation.recovery import recover
from pwg.monitor import Monitor
from pwg.parallel import failing_together, owning, reduce_all
from pwg.phases import Clock
from pwg.problem.model import Problem
from pwg.results.step import Step
from pwg.system.assembly import System
from pwg.system.discretisation import Discretisation
from pwg.system.guess import Inherited, fill_guess
from pwg.system.solver import TraceSolver
from pwg.system.traces import Traces


def count_unknowns(discretisation: Discretisation) -> dict[str, int]:
    """The history's columns of sizes. Collective."""
    local = [len(discretisation.cells), discretisation.skeleton.is_owned.sum()]
    cells, edges = reduce_all(discretisation.comm, local).astype(np.int64).tolist()
    traces = edges * (discretisation.degree + 1)
    dofs = cells * cell_dimension(discretisation.degree) + traces
    return {"cells": cells, "dofs": dofs, "trace_dofs": traces}


def solve_level(
    discretisation: Discretisation,
    solver: TraceSolver,
    inherited: Inherited | None,
    clock: Clock,
    monitor: Monitor,
) -> Step:
    """A step that has no status yet. Collective."""
    comm = discretisation.comm
    with owning(comm) as own:
        with clock.phase("assemble"):
            traces = Traces(discretisation)
            system = own(System(discretisation, traces))
        with clock.phase("solve"):
            unknowns = own(system.matrix.createVecRight())
            if inherited:
                fill_guess(unknowns, inherited, discretisation, traces)
            report = solver.solve(system, unknowns)
            on_sides = traces.on_sides(unknowns)
    with clock.phase("estimate"):
        with failing_together(comm), np.errstate(all="ignore"):
            cell_solution = recover(discretisation, system.recoveries, on_sides)
        with np.errstate(all="ignore"):
            indicators = indicate(discretisation, cell_solution)
        solution = summarise(discretisation, cell_solution, indicators)
    with clock.phase("mark"):
        assessment = assess(discretisation, cell_solution, indicators)
    with clock.phase("error"):
        errors = measure_errors(discretisation, cell_solution)
    if errors and not errors.is_settled:
        monitor.warning(
            f"level {clock.level}: `exact` varies too fast for the quadrature of the error norms "
            "to settle, so the error columns are rough"
        )
    figures, (timings, phase_seconds) = assessment.figures, clock.read()
    columns: dict[str, Any] = count_unknowns(discretisation) | figures | timings | vars(report)
    return Step(
        **columns | _error_columns(errors, figures["estimator"]),
        level=clock.level,
        marked=assessment.marked,
        overshoot=_overshoot(discretisation.problem, figures["u_min"], figures["u_max"]),
        solution=solution,
        status=None,
        verdict="",
        phase_seconds=phase_seconds,
        _marks=assessment.marks,
    )


def _error_columns(errors: Errors | None, estimator: float) -> dict[str, Any]:
    names = ("l2", "gradient", "energy", "bound")
    columns = {f"error_{name}": getattr(errors, name, None) for name in names}
    return columns | {
        "effectivity": estimator / errors.energy if errors and errors.energy else None
    }


def _overshoot(problem: Problem, u_min: float, u_max: float) -> float | None:
    if problem.data_range is None:
        return None
    least, most = problem.data_range
    return max(least - u_min, u_max - most, 0.0)
