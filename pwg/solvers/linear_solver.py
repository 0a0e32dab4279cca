"""A preconditioned Krylov solver that lasts for a cycle, and believes only the true residual."""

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
from pwg.parallel.collectives import owning, shared
from pwg.solvers.strategies import NO_MUMPS, SolverFallback, Strategy, has_direct_solver
from pwg.solvers.two_level import allow_transpose, follow_streamlines, set_levels, set_subdomains

_ROW_ALLOWANCE = 100
_LARGEST = PETSc.NormType.INFINITY
_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}


@dataclass(frozen=True)
class SolveReport:
    solver: str
    iterations: int
    residual: float
    """The backward error ‖r‖ / (‖A‖ ‖x‖ + ‖b‖), in maximum norms."""


class LinearSolver:
    """Owns a KSP, which is set up once for all loads, whether of the operator or its transpose."""

    def __init__(self, operator: Operator, fallback: SolverFallback) -> None:
        self._operator, self._fallback, self._comm = operator, fallback, operator.space.comm
        self._strategy, self._krylov = fallback.current, PETSc.KSP()

    def solve(
        self, load: CondensedLoad, guess: Function | None = None
    ) -> tuple[Function, SolveReport]:
        """Solves with the transpose if the load was condensed for that. Collective."""
        with owning(self._comm) as own:
            first = own(
                _traces_of(guess, self._operator.form) if guess else load.vector.duplicate()
            )
            unknowns = own(first.copy())
            while isinstance(report := self._attempt(load, unknowns), str):
                if not self._fallback.fall_back(self._strategy, report):
                    if not has_direct_solver():
                        report += f". There is no direct solver to fall back on: {NO_MUMPS}"
                    raise shared(self._comm, SolveError(f"the linear solve failed: {report}"))
                self._krylov.destroy()
                self._strategy = self._fallback.current
                first.copy(unknowns)
            if not load.is_transposed:
                self._fallback.record_iterations(self._strategy, report.iterations)
            return self._operator.recover(load, unknowns), report

    def destroy(self) -> None:
        """Collective."""
        self._krylov.destroy()

    def _attempt(self, load: CondensedLoad, unknowns: PETSc.Vec) -> SolveReport | str:
        """The report, or what went wrong."""
        strategy, krylov = self._strategy, self._krylov
        if not unknowns.getSize():
            return SolveReport(strategy.name, 0, 0.0)
        with _defaults(strategy.options) as options:
            if not krylov:
                self._set_up(strategy, options)
            if load.is_transposed:
                allow_transpose(krylov.getPC(), self._operator)
            krylov.setInitialGuessNonzero(krylov.getType() != "preonly" and unknowns.norm() > 0)
            (krylov.solveTranspose if load.is_transposed else krylov.solve)(load.vector, unknowns)
        iterations, reason = krylov.getIterationNumber(), krylov.getConvergedReason()
        residual, by_rows = self._backward_errors(load, unknowns)
        worst = max(residual, by_rows / _ROW_ALLOWANCE)
        if reason > 0 and worst <= self._fallback.accepted_residual:
            return SolveReport(strategy.name, iterations, residual)
        return (
            f"{strategy.description} did not converge (PETSc: {_REASONS.get(reason)}; "
            f"backward error {worst:.1e} after {iterations} iterations)"
        )

    def _set_up(self, strategy: Strategy, options: PETSc.Options) -> None:
        krylov = self._krylov.create(self._comm)
        krylov.setOperators(self._operator.matrix)
        if options.getString("pc_type") == "mg":
            set_levels(krylov.getPC(), self._operator)
            is_apart = self._comm.size == 1 or not strategy.overlap
            if is_apart or options.hasName("mg_levels_pc_type"):
                krylov.getPC().getMGSmoother(1).getPC().setType("bjacobi")
            else:
                set_subdomains(krylov.getPC(), self._operator, strategy.overlap)
        krylov.setFromOptions()
        if strategy.follows_streamlines and krylov.getPC().getType() == "mg":
            follow_streamlines(krylov, self._operator)

    def _backward_errors(self, load: CondensedLoad, unknowns: PETSc.Vec) -> tuple[float, float]:
        """By the whole matrix's norm, and with each row scaled by its diagonal.

        The first alone would overlook the rows of a poor conductor beside those of a good one.
        """
        matrix = self._operator.matrix
        if not np.isfinite(unknowns.norm()):  # A maximum would pass over a NaN.
            return np.inf, np.inf
        with owning(self._comm) as own:
            residual = own(unknowns.duplicate())
            (matrix.multTranspose if load.is_transposed else matrix.mult)(unknowns, residual)
            residual.axpy(-1, load.vector)
            size, misfit = unknowns.norm(_LARGEST), residual.norm(_LARGEST)
            if not misfit:
                return 0.0, 0.0
            normwise = misfit / (self._matrix_norm * size + load.vector.norm(_LARGEST))
            residual.pointwiseDivide(residual, own(matrix.getDiagonal()))
            change = residual.norm(_LARGEST)
            return float(normwise), float(change / (size + change))

    @cached_property
    def _matrix_norm(self) -> float:
        return float(self._operator.matrix.norm(_LARGEST))


def _traces_of(guess: Function, form: Form) -> PETSc.Vec:
    """A new vector with the mean of u0 on either side of each edge. Collective."""
    rule = gauss(form.degree + 1)
    reference = side_points(rule.points).reshape(2, -1)
    traces = np.empty((len(form.cells), 4, form.degree + 1))
    for batch in form.batches:
        on_sides = guess.values(batch.indices, reference).reshape(4, len(rule.points), -1)
        traces[batch.indices] = (line_projection(form.degree, rule) @ on_sides).transpose(2, 0, 1)
    return form.space.averaged(traces)


@contextmanager
def _defaults(defaults: Mapping[str, object]) -> Iterator[PETSc.Options]:
    """Set those options that the user has not, and take them back afterwards."""
    options = PETSc.Options()
    ours = [name for name in defaults if not options.hasName(name)]
    for name in ours:
        options.setValue(name, defaults[name])
    try:
        yield options
    finally:
        for name in ours:
            options.delValue(name)
