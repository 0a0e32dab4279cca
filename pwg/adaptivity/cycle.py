"""One cycle of the loop: the work on one mesh."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwg.adaptivity.phases import Clock
from pwg.arrays import Flags
from pwg.errors import SolveError
from pwg.estimation.assessment import Assessment, assess
from pwg.estimation.checks import Checks, Previous, against_degree, against_level
from pwg.estimation.indicators import indicate
from pwg.estimation.integrals import summarise
from pwg.estimation.marking import choose_marks
from pwg.estimation.norms import measure_errors
from pwg.estimation.residuals import Solved, residuals_of
from pwg.estimation.walls import Walls, inspect_walls
from pwg.fem.function import Function
from pwg.fem.loads import data_load
from pwg.fem.operator import Operator
from pwg.fem.space import Space
from pwg.monitor import Monitor
from pwg.parallel.collectives import owning, reduce_all
from pwg.results.solution import Solution
from pwg.results.step import Step
from pwg.solvers.linear_solver import LinearSolver
from pwg.solvers.strategies import Ladder


class Estimate(NamedTuple):
    solution: Solution
    assessment: Assessment
    walls: Walls
    checks: Checks


@dataclass(frozen=True)
class Cycle:
    """All methods are collective."""

    space: Space
    previous: Previous | None
    ladder: Ladder
    clock: Clock
    monitor: Monitor

    def solve(self) -> Solved:
        guess = self.previous.u if self.previous else None
        return _solve(self.space, self.ladder, guess, self.clock.phase)

    def estimate(self, solved: Solved) -> Estimate:
        space, (u, residuals, _) = self.space, solved
        with self.clock.phase("estimate", quietly=True):
            with np.errstate(all="ignore"):
                indicators = indicate(space, u, residuals)
            solution = summarise(space, u, residuals, indicators)
            assessment = assess(space, residuals, indicators)
            walls = inspect_walls(space, residuals, assessment)
            return Estimate(solution, assessment, walls, self._check(solved, assessment))

    def mark(self, estimate: Estimate) -> Flags:
        _, assessment, walls, checks = estimate
        with self.clock.phase("mark"):
            return choose_marks(self.space, assessment, checks, walls.at_fault)

    def report(self, solved: Solved, estimate: Estimate, marks: Flags) -> Step:
        """A step that has no status yet."""
        space, level, figures = self.space, self.clock.level, estimate.assessment.figures
        with self.clock.phase("error"):
            errors, is_settled = measure_errors(space, solved.u, solved.residuals)
        if not is_settled:
            self.monitor.warning(
                f"level {level}: `exact` varies too fast for the quadrature of the error norms "
                "to settle, so the error columns are rough"
            )
        (timings, phase_seconds), bounds = self.clock.end_level(), space.problem.data_range
        columns: dict[str, Any] = space.count() | figures | timings | vars(solved.report)
        columns |= vars(estimate.checks) | errors
        fluxes, earlier = estimate.solution.fluxes, self.previous.fluxes if self.previous else {}
        return Step(
            **columns,
            effectivity=figures["estimator"] / errors["error_energy"]
            if errors["error_energy"]
            else None,
            level=level,
            marked=int(reduce_all(space.comm, marks.sum())),
            overshoot=bounds
            and max(bounds[0] - figures["u_min"], figures["u_max"] - bounds[1], 0.0),
            solution=estimate.solution,
            status=None,
            verdict="",
            phase_seconds=phase_seconds,
            flux_changes={name: fluxes[name] - flux for name, flux in earlier.items()},
            unresolved_walls=estimate.walls.unresolved,
            gap_share=estimate.walls.gap_share,
            marks=marks,
        )

    def _check(self, solved: Solved, assessment: Assessment) -> Checks:
        """Hold the estimate against the last refinement, and then against the next degree."""
        space, previous, level = self.space, self.previous, self.clock.level
        is_last, checks = level >= space.problem.case.adapt.levels, Checks()
        if assessment.tolerance is None and not is_last:
            return checks
        if previous and previous.record.marked:
            checks = against_level(space, solved.u, solved.residuals, assessment, previous)
        elif not is_last:
            return checks
        estimated = checks.checked_error or assessment.figures["stopping_value"]
        if assessment.tolerance is None or (estimated >= assessment.tolerance and not is_last):
            return checks
        richer = space.with_degree(space.degree + 1)
        try:
            better = _solve(richer, self.ladder.quiet_copy(), solved.u, nullcontext)
        except SolveError as error:
            self.monitor.warning(f"level {level}: the check at the next degree failed: {error}")
            return checks
        return against_degree(richer, better, solved, assessment, checks)


def _solve(
    space: Space,
    ladder: Ladder,
    guess: Function | None,
    phase: Callable[[str], AbstractContextManager[Any]],
) -> Solved:
    with owning(space.comm) as own:
        with phase("assemble"):
            load, misfit = data_load(space)
            operator = own(Operator(space, only=load))
            condensed = own(operator.condense(load))
        with phase("solve"):
            u, report = own(LinearSolver(operator, ladder)).solve(condensed, guess)
    with phase("estimate"):
        return Solved(u, residuals_of(space, u, load.cells, misfit), report)
