"""The linear solvers as PETSc options, from the cheapest to the most robust."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pwg.mesh.geometry.maps import cross
from pwg.monitor import Monitor
from pwg.parallel.stack import has_mumps
from pwg.problem.problem import Problem


@dataclass(frozen=True)
class Strategy:
    """One configuration of the linear solver."""

    name: str
    """The name in the history's `solver` column. Several strategies may have the same."""
    description: str
    """The name in messages."""
    options: Mapping[str, object]
    overlap: int = 0
    """The number of rings of other ranks' edges in the smoother's subdomain."""
    has_streamline_correction: bool = False
    """Whether the preconditioner includes the coarse space for closed streamlines."""


_TWO_LEVEL = {
    "ksp_type": "gmres",
    # Closed streamlines need a long recurrence. PETSc allocates only the vectors that it uses.
    "ksp_gmres_restart": 150,
    "ksp_max_it": 150,
    # With left preconditioning the residual estimates the error in u, however the rows are scaled.
    "ksp_pc_side": "left",
    "ksp_rtol": 1e-12,
    "ksp_atol": 0.0,
    "pc_type": "mg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_sub_pc_type": "ilu",
    "mg_coarse_ksp_type": "preonly",
    "mg_coarse_pc_type": "hypre",
    # One forward sweep over all points converges as fast here as the default's four half sweeps.
    "mg_coarse_pc_hypre_boomeramg_relax_type_down": "SOR/Jacobi",
    "mg_coarse_pc_hypre_boomeramg_relax_type_up": "SOR/Jacobi",
    "mg_coarse_pc_hypre_boomeramg_no_CF": True,
}
"""The options of GMRES with the two-level preconditioner, which all iterative strategies use."""

_LIGHT = Strategy(
    "gmres",
    "GMRES with BoomerAMG and an ILU(0) smoother",
    {**_TWO_LEVEL, "mg_levels_sub_pc_factor_levels": 0},
)
_USUAL = Strategy(
    "gmres",
    "GMRES with BoomerAMG and an ILU(1) smoother",
    {**_TWO_LEVEL, "mg_levels_sub_pc_factor_levels": 1},
)
# An overlap costs a copy of the matrix, and repays it only where iterations are many.
_OVERLAPPING = replace(_USUAL, overlap=1)
_STRONG = Strategy(
    "gmres-strong",
    "GMRES with BoomerAMG and an ILU(5) smoother",
    {**_TWO_LEVEL, "mg_levels_sub_pc_factor_levels": 5, "ksp_max_it": 300},
    # A large penalty ties the traces of several cells together; the overlap must span them.
    overlap=4,
)
_DIRECT = Strategy(
    "direct",
    "MUMPS, a direct solver that needs more memory",
    {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
)
_MILD_PECLET = 50
"""The largest Péclet number of the domain at which ILU(0) is tried. Empirical."""
_MILD_STRETCH = 4
"""The largest aspect ratio of a base cell at which ILU(0) is tried. Empirical."""
_HIGH_PECLET = 3e3
"""The Péclet number above which closed streamlines get their own coarse space. Empirical."""
_ACCEPTED_RESIDUAL = 1e-10
"""The largest backward error that is accepted, unless the user loosens -ksp_rtol."""
_SLOW_ITERATIONS = 18
"""After more iterations than this, a stronger strategy of the same name takes over. Empirical."""
NO_MUMPS = "this PETSc has no MUMPS; docs/clusters.md shows how to build one that has"


class SolverFallback:
    """The strategies that are left to try. Once one has failed, later cycles skip it too."""

    def __init__(self, problem: Problem, monitor: Monitor, last_used: str | None = None) -> None:
        """List a problem's strategies. A resumed run starts from the one named `last_used`."""
        strategies = _iterative_strategies(problem) + [_DIRECT] * has_direct_solver()
        names = [each.name for each in strategies]
        starts = problem.case.solver.kind, last_used
        first = max(names.index(name) for name in starts if name in names)
        self._strategies = strategies[first:]
        self._monitor = monitor
        options = PETSc.Options()
        if options.hasName("pc_type"):
            # The user's option would override every other strategy too, so there is no fallback.
            chosen = f"the solver of your PETSc options (-pc_type {options.getString('pc_type')})"
            self._strategies = [replace(self.current, name="options", description=chosen)]
        asked = max(options.getReal("ksp_rtol", 0.0), 0.0)
        self.accepted_residual = max(_ACCEPTED_RESIDUAL, 10 * asked)
        if self.accepted_residual > _ACCEPTED_RESIDUAL:
            monitor.warning(
                f"with -ksp_rtol {asked:g}, the linear solves are less accurate than usual. Fluxes "
                "balance less well, and the meshes may depend on the number of ranks. Remove "
                "the option if that matters"
            )

    @property
    def current(self) -> Strategy:
        return self._strategies[0]

    def fall_back(self, failed: Strategy, failure: str) -> bool:
        """Drop all strategies with the failed one's name, and tell the user of the `failure`.

        Return False, and change nothing, if there is no other strategy to try.
        """
        if others := [each for each in self._strategies if each.name != failed.name]:
            self._strategies = others
            self._monitor.note(
                f"{failure}. That solution is discarded, so the answer is not affected. "
                f"From here on pwg uses {self.current.description}."
            )
        return bool(others)

    def record_iterations(self, used: Strategy, iterations: int) -> None:
        """Move on to a stronger strategy of the same name if this solve was slow."""
        has_stronger = [each.name for each in self._strategies].count(used.name) > 1
        if iterations > _SLOW_ITERATIONS and used is self.current and has_stronger:
            self._strategies = self._strategies[1:]

    def quiet_copy(self) -> "SolverFallback":
        """Return a copy for an auxiliary solve. Its fallbacks are silent, and affect no other."""
        other = copy(self)
        other._monitor = Monitor()
        return other


def has_direct_solver() -> bool:
    """Return whether PETSc has MUMPS, or the user has named another direct solver."""
    return has_mumps() or bool(PETSc.Options().hasName("pc_factor_mat_solver_type"))


def _iterative_strategies(problem: Problem) -> list[Strategy]:
    """Return the GMRES strategies that suit a problem, in the order in which they are tried."""
    scales, circulates = problem.scales, problem.downwind_order.has_cycles
    is_fast = scales.speed * scales.length > _HIGH_PECLET * scales.least_diffusion
    first = [] if circulates and is_fast else [_LIGHT if _is_mild(problem) else _USUAL]
    return [
        *first,
        replace(_OVERLAPPING, has_streamline_correction=circulates and is_fast),
        # An eddy within one base cell goes undetected, so any fast flow gets the correction here.
        replace(_STRONG, has_streamline_correction=is_fast),
    ]


def _is_mild(problem: Problem) -> bool:
    """Return whether neither the flow nor the cells favour a direction, so that ILU(0) is best."""
    scales, terms = problem.scales, problem.mesh.maps.coefficients
    # The maps' linear terms are the tangents at each cell's centre.
    along_xi, along_eta = terms[1, 0], terms[0, 1]
    longer = np.maximum(np.hypot(*along_xi), np.hypot(*along_eta))
    is_unstretched = (longer**2 <= _MILD_STRETCH * cross(along_xi, along_eta)).all()
    return (
        bool(is_unstretched)
        and scales.speed * scales.length <= _MILD_PECLET * scales.least_diffusion
    )
