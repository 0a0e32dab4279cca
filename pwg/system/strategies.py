"""The linear solvers, from the cheapest to the surest, as PETSc options."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Strategy:
    name: str
    """As it stands in the history."""
    description: str
    options: Mapping[str, object]
    overlap: int = 0
    """How many rings of other ranks' edges the smoother takes in."""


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

STRATEGIES = (
    Strategy(
        "gmres",
        "GMRES with BoomerAMG and an ILU(1) smoother",
        {**_TWO_LEVEL, "mg_levels_sub_pc_factor_levels": 1},
        overlap=1,
    ),
    Strategy(
        "gmres-strong",
        "GMRES with BoomerAMG and an ILU(5) smoother",
        {**_TWO_LEVEL, "mg_levels_sub_pc_factor_levels": 5, "ksp_max_it": 300},
        # A large penalty ties the traces of several cells together; the overlap must span them.
        overlap=4,
    ),
    Strategy(
        "direct",
        "MUMPS, a direct solver that needs more memory",
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    ),
)
