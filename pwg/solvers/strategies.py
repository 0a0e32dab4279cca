"""The linear solvers, from the cheapest to the surest, as PETSc options."""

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
    name: str
    """As it stands in the history."""
    description: str
    options: Mapping[str, object]
    overlap: int = 0
    """How many rings of other ranks' edges the smoother takes in."""
    follows_streamlines: bool = False
    """Whether it has the coarse space for a flow that circulates."""


_TWO_LEVEL = {
    "ksp_type": "gmres",
    # Closed streamlines need a long recurrence. PETSc allocates the vectors only as it gets there.
    "ksp_gmres_restart": 150,
    "ksp_max_it": 150,
    # From the left, the norm that GMRES sees estimates the error in u, whatever the rows' scales.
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
_MILD_PECLET, _MILD_STRETCH = 50, 4
_HIGH_PECLET = 3e3
_ACCEPTED_RESIDUAL = 1e-10
_SLOW = 18
"""After more iterations, the next level takes a stronger strategy of the same name."""
NO_MUMPS = "this PETSc has no MUMPS; docs/clusters.md shows how to build one that has"


class SolverFallback:
    """Moves on to a surer strategy when one fails, and stays with it for the later levels."""

    def __init__(self, problem: Problem, monitor: Monitor, last_used: str | None = None) -> None:
        """A resumed run passes over the strategies that have failed."""
        rungs = _rungs_for(problem) + [_DIRECT] * has_direct_solver()
        names, starts = [rung.name for rung in rungs], (problem.case.solver.kind, last_used)
        self._rungs = rungs[max(names.index(name) for name in starts if name in names) :]
        self._monitor, options = monitor, PETSc.Options()
        if options.hasName("pc_type"):
            # A fallback would only meet the same option again.
            chosen = f"the solver of your PETSc options (-pc_type {options.getString('pc_type')})"
            self._rungs = [replace(self.current, name="options", description=chosen)]
        asked = max(options.getReal("ksp_rtol", 0.0), 0.0)
        self.accepted_residual = max(_ACCEPTED_RESIDUAL, 10 * asked)
        if self.accepted_residual > _ACCEPTED_RESIDUAL:
            monitor.warning(
                f"with -ksp_rtol {asked:g}, fluxes balance less well, "
                "and the meshes may depend on the number of ranks"
            )

    @property
    def current(self) -> Strategy:
        return self._rungs[0]

    def fall_back(self, failed: Strategy, failure: str) -> bool:
        """Whether there is another kind to try."""
        if others := [rung for rung in self._rungs if rung.name != failed.name]:
            self._rungs = others
            self._monitor.note(f"{failure}. From here on: {self.current.description}.")
        return bool(others)

    def record_iterations(self, used: Strategy, iterations: int) -> None:
        has_stronger = [rung.name for rung in self._rungs].count(used.name) > 1
        if iterations > _SLOW and used is self.current and has_stronger:
            self._rungs = self._rungs[1:]

    def quiet_copy(self) -> "SolverFallback":
        """One for a solve on the side, whose fallbacks concern no later level."""
        other = copy(self)
        other._monitor = Monitor()
        return other


def has_direct_solver() -> bool:
    """MUMPS, or another that the user has named."""
    return has_mumps() or bool(PETSc.Options().hasName("pc_factor_mat_solver_type"))


def _rungs_for(problem: Problem) -> list[Strategy]:
    scales, circulates = problem.scales, problem.downwind_order.has_cycles
    is_fast = scales.speed * scales.length > _HIGH_PECLET * scales.least_diffusion
    first = [] if circulates and is_fast else [_LIGHT if _is_mild(problem) else _USUAL]
    return [
        *first,
        replace(_OVERLAPPING, follows_streamlines=circulates and is_fast),
        # An eddy may hide within a base cell.
        replace(_STRONG, follows_streamlines=is_fast),
    ]


def _is_mild(problem: Problem) -> bool:
    """Whether no direction is special, so that fill would cost more than it saves."""
    scales, terms = problem.scales, problem.mesh.maps.coefficients
    along_xi, along_eta = terms[1, 0], terms[0, 1]
    longer = np.maximum(np.hypot(*along_xi), np.hypot(*along_eta))
    is_even = (longer**2 <= _MILD_STRETCH * cross(along_xi, along_eta)).all()
    return bool(is_even) and scales.speed * scales.length <= _MILD_PECLET * scales.least_diffusion
