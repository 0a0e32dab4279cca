"""Solves the condensed system, and believes only the true residual."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pwg.errors import SolveError
from pwg.monitor import Monitor
from pwg.parallel import owning, shared
from pwg.problem.model import Problem
from pwg.system.assembly import System
from pwg.system.strategies import Strategy, strategies_for
from pwg.system.two_level import set_levels, set_subdomains

_ACCEPTED_RESIDUAL = 1e-10
_ROW_ALLOWANCE = 100
_SLOW = 18
"""After more iterations, the next level takes a stronger strategy of the same name."""
_REASONS = {
    code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if isinstance(code, int)
}


@dataclass(frozen=True)
class SolveReport:
    solver: str
    iterations: int
    residual: float
    """The backward error ‖r‖ / (‖A‖ ‖x‖ + ‖b‖), in maximum norms."""


class TraceSolver:
    """Moves on to a surer strategy when one fails, and stays with it for the later levels."""

    def __init__(self, problem: Problem, monitor: Monitor, last_used: str | None = None) -> None:
        self._monitor = monitor
        self._strategies = strategies_for(problem, last_used)
        options = PETSc.Options()
        if options.hasName("pc_type"):
            # A fallback would only meet the same option again.
            chosen = f"the solver of your PETSc options (-pc_type {options.getString('pc_type')})"
            self._strategies = [replace(self._strategies[0], name="options", description=chosen)]
        asked = max(options.getReal("ksp_rtol", 0.0), 0.0)
        self._accepted = max(_ACCEPTED_RESIDUAL, 10 * asked)
        if self._accepted > _ACCEPTED_RESIDUAL:
            monitor.warning(
                f"with -ksp_rtol {asked:g}, fluxes balance less well, "
                "and the meshes may depend on the number of ranks"
            )

    def quiet_copy(self) -> "TraceSolver":
        """One for a solve on the side, whose fallbacks concern no later level."""
        other = copy(self)
        other._monitor, other._strategies = Monitor(), list(self._strategies)
        return other

    def solve(self, system: System, unknowns: PETSc.Vec) -> SolveReport:
        """`unknowns` holds a first guess, and receives the solution. Collective."""
        if unknowns.getSize() == 0:
            return SolveReport(self._strategies[0].name, 0, 0.0)
        with owning(system.comm) as own:
            guess = own(unknowns.copy())
            while True:
                strategy = self._strategies[0]
                iterations, reason = _attempt(strategy, system, unknowns)
                residual, by_rows = _backward_errors(system, unknowns)
                worst = max(residual, by_rows / _ROW_ALLOWANCE)
                others = [each for each in self._strategies if each.name != strategy.name]
                if reason > 0 and worst <= self._accepted:
                    if iterations > _SLOW and len(self._strategies) > len(others) + 1:
                        del self._strategies[0]
                    return SolveReport(strategy.name, iterations, residual)
                failure = (
                    f"{strategy.description} did not converge (PETSc: {_REASONS.get(reason)}; "
                    f"backward error {worst:.1e} after {iterations} iterations)"
                )
                if not others:
                    raise shared(system.comm, SolveError(f"the linear solve failed: {failure}"))
                self._strategies = others
                self._monitor.note(f"{failure}. From here on: {self._strategies[0].description}.")
                guess.copy(unknowns)


def _attempt(strategy: Strategy, system: System, unknowns: PETSc.Vec) -> tuple[int, int]:
    with _defaults(strategy.options) as options, owning(system.comm) as own:
        krylov = own(PETSc.KSP().create(system.comm))
        krylov.setOperators(system.matrix)
        if options.getString("pc_type") == "mg":
            set_levels(krylov.getPC(), system)
            is_apart = system.comm.size == 1 or not strategy.overlap
            if is_apart or options.hasName("mg_levels_pc_type"):
                krylov.getPC().getMGSmoother(1).getPC().setType("bjacobi")
            else:
                set_subdomains(krylov.getPC(), system, strategy.overlap)
        has_guess = options.getString("ksp_type") != "preonly" and unknowns.norm() > 0
        krylov.setInitialGuessNonzero(has_guess)
        krylov.setFromOptions()
        krylov.solve(system.load, unknowns)
        return krylov.getIterationNumber(), krylov.getConvergedReason()


def _backward_errors(system: System, unknowns: PETSc.Vec) -> tuple[float, float]:
    """By the whole matrix's norm, and with each row scaled by its diagonal.

    The first alone would overlook the rows of a poor conductor beside those of a good one.
    """
    largest = PETSc.NormType.INFINITY
    if not np.isfinite(unknowns.norm()):  # A maximum would pass over a NaN.
        return np.inf, np.inf
    with owning(system.comm) as own:
        residual = own(system.load.duplicate())
        system.matrix.mult(unknowns, residual)
        residual.axpy(-1, system.load)
        size, misfit = unknowns.norm(largest), residual.norm(largest)
        if not misfit:
            return 0.0, 0.0
        normwise = misfit / (system.matrix.norm(largest) * size + system.load.norm(largest))
        residual.pointwiseDivide(residual, own(system.matrix.getDiagonal()))
        change = residual.norm(largest)
        return float(normwise), float(change / (size + change))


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
