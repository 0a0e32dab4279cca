"""`pwg doctor`: what is installed, whether it fits together, and how to mend what does not."""

import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import pwg
from pwg.errors import PwgError
from pwg.parallel.launcher import announced_launch, check_launcher

_PYTHON_PACKAGES = ("numpy", "scipy", "meshio", "matplotlib")
_MEND_MPI = "Load one MPI, and build mpi4py, PETSc and h5py with its mpicc (see docs/clusters.md)."


class _Finding(NamedTuple):
    mark: str
    """"ok", "note" or "FAULT"."""
    text: str
    remedy: str = ""


def doctor() -> int:
    """Print the findings, and return 1 if any is a fault. Every rank looks; the first reports."""
    # mpiexec has to be tried with the variables of a process that has not joined an MPI job.
    environment = dict(os.environ)
    checks: dict[str, Callable[[], Iterator[_Finding]]] = {
        "pwg": _pwg,
        "packages": _packages,
        "MPI": _mpi,
        "PETSc": _petsc,
        "h5py": _h5py,
        "libraries": _one_mpi_library,
        "launcher": lambda: _launcher(environment),
    }
    reports = announced_launch().rank == 0
    faults = 0
    for name, check in checks.items():
        for finding in _findings(check):
            faults += finding.mark == "FAULT"
            if reports:
                remedy = f"\n{'':17}{finding.remedy}" if finding.remedy else ""
                print(f"{finding.mark:6}{name:11}{finding.text}{remedy}", flush=True)
    if reports:
        print(f"{faults} to mend." if faults else "pwg is ready to run.")
    return 1 if faults and reports else 0


def _findings(check: Callable[[], Iterator[_Finding]]) -> Iterator[_Finding]:
    try:
        yield from check()
    except PwgError as error:
        yield _Finding("FAULT", str(error))
    except Exception as error:
        remedy = "Run `make setup` on Debian; for other systems see docs/clusters.md."
        yield _Finding("FAULT", f"{type(error).__name__}: {error}", remedy)


def _pwg() -> Iterator[_Finding]:
    importlib.import_module("pwg.element._kernels")
    yield _Finding("ok", f"{pwg.__version__}, compiled, on Python {platform.python_version()}")


def _packages() -> Iterator[_Finding]:
    modules = map(importlib.import_module, _PYTHON_PACKAGES)
    yield _Finding("ok", ", ".join(f"{each.__name__} {each.__version__}" for each in modules))


def _mpi() -> Iterator[_Finding]:
    import mpi4py
    from mpi4py import MPI

    vendor, release = MPI.get_vendor()
    yield _Finding("ok", f"{vendor} {_dotted(release)}, mpi4py {mpi4py.__version__}")


def _petsc() -> Iterator[_Finding]:
    import numpy as np
    from petsc4py import PETSc

    from pwg.parallel.stack import has_mumps, require_petsc

    require_petsc()
    bits = np.iinfo(PETSc.IntType).bits
    yield _Finding("ok", f"{_dotted(PETSc.Sys.getVersion())}, p4est, hypre, {bits}-bit indices")
    if not has_mumps():
        remedy = "Configure PETSc with --download-mumps --download-scalapack to have one."
        yield _Finding("note", "no MUMPS, so no direct solver to fall back on", remedy)


def _h5py() -> Iterator[_Finding]:
    import h5py
    from mpi4py import MPI

    from pwg.parallel.stack import require_parallel_h5py

    require_parallel_h5py(MPI.COMM_SELF)
    yield _Finding("ok", f"{h5py.__version__}, parallel HDF5 {h5py.version.hdf5_version}")


def _one_mpi_library() -> Iterator[_Finding]:
    """By now mpi4py, PETSc and h5py have each loaded the MPI that they were built with."""
    maps = Path("/proc/self/maps")
    if not maps.exists():
        yield _Finding("note", "this system does not list the libraries in use")
        return
    pattern = r"/.*/lib(?:mpi|mpich|mpi_cray|mpi_gnu\w*|mpi_ibm)\.so[.\d]*$"
    libraries = sorted(set(re.findall(pattern, maps.read_text(), re.MULTILINE)))
    if len(libraries) > 1:
        yield _Finding("FAULT", f"more than one MPI is loaded: {', '.join(libraries)}", _MEND_MPI)
    elif libraries:
        yield _Finding("ok", f"one MPI throughout: {libraries[0]}")
    else:
        yield _Finding("note", "no MPI library of a known name is loaded")


def _launcher(environment: dict[str, str]) -> Iterator[_Finding]:
    check_launcher()
    launch = announced_launch()
    if launch.size > 1:
        yield _Finding("ok", f"{launch.launcher} started {launch.size} ranks of one job")
    elif mpiexec := shutil.which("mpiexec"):
        yield _try_mpiexec(mpiexec, environment)
    else:
        yield _Finding("note", "no mpiexec on PATH", "To try another launcher, start this with it.")


def _try_mpiexec(mpiexec: str, environment: dict[str, str]) -> _Finding:
    # Two ranks must start even on one core, and what is under test is not Open MPI's view of root.
    leniency = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    code = "from mpi4py import MPI; print(f'<{MPI.COMM_WORLD.size}>')"
    command = [mpiexec, "-n", "2", sys.executable, "-c", code]
    try:
        trial = subprocess.run(
            command,
            env=leniency | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return _Finding("note", f"{mpiexec} did not start 2 ranks within a minute")
    if "<1>" in trial.stdout:
        remedy = "Put the mpiexec of the MPI named above first on PATH."
        return _Finding("FAULT", f"{mpiexec} belongs to another MPI: its ranks are alone", remedy)
    if trial.stdout.count("<2>") != 2:
        remedy = "A login node may forbid it. If so, start `pwg doctor` inside a job."
        said = " ".join(trial.stderr.replace("--", "").split())[:200]
        return _Finding("note", f"{mpiexec} could not start 2 ranks: {said}", remedy)
    return _Finding("ok", f"{mpiexec} starts ranks of one job")


def _dotted(release: tuple[int, ...]) -> str:
    return ".".join(map(str, release))
