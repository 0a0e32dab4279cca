"""pwg: an adaptive weak Galerkin solver for convection, diffusion and reaction in 2D.

The names in `__all__` are the whole public interface; docs/python.md describes them.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

from pwg.errors import InputError, PwgError, SolveError
from pwg.parallel import exits, launcher

if TYPE_CHECKING:
    from pwg.adaptivity.loop import adapt, solve
    from pwg.case.case import Case
    from pwg.io.checkpoint import load
    from pwg.monitor import Monitor
    from pwg.plots import plot
    from pwg.results.solution import Solution
    from pwg.results.step import Step, Summary
    from pwg.running.checking import check
    from pwg.running.driver import run

__version__ = "0.2.0"
__all__ = [
    "Case",
    "InputError",
    "Monitor",
    "PwgError",
    "Solution",
    "SolveError",
    "Step",
    "Summary",
    "adapt",
    "check",
    "load",
    "plot",
    "run",
    "solve",
]

# The module that defines each public name. It is imported on first use, so that PETSc starts only
# when it is needed, and after its options are set.
_DEFINING_MODULES = {
    "Case": "case.case",
    "Monitor": "monitor",
    "Solution": "results.solution",
    "Step": "results.step",
    "Summary": "results.step",
    "adapt": "adaptivity.loop",
    "check": "running.checking",
    "load": "io.checkpoint",
    "plot": "plots",
    "run": "running.driver",
    "solve": "adaptivity.loop",
}

# MPI ranks already fill the cores, so each gets one thread. This must precede NumPy's import.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
launcher.drop_inherited_slurm_variables()
exits.install()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _DEFINING_MODULES:
            raise AttributeError(f"module 'pwg' has no attribute {name!r}")
        found = getattr(importlib.import_module(f"pwg.{_DEFINING_MODULES[name]}"), name)
        exits.install()
        return found
