"""The discrete problem on one space: its operator, its load and their solver."""

from pwg.fem.function import Function
from pwg.fem.loads import Load, data_load
from pwg.fem.operator import Operator
from pwg.fem.space import Space
from pwg.parallel.collectives import owning
from pwg.solvers.linear_solver import LinearSolver, SolveReport
from pwg.solvers.strategies import SolverFallback


class System:
    """Owns their PETSc objects. All methods are collective."""

    def __init__(self, space: Space, fallback: SolverFallback, has_adjoints: bool) -> None:
        self.space, (self.load, self.misfit, self.quadrature_error) = space, data_load(space)
        self.operator = Operator(space, only=None if has_adjoints else self.load)
        self._solver = LinearSolver(self.operator, fallback)

    def solve(self, guess: Function | None) -> tuple[Function, SolveReport]:
        with owning(self.space.comm) as own:
            return self._solver.solve(own(self.operator.condense(self.load)), guess)

    def solve_adjoint(self, load: Load) -> tuple[Function, SolveReport]:
        with owning(self.space.comm) as own:
            return self._solver.solve(own(self.operator.condense(load, is_transposed=True)))

    def destroy(self) -> None:
        self._solver.destroy()
        self.operator.destroy()
