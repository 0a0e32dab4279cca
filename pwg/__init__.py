"""pwg: an adaptive weak Galerkin solver for convection, diffusion and reaction in 2D."""

import os

# MPI ranks fill the cores already. This has to precede NumPy's import.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

__version__ = "0.1.0"
