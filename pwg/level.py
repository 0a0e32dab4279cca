"""The work on one mesh: assemble, solve, estimate, mark."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import cell_dimension
from pwg.errors import SolveError
from pwg.estimation.assessment import Assessment, assess
from pwg.estimation.checks import Checks, against_degree, against_level
from pwg.estimation.choice import choose_marks
from pwg.estimation.errors import Errors, measure_errors
from pwg.estimation.indicators import indicate
from pwg.estimation.quantities import summarise
from pwg.estimation.recovery import CellSolution, recover
from pwg.estimation.walls import inspect_walls
from pwg.monitor import Monitor
from pwg.parallel import failing_together, owning, reduce_all
from pwg.phases import Clock
from pwg.problem.model import Problem
from pwg.results.step import Record, Step
from pwg.system.assembly import System
from pwg.system.discretisation import Discretisation
from pwg.system.guess import Inherited, fill_guess
from pwg.system.solver import SolveReport, TraceSolver
from pwg.system.traces import Traces


def count_unknowns(discretisation: Discretisation) -> dict[str, int]:
    """The history's columns of sizes. Collective."""
    local = [len(discretisation.cells), discretisation.skeleton.is_owned.sum()]
    cells, edges = reduce_all(discretisation.comm, local).astype(np.int64).tolist()
    traces = edges * (discretisation.degree + 1)
    dofs = cells * cell_dimension(discretisation.degree) + traces
    return {"cells": cells, "dofs": dofs, "trace_dofs": traces}


@dataclass(frozen=True, eq=False)
class Previous:
    """What a level is told of the one before."""

    record: Record
    fluxes: Mapping[str, float]
    solution: Inherited
    indicators: Floats
    """Of the old cell that each new one lies in."""


def solve_level(
    discretisation: Discretisation,
    solver: TraceSolver,
    previous: Previous | None,
    clock: Clock,
    monitor: Monitor,
) -> Step:
    """A step that has no status yet. Collective."""
    problem, comm, sizes = (
        discretisation.problem,
        discretisation.comm,
        count_unknowns(discretisation),
    )
    cell_solution, report = _solve(
        discretisation, solver, previous.solution if previous else None, clock.phase
    )
    with clock.phase("estimate", quietly=True):
        with np.errstate(all="ignore"):
            indicators = indicate(discretisation, cell_solution)
        solution = summarise(discretisation, cell_solution, indicators)
        assessment = assess(discretisation, cell_solution, indicators)
        figures = assessment.figures
        walls = inspect_walls(discretisation, cell_solution, assessment)
        checks = _check(discretisation, solver, cell_solution, assessment, previous, clock, monitor)
    with clock.phase("mark"):
        marks = choose_marks(discretisation, assessment, checks, walls.at_fault)
        marked = int(reduce_all(comm, marks.sum()))
    with clock.phase("error"):
        errors = measure_errors(discretisation, cell_solution)
    if errors and not errors.is_settled:
        monitor.warning(
            f"level {clock.level}: `exact` varies too fast for the quadrature of the error norms "
            "to settle, so the error columns are rough"
        )
    timings, phase_seconds = clock.read()
    columns: dict[str, Any] = sizes | figures | timings | vars(report) | vars(checks)
    earlier = previous.fluxes if previous else {}
    return Step(
        **columns | _error_columns(errors, figures["estimator"]),
        level=clock.level,
        marked=marked,
        overshoot=_overshoot(problem, figures["u_min"], figures["u_max"]),
        solution=solution,
        status=None,
        verdict="",
        phase_seconds=phase_seconds,
        flux_changes={name: solution.fluxes[name] - flux for name, flux in earlier.items()},
        unresolved_walls=walls.unresolved,
        gap_share=walls.gap_share,
        _marks=marks,
    )


def _solve(
    discretisation: Discretisation,
    solver: TraceSolver,
    guess: Inherited | None,
    phase: Callable[[str], AbstractContextManager[Any]],
) -> tuple[CellSolution, SolveReport]:
    comm = discretisation.comm
    with owning(comm) as own:
        with phase("assemble"):
            traces = Traces(discretisation)
            system = own(System(discretisation, traces))
        with phase("solve"):
            unknowns = own(system.matrix.createVecRight())
            if guess:
                fill_guess(unknowns, guess, discretisation, traces)
            report = solver.solve(system, unknowns)
            on_sides = traces.on_sides(unknowns)
    with phase("estimate"), failing_together(comm), np.errstate(all="ignore"):
        return recover(discretisation, system.recoveries, on_sides), report


def _check(
    discretisation: Discretisation,
    solver: TraceSolver,
    solution: CellSolution,
    assessment: Assessment,
    previous: Previous | None,
    clock: Clock,
    monitor: Monitor,
) -> Checks:
    """Hold the estimate against the last refinement, and then against the next degree."""
    problem, figures = discretisation.problem, assessment.figures
    is_last, checks = clock.level >= problem.case.adapt.levels, Checks()
    if assessment.tolerance is None and not is_last:
        return checks
    if previous and previous.record.marked:
        checks = against_level(
            discretisation,
            solution,
            assessment,
            previous.solution,
            previous.indicators,
            previous.record.stopping_value,
        )
    elif not is_last:
        return checks
    error = checks.checked_error or figures["stopping_value"]
    if assessment.tolerance is None or (error >= assessment.tolerance and not is_last):
        return checks
    cells, skeleton = discretisation.cells, discretisation.skeleton
    richer = Discretisation(problem, cells, skeleton, discretisation.degree + 1)
    guess = Inherited(solution.coefficients, np.full(len(cells), -1))
    try:
        better, _ = _solve(richer, solver.quiet_copy(), guess, nullcontext)
    except SolveError as error:
        monitor.warning(f"level {clock.level}: the check at the next degree failed: {error}")
        return checks
    return against_degree(richer, better, solution, assessment, checks)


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
