"""Checks that PETSc and h5py have the features that pwg needs, which PyPI's builds lack."""

from mpi4py import MPI

from pwg.errors import PwgError
from pwg.parallel.collectives import raised_on_all

_PETSC_REMEDY = (
    "On Debian, `make setup` builds a suitable PETSc. Elsewhere, point PETSC_DIR at one "
    "configured with --download-p4est --download-hypre --download-mumps --with-zlib (in Spack: "
    "petsc+p4est+hypre+mumps) and build petsc4py against it, as docs/clusters.md shows."
)
_H5PY_REMEDY = (
    "Rebuild it against a parallel HDF5: CC=mpicc HDF5_MPI=ON pip install --force-reinstall "
    "--no-deps --no-build-isolation --no-binary h5py h5py (see docs/clusters.md)."
)


def _petsc_faults() -> list[str]:
    """Return a sentence for each way in which PETSc is unsuitable. This starts PETSc."""
    import numpy as np
    from petsc4py import PETSc

    missing = [name for name in ("p4est", "hypre") if not PETSc.Sys.hasExternalPackage(name)]
    faults = [f"PETSc was built without {' and '.join(missing)}."] if missing else []
    if np.dtype(PETSc.ScalarType) != np.float64:
        faults.append(f"PETSc's scalars are {np.dtype(PETSc.ScalarType)}, not float64.")
    return faults


def has_mumps() -> bool:
    from petsc4py import PETSc

    return bool(PETSc.Sys.hasExternalPackage("mumps"))


def require_petsc(comm: MPI.Intracomm = MPI.COMM_WORLD) -> None:
    """Raise a PwgError, with the remedy, unless PETSc has p4est, hypre and float64 scalars."""
    if faults := _petsc_faults():
        raise raised_on_all(comm, PwgError(" ".join([*faults, _PETSC_REMEDY])))


def require_parallel_h5py(comm: MPI.Intracomm) -> None:
    """Raise a PwgError, with the remedy, if h5py was built without MPI, as PyPI's wheel is."""
    import h5py

    if not h5py.get_config().mpi:
        raise raised_on_all(comm, PwgError(f"h5py was built without MPI. {_H5PY_REMEDY}"))
