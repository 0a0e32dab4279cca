"""The linear solvers, from the cheapest to the surest, as PETSc options."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Strategy:
    name: str
    """As it stands in the history."""
    description: str
    options: Mapping[str, object]


_TWO_LEVEL = {
    "ksp_type": "gmres",
    "ksp_gmres_restart": 50,
    "ksp_max_it": 100,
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
}

STRATEGIES = (
    Strategy(
        "gmres",
        "GMRES with BoomerAMG and an ILU(1) smoother",
        {**_TWO_LEVEL, "mg_levels_pc_type": "bjacobi", "mg_levels_sub_pc_factor_levels": 1},
    ),
    Strategy(
        "gmres-strong",
        "GMRES with BoomerAMG and an overlapping ILU(4) smoother",
        {**_TWO_LEVEL, "mg_levels_pc_type": "asm", "mg_levels_sub_pc_factor_levels": 4},
    ),
    Strategy(
        "direct",
        "MUMPS, a direct solver that needs more memory",
        {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
    ),
)
