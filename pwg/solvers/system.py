"""A form, assembled and ready to be solved for any load."""

from pwg.fem.data_load import data_load
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.fem.load import Load
from pwg.fem.operator import Operator
from pwg.fem.residual import Residual
from pwg.parallel.collectives import owning
from pwg.solvers.linear_solver import LinearSolver, SolveReport
from pwg.solvers.mean_constraint import MeanConstraint
from pwg.solvers.strategies import SolverFallback

_MAX_FACTOR_BYTES = 250e6
"""Beyond this size on each rank, local factors are computed anew after each solve. Empirical.

With a quantity, that nearly halves the memory, for about a fifth more time.
"""


class System:
    """A form's matrix and its linear solver, both of which it owns. All methods are collective."""

    def __init__(self, form: Form, fallback: SolverFallback, is_solved_once: bool = False) -> None:
        """Assemble the form. `is_solved_once` saves memory, but allows just one default solve."""
        self.form = form
        self.load, self.source_oscillation, self.quadrature_error = data_load(form)
        mean = form.problem.case.mean
        is_solved_once &= mean is None
        self.operator = Operator(form, single_load=self.load if is_solved_once else None)
        self._solver = LinearSolver(self.operator, fallback)
        is_large = self.operator.factor_bytes > _MAX_FACTOR_BYTES
        self._solver.saves_memory = is_large and not is_solved_once
        self._constraint = None
        if mean is not None:
            shifted = mean - form.problem.offset.value
            self._constraint = MeanConstraint(self.operator, self._solver, shifted)
            self.load = self._constraint.balanced(self.load)

    def companion(self, form: Form, fallback: SolverFallback) -> "System":
        """Return the system of another form, for which this one makes room if it is large."""
        if self._solver.saves_memory:
            self.operator.release_factors()
        other = System(form, fallback)
        other._solver.saves_memory |= self._solver.saves_memory
        return other

    def solve(
        self, guess: Function | None = None, load: Load | None = None
    ) -> tuple[Function, SolveReport]:
        """Solve for `load`, by default that of the form's source and boundary conditions."""
        with owning(self.form.comm) as own:
            u, report = self._solver.solve(own(self.operator.condense(load or self.load)), guess)
        return self._constraint.with_mean(u) if self._constraint else u, report

    def solve_adjoint(self, load: Load) -> tuple[Function, SolveReport]:
        """Solve with the transpose of the matrix."""
        load = self._constraint.adjoint_load(load) if self._constraint else load
        with owning(self.form.comm) as own:
            z, report = self._solver.solve(own(self.operator.condense(load, is_transposed=True)))
        return self._constraint.centred(z) if self._constraint else z, report

    def residual(self, u: Function) -> Residual:
        """Return the residual of `u`, which must have traces, for the form's own load."""
        return Residual(self.operator, self.load, u)

    def destroy(self) -> None:
        self._solver.destroy()
        self.operator.destroy()
