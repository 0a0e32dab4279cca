"""Solves the condensed system, and believes only the true residual."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pwg.errors import SolveError
from pwg.monitor import Monitor
from pwg.parallel import owning, shared
from pwg.system.assembly import System
from pwg.system.strategies import STRATEGIES, Strategy
from pwg.system.two_level import set_levels, set_subdomains

_ACCEPTED_RESIDUAL = 1e-10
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

    def __init__(self, kind: str, monitor: Monitor, last_used: str | None = None) -> None:
        self._monitor = monitor
        first = max(
            i for i, strategy in enumerate(STRATEGIES) if strategy.name in (kind, last_used)
        )
        self._strategies = list(STRATEGIES[first:])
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

    def solve(self, system: System, unknowns: PETSc.Vec) -> SolveReport:
        """`unknowns` holds a first guess, and receives the solution. Collective."""
        if unknowns.getSize() == 0:
            return SolveReport(self._strategies[0].name, 0, 0.0)
        with owning(system.comm) as own:
            guess = own(unknowns.copy())
            while True:
                strategy = self._strategies[0]
                iterations, reason = _attempt(strategy, system, unknowns)
                residual = _backward_error(system, unknowns)
                if reason > 0 and residual <= self._accepted:
                    return SolveReport(strategy.name, iterations, residual)
                failure = (
                    f"{strategy.description} did not converge (PETSc: {_REASONS.get(reason)}; "
                    f"backward error {residual:.1e} after {iterations} iterations)"
                )
                if len(self._strategies) == 1:
                    raise shared(system.comm, SolveError(f"the linear solve failed: {failure}"))
                del self._strategies[0]
                self._monitor.note(f"{failure}. From here on: {self._strategies[0].description}.")
                guess.copy(unknowns)


def _attempt(strategy: Strategy, system: System, unknowns: PETSc.Vec) -> tuple[int, int]:
    with _defaults(strategy.options) as options, owning(system.comm) as own:
        krylov = own(PETSc.KSP().create(system.comm))
        krylov.setOperators(system.matrix)
        if options.getString("pc_type") == "mg":
            set_levels(krylov.getPC(), system)
            if system.comm.size == 1 or options.hasName("mg_levels_pc_type"):
                krylov.getPC().getMGSmoother(1).getPC().setType("bjacobi")
            else:
                set_subdomains(krylov.getPC(), system, strategy.overlap)
        krylov.setInitialGuessNonzero(options.getString("ksp_type") != "preonly")
        krylov.setFromOptions()
        krylov.solve(system.load, unknowns)
        return krylov.getIterationNumber(), krylov.getConvergedReason()


def _backward_error(system: System, unknowns: PETSc.Vec) -> float:
    largest = PETSc.NormType.INFINITY
    if not np.isfinite(unknowns.norm()):  # A maximum would pass over a NaN.
        return np.inf
    with owning(system.comm) as own:
        residual = own(system.load.duplicate())
        system.matrix.mult(unknowns, residual)
        residual.axpy(-1, system.load)
        scale = system.matrix.norm(largest) * unknowns.norm(largest) + system.load.norm(largest)
        return float(residual.norm(largest) / scale) if scale else 0.0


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
