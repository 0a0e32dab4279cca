"""What pwg needs of PETSc and h5py, beyond what installing them from PyPI gives."""

from mpi4py import MPI

from pwg.errors import PwgError
from pwg.parallel.collectives import shared

MEND_PETSC = (
    "On Debian, `make setup` builds a PETSc that serves. Elsewhere, point PETSC_DIR at one "
    "configured with --download-p4est --download-hypre --download-mumps --with-zlib (in Spack: "
    "petsc+p4est+hypre+mumps) and build petsc4py against it, as docs/clusters.md shows."
)
MEND_H5PY = (
    "Rebuild it against a parallel HDF5: CC=mpicc HDF5_MPI=ON pip install --force-reinstall "
    "--no-deps --no-build-isolation --no-binary h5py h5py (see docs/clusters.md)."
)


def petsc_faults() -> list[str]:
    """Why the PETSc that is installed cannot serve. This starts it."""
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
    """Refuse a PETSc that cannot serve, and say how to mend it."""
    if faults := petsc_faults():
        raise shared(comm, PwgError(" ".join([*faults, MEND_PETSC])))


def require_parallel_h5py(comm: MPI.Intracomm) -> None:
    """Refuse an h5py without MPI, such as PyPI's wheel, and say how to mend it."""
    import h5py

    if not h5py.get_config().mpi:
        raise shared(comm, PwgError(f"h5py was built without MPI. {MEND_H5PY}"))
