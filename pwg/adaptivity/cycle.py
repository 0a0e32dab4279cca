"""One cycle of the loop: the work on one mesh."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwg.adaptivity.phases import Clock
from pwg.errors import SolveError
from pwg.estimation.energy.global_estimate import GlobalEstimate, assess
from pwg.estimation.energy.indicators import indicate
from pwg.estimation.energy.residuals import Solved, residuals_of
from pwg.estimation.energy.saturation import (
    Previous,
    SaturationChecks,
    against_degree,
    against_level,
)
from pwg.estimation.energy.wall_resolution import WallResolution, inspect_walls
from pwg.estimation.goal.error_bounds import Bar, error_bars
from pwg.fem.form import Form
from pwg.marking.marking import Plan, plan_next
from pwg.monitor import Monitor
from pwg.parallel.collectives import owning, reduce_all
from pwg.postprocess.exact_errors import measure_errors
from pwg.postprocess.solution import summarise
from pwg.results.solution import Solution
from pwg.results.step import Step
from pwg.solvers.strategies import SolverFallback
from pwg.solvers.system import System


class Estimate(NamedTuple):
    solution: Solution
    global_estimate: GlobalEstimate
    walls: WallResolution
    checks: SaturationChecks
    bars: dict[str, Bar]


@dataclass(frozen=True)
class Cycle:
    """All methods are collective."""

    form: Form
    previous: Previous | None
    fallback: SolverFallback
    clock: Clock
    monitor: Monitor

    def solve(self) -> tuple[Solved, dict[str, Bar]]:
        """Solve for u, and for the adjoints that give each quantity its bar."""
        form, phase, has_goals = self.form, self.clock.phase, bool(self.form.problem.goals)
        with owning(form.comm) as own:
            with phase("assemble"):
                system = own(System(form, self.fallback, is_solved_once=not has_goals))
            with phase("solve"):
                u, report = system.solve(self.previous.u if self.previous else None)
            with phase("estimate"):
                if has_goals:
                    solved = Solved(u, residuals_of(system, u), report)
                    return solved, error_bars(system, u, solved.residuals, self.fallback)
        # Without adjoints the matrix can go first, which lowers the peak of memory.
        with phase("estimate", quietly=True):
            return Solved(u, residuals_of(system, u), report), {}

    def estimate(self, solved: Solved, bars: dict[str, Bar]) -> Estimate:
        form, (u, residuals, _) = self.form, solved
        with self.clock.phase("estimate", quietly=True):
            with np.errstate(all="ignore"):
                indicators = indicate(form, u, residuals)
            global_estimate = assess(form, residuals, indicators)
            quantities = {name: bar.estimate for name, bar in bars.items()}
            solution = summarise(form, u, residuals, indicators, quantities)
            walls = inspect_walls(form, residuals, global_estimate)
            return Estimate(
                solution, global_estimate, walls, self._check(solved, global_estimate), bars
            )

    def mark(self, solved: Solved, estimate: Estimate) -> Plan:
        _, global_estimate, walls, checks, bars = estimate
        with self.clock.phase("mark"):
            return plan_next(self.form, solved, global_estimate, checks, walls.at_fault, bars)

    def report(self, solved: Solved, estimate: Estimate, plan: Plan) -> Step:
        """A step that has no status yet."""
        form, level, figures = self.form, self.clock.level, estimate.global_estimate.figures
        with self.clock.phase("error"):
            errors, is_settled = measure_errors(form, solved.u, solved.residuals)
        if not is_settled:
            self.monitor.warning(
                f"level {level}: `exact` varies too fast for the quadrature of the error norms "
                "to settle, so the error columns are rough"
            )
        (timings, phase_seconds), bounds = self.clock.end_level(), form.problem.data_range
        columns: dict[str, Any] = form.space.count() | figures | timings | vars(solved.report)
        columns |= vars(estimate.checks) | errors
        fluxes, earlier = estimate.solution.fluxes, self.previous.fluxes if self.previous else {}
        return Step(
            **columns,
            effectivity=figures["estimator"] / errors["error_energy"]
            if errors["error_energy"]
            else None,
            level=level,
            degree=form.degree,
            marked=int(reduce_all(form.comm, plan.marks.any(axis=1).sum())),
            overshoot=bounds
            and max(bounds[0] - figures["u_min"], figures["u_max"] - bounds[1], 0.0),
            adjoint_iterations=max(
                (bar.adjoint_iterations for bar in estimate.bars.values()), default=None
            ),
            quantities=estimate.solution.quantities,
            solution=estimate.solution,
            status=None,
            verdict="",
            phase_seconds=phase_seconds,
            flux_changes={name: fluxes[name] - flux for name, flux in earlier.items()},
            unresolved_walls=estimate.walls.unresolved,
            gap_share=estimate.walls.gap_share,
            marks=plan.marks,
            next_degree=plan.degree,
        )

    def _check(self, solved: Solved, global_estimate: GlobalEstimate) -> SaturationChecks:
        """Hold the estimate against the last refinement, and then against the next degree."""
        form, previous, level = self.form, self.previous, self.clock.level
        is_last, checks = level >= form.problem.case.adapt.levels, SaturationChecks()
        if global_estimate.tolerance is None and not is_last:
            return checks
        if previous and previous.record.marked:
            checks = against_level(form, solved.u, solved.residuals, global_estimate, previous)
        elif not is_last:
            return checks
        estimated = checks.checked_error or global_estimate.figures["stopping_value"]
        if global_estimate.tolerance is None or (
            estimated >= global_estimate.tolerance and not is_last
        ):
            return checks
        richer = form.with_degree(form.degree + 1)
        try:
            with owning(form.comm) as own:
                system = own(System(richer, self.fallback.quiet_copy(), is_solved_once=True))
                u, report = system.solve(solved.u)
        except SolveError as error:
            self.monitor.warning(f"level {level}: the check at the next degree failed: {error}")
            return checks
        better = Solved(u, residuals_of(system, u), report)
        return against_degree(richer, better, solved, global_estimate, checks)
