"""The linear solver of one operator. It accepts a solution only if the true residual is small."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from pwg.element.rules import gauss, line_projection
from pwg.errors import SolveError
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.fem.operator import CondensedLoad, Operator
from pwg.mesh.geometry.maps import side_points
from pwg.parallel.collectives import owning, raised_on_all
from pwg.solvers.strategies import NO_MUMPS, SolverFallback, Strategy, has_direct_solver
from pwg.solvers.two_level import (
    add_streamline_correction,
    allow_transpose,
    set_levels,
    set_subdomains,
)

_ROW_SCALED_ALLOWANCE = 100
"""The row-scaled backward error may be this many times the limit of the normwise one. Empirical."""
_MAX_NORM = PETSc.NormType.INFINITY
_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}
"""The names of PETSc's reasons for ending a solve, by their codes."""

_FAILURES = {
    "DIVERGED_ITS": "it reached its limit of iterations",
    "DIVERGED_MAX_IT": "it reached its limit of iterations",
    "DIVERGED_DTOL": "the residual grew",
    "DIVERGED_BREAKDOWN": "the iteration broke down",
    "DIVERGED_NANORINF": "it produced numbers that are not finite",
    "DIVERGED_PCSETUP_FAILED": "a factorisation failed, on a singular matrix or for lack of memory",
}
"""The common reasons for a failure, in the words of a message."""
_ADVICE = (
    "Check that the boundary conditions determine u, that the coefficients are in consistent "
    "units, and any PETSc options that you have set"
)
"""What to tell the user when no solver is left to try."""


@dataclass(frozen=True)
class SolveReport:
    """The name of the solver that succeeded, its iterations and its accuracy."""

    solver: str
    iterations: int
    residual: float
    """The backward error ‖r‖ / (‖A‖ ‖x‖ + ‖b‖), in maximum norms."""


class LinearSolver:
    """Owns a KSP, which is set up once for all loads, whether of the operator or its transpose."""

    def __init__(self, operator: Operator, fallback: SolverFallback) -> None:
        self._operator, self._fallback = operator, fallback
        self._comm = operator.space.comm
        self._strategy = fallback.current
        self._krylov = PETSc.KSP()
        self.saves_memory = False
        """Whether the KSP and the operator's local factors are never held at the same time."""

    def solve(
        self, load: CondensedLoad, guess: Function | None = None
    ) -> tuple[Function, SolveReport]:
        """Solve for a load, falling back on more robust strategies until one succeeds.

        A load that was condensed for the transpose is solved with the transpose. Collective.
        """
        if self.saves_memory:
            self._operator.release_factors()
        with owning(self._comm) as own:
            initial = own(
                _traces_of(guess, self._operator.form) if guess else load.vector.duplicate()
            )
            unknowns = own(initial.copy())
            while isinstance(report := self._attempt(load, unknowns), str):
                if not self._fallback.fall_back(self._strategy, report):
                    if not has_direct_solver():
                        report += f". There is no direct solver to fall back on: {NO_MUMPS}"
                    message = f"the linear solve failed: {report}. {_ADVICE}"
                    raise raised_on_all(self._comm, SolveError(message))
                self._krylov.destroy()
                self._strategy = self._fallback.current
                initial.copy(unknowns)
            if not load.is_transposed:
                self._fallback.record_iterations(self._strategy, report.iterations)
            if self.saves_memory:
                self._krylov.destroy()
            return self._operator.recover(load, unknowns), report

    def destroy(self) -> None:
        """Free the KSP. Collective."""
        self._krylov.destroy()

    def _attempt(self, load: CondensedLoad, unknowns: PETSc.Vec) -> SolveReport | str:
        """Try the current strategy. Return its report, or a message that says how it failed."""
        strategy, krylov = self._strategy, self._krylov
        if not unknowns.getSize():
            return SolveReport(strategy.name, 0, 0.0)
        with _default_options(strategy.options) as options:
            if not krylov:
                self._set_up(strategy, options)
            if load.is_transposed:
                allow_transpose(krylov.getPC(), self._operator)
            krylov.setInitialGuessNonzero(krylov.getType() != "preonly" and unknowns.norm() > 0)
            (krylov.solveTranspose if load.is_transposed else krylov.solve)(load.vector, unknowns)
        iterations, reason = krylov.getIterationNumber(), krylov.getConvergedReason()
        residual, row_scaled = self._backward_errors(load, unknowns)
        worst = max(residual, row_scaled / _ROW_SCALED_ALLOWANCE)
        if reason > 0 and worst <= self._fallback.accepted_residual:
            return SolveReport(strategy.name, iterations, residual)
        reason_name = _REASONS.get(reason, str(reason))
        cause = _FAILURES.get(reason_name, "it stopped short of the required accuracy")
        return (
            f"{strategy.description} did not converge: {cause}. "
            f"After {iterations} iterations the backward error is {worst:.1e}, and the limit is "
            f"{self._fallback.accepted_residual:.1e} (PETSc: {reason_name})"
        )

    def _set_up(self, strategy: Strategy, options: PETSc.Options) -> None:
        krylov = self._krylov.create(self._comm)
        krylov.setOperators(self._operator.matrix)
        if options.getString("pc_type") == "mg":
            set_levels(krylov.getPC(), self._operator)
            has_no_overlap = self._comm.size == 1 or not strategy.overlap
            if has_no_overlap or options.hasName("mg_levels_pc_type"):
                krylov.getPC().getMGSmoother(1).getPC().setType("bjacobi")
            else:
                set_subdomains(krylov.getPC(), self._operator, strategy.overlap)
        krylov.setFromOptions()
        if strategy.has_streamline_correction and krylov.getPC().getType() == "mg":
            add_streamline_correction(krylov, self._operator)

    def _backward_errors(self, load: CondensedLoad, unknowns: PETSc.Vec) -> tuple[float, float]:
        """Return the normwise backward error, and the one with each row scaled by its diagonal.

        The first alone would overlook the rows of a poor conductor beside those of a good one.
        """
        matrix = self._operator.matrix
        if not np.isfinite(unknowns.norm()):  # The maximum norm would ignore a NaN.
            return np.inf, np.inf
        with owning(self._comm) as own:
            residual = own(unknowns.duplicate())
            (matrix.multTranspose if load.is_transposed else matrix.mult)(unknowns, residual)
            residual.axpy(-1, load.vector)
            size, residual_norm = unknowns.norm(_MAX_NORM), residual.norm(_MAX_NORM)
            if not residual_norm:
                return 0.0, 0.0
            normwise = residual_norm / (self._matrix_norm * size + load.vector.norm(_MAX_NORM))
            residual.pointwiseDivide(residual, own(matrix.getDiagonal()))
            scaled_norm = residual.norm(_MAX_NORM)
            return float(normwise), float(scaled_norm / (size + scaled_norm))

    @cached_property
    def _matrix_norm(self) -> float:
        return float(self._operator.matrix.norm(_MAX_NORM))


def _traces_of(guess: Function, form: Form) -> PETSc.Vec:
    """Return a new vector with the mean of u0 from the two sides of each edge. Collective."""
    rule = gauss(form.degree + 1)
    reference = side_points(rule.points).reshape(2, -1)
    traces = np.empty((len(form.cells), 4, form.degree + 1))
    for batch in form.batches:
        on_sides = guess.values(batch.indices, reference).reshape(4, len(rule.points), -1)
        traces[batch.indices] = (line_projection(form.degree, rule) @ on_sides).transpose(2, 0, 1)
    return form.space.averaged(traces)


@contextmanager
def _default_options(defaults: Mapping[str, object]) -> Iterator[PETSc.Options]:
    """Set the PETSc options that the user has not set, and remove them again on exit."""
    options = PETSc.Options()
    ours = [name for name in defaults if not options.hasName(name)]
    for name in ours:
        options.setValue(name, defaults[name])
    try:
        yield options
    finally:
        for name in ours:
            options.delValue(name)
