"""One cycle of the loop: the work on one mesh."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pwg.adaptivity.phases import Clock
from pwg.errors import SolveError
from pwg.estimation.energy.global_estimate import GlobalEstimate, estimate_globally
from pwg.estimation.energy.indicators import compute_indicators
from pwg.estimation.energy.residuals import Solved, residuals_of
from pwg.estimation.energy.saturation import (
    PreviousLevel,
    SaturationChecks,
    check_against_next_degree,
    check_against_refinement,
)
from pwg.estimation.energy.wall_resolution import WallResolution, inspect_walls
from pwg.estimation.formulas import with_formulas
from pwg.estimation.goal.error_bounds import Bar, error_bars
from pwg.fem.form import Form
from pwg.marking.marking import Plan, plan_next
from pwg.monitor import Monitor
from pwg.parallel.collectives import owning, reduce_all
from pwg.postprocess.exact_errors import measure_errors
from pwg.postprocess.solution import build_solution
from pwg.results.solution import Solution
from pwg.results.step import Step
from pwg.solvers.strategies import SolverFallback
from pwg.solvers.system import System


class Estimate(NamedTuple):
    """A cycle's solution, with all that is known of its error."""

    solution: Solution
    global_estimate: GlobalEstimate
    walls: WallResolution
    checks: SaturationChecks
    bars: dict[str, Bar]


@dataclass(frozen=True)
class Cycle:
    """The steps on one mesh: solve, estimate, mark and report. All methods are collective."""

    form: Form
    previous: PreviousLevel | None
    fallback: SolverFallback
    clock: Clock
    monitor: Monitor

    def solve(self) -> tuple[Solved, dict[str, Bar]]:
        """Solve for u, and for the adjoints that give each quantity its bar."""
        form, phase = self.form, self.clock.phase
        has_goals, quantities = bool(form.problem.goals), form.problem.case.quantities
        with owning(form.comm) as own:
            with phase("assemble"):
                system = own(System(form, self.fallback, is_solved_once=not has_goals))
            with phase("solve"):
                u, report = system.solve(self.previous.u if self.previous else None)
            with phase("estimate"):
                if has_goals:
                    solved = Solved(u, residuals_of(system, u), report)
                    bars = error_bars(system, u, solved.residuals, self.fallback)
                    return solved, with_formulas(quantities, bars, len(form.cells))
        # Without adjoints the matrix is freed first, which lowers the peak of memory.
        with phase("estimate", quietly=True):
            return Solved(u, residuals_of(system, u), report), with_formulas(
                quantities, {}, len(form.cells)
            )

    def estimate(self, solved: Solved, bars: dict[str, Bar]) -> Estimate:
        """Estimate the error in the energy norm, and check that estimate."""
        form = self.form
        u, residuals, _ = solved
        with self.clock.phase("estimate", quietly=True):
            with np.errstate(all="ignore"):
                indicators = compute_indicators(form, u, residuals)
            global_estimate = estimate_globally(form, residuals, indicators)
            quantities = {name: bar.estimate for name, bar in bars.items()}
            solution = build_solution(form, u, residuals, indicators, quantities)
            walls = inspect_walls(form, residuals, global_estimate)
            checks = self._check(solved, global_estimate)
            return Estimate(solution, global_estimate, walls, checks, bars)

    def mark(self, solved: Solved, estimate: Estimate) -> Plan:
        """Choose the cells to split, and the next degree."""
        _, global_estimate, walls, checks, bars = estimate
        with self.clock.phase("mark"):
            return plan_next(
                self.form, solved, global_estimate, checks, walls.needs_refinement, bars
            )

    def report(self, solved: Solved, estimate: Estimate, plan: Plan) -> Step:
        """Collect the cycle's figures in a `Step`. Its status and verdict are left to `judge`."""
        form, level, figures = self.form, self.clock.level, estimate.global_estimate.figures
        with self.clock.phase("error"):
            errors, is_accurate = measure_errors(form, solved.u, solved.residuals)
        if not is_accurate:
            self.monitor.warning(
                f"level {level}: `exact` varies too fast for the quadrature of the error norms "
                "to converge, so the error columns are rough. The solution is not affected"
            )
        timings, phase_seconds = self.clock.end_level()
        columns: dict[str, Any] = form.space.count() | figures | timings | vars(solved.report)
        columns |= vars(estimate.checks) | errors
        fluxes = estimate.solution.fluxes
        earlier_fluxes = self.previous.fluxes if self.previous else {}
        true_error = errors["error_energy"]
        overshoot = None
        if bounds := form.problem.data_range:
            overshoot = max(bounds[0] - figures["u_min"], figures["u_max"] - bounds[1], 0.0)
        return Step(
            **columns,
            effectivity=figures["estimator"] / true_error if true_error else None,
            level=level,
            degree=form.degree,
            marked=int(reduce_all(form.comm, plan.marks.any(axis=1).sum())),
            overshoot=overshoot,
            adjoint_iterations=max(
                (bar.adjoint_iterations for bar in estimate.bars.values()), default=None
            ),
            quantities=estimate.solution.quantities,
            solution=estimate.solution,
            status=None,
            verdict="",
            phase_seconds=phase_seconds,
            flux_changes={name: fluxes[name] - flux for name, flux in earlier_fluxes.items()},
            unresolved_walls=estimate.walls.unresolved,
            gap_share=estimate.walls.jump_flux_fraction,
            marks=plan.marks,
            next_degree=plan.degree,
        )

    def _check(self, solved: Solved, global_estimate: GlobalEstimate) -> SaturationChecks:
        """Compare the estimate with the changes from the last refinement and the next degree.

        The second costs a solve, so it waits until the tolerance seems met, or for the last level.
        """
        form, previous, level = self.form, self.previous, self.clock.level
        tolerance = global_estimate.tolerance
        is_last = level >= form.problem.case.adapt.levels
        checks = SaturationChecks()
        if tolerance is None and not is_last:
            return checks
        if previous and previous.record.marked:
            checks = check_against_refinement(
                form, solved.u, solved.residuals, global_estimate, previous
            )
        elif not is_last:
            return checks
        estimated = checks.checked_error or global_estimate.figures["stopping_value"]
        if tolerance is None or (estimated >= tolerance and not is_last):
            return checks
        higher_form = form.with_degree(form.degree + 1)
        try:
            with owning(form.comm) as own:
                system = own(System(higher_form, self.fallback.quiet_copy(), is_solved_once=True))
                u, report = system.solve(solved.u)
        except SolveError as error:
            self.monitor.warning(
                f"level {level}: the check at the next degree failed, so this level cannot "
                f"confirm the tolerance. Its solution is not affected. The cause: {error}"
            )
            return checks
        higher = Solved(u, residuals_of(system, u), report)
        return check_against_next_degree(higher_form, higher, solved, global_estimate, checks)
