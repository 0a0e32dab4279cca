"""`pwg doctor`: checks of the installation, with a remedy for each fault."""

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
from pwg.phrases import counted

_PYTHON_PACKAGES = ("numpy", "scipy", "matplotlib", "netgen")
_MPI_REMEDY = (
    "Load one MPI, and build mpi4py, PETSc and h5py with its mpicc (see docs/clusters.md)."
)


class _Finding(NamedTuple):
    """One line of the report, with the remedy to print below it."""

    severity: str
    """One of "ok", "note" and "FAULT"."""
    text: str
    remedy: str = ""


def doctor() -> int:
    """Run the checks on every rank. The first prints its findings, and returns 1 on a fault."""
    # mpiexec has to be tried with the variables of a process that has not joined an MPI job.
    environment = dict(os.environ)
    checks: dict[str, Callable[[], Iterator[_Finding]]] = {
        "pwg": _check_pwg,
        "packages": _check_packages,
        "MPI": _check_mpi,
        "PETSc": _check_petsc,
        "h5py": _check_h5py,
        "libraries": _check_one_mpi_library,
        "launcher": lambda: _check_launcher(environment),
    }
    is_first_rank = announced_launch().rank == 0
    faults = 0
    for name, check in checks.items():
        for finding in _findings(check):
            faults += finding.severity == "FAULT"
            if is_first_rank:
                remedy = f"\n{'':17}{finding.remedy}" if finding.remedy else ""
                print(f"{finding.severity:6}{name:11}{finding.text}{remedy}", flush=True)
    if is_first_rank:
        print(f"Found {counted(faults, 'fault')} to fix." if faults else "pwg is ready to run.")
    return 1 if faults and is_first_rank else 0


def _findings(check: Callable[[], Iterator[_Finding]]) -> Iterator[_Finding]:
    """Yield the findings of `check`, and turn any exception that it raises into a fault."""
    try:
        yield from check()
    except PwgError as error:
        yield _Finding("FAULT", str(error))
    except Exception as error:
        remedy = "Run `make setup` on Debian; for other systems see docs/clusters.md."
        yield _Finding("FAULT", f"{type(error).__name__}: {error}", remedy)


def _check_pwg() -> Iterator[_Finding]:
    importlib.import_module("pwg.element._kernels")
    yield _Finding("ok", f"{pwg.__version__}, compiled, on Python {platform.python_version()}")


def _check_packages() -> Iterator[_Finding]:
    modules = map(importlib.import_module, _PYTHON_PACKAGES)
    yield _Finding("ok", ", ".join(f"{each.__name__} {each.__version__}" for each in modules))


def _check_mpi() -> Iterator[_Finding]:
    import mpi4py
    from mpi4py import MPI

    vendor, release = MPI.get_vendor()
    yield _Finding("ok", f"{vendor} {_dotted(release)}, mpi4py {mpi4py.__version__}")


def _check_petsc() -> Iterator[_Finding]:
    import numpy as np
    from petsc4py import PETSc

    from pwg.parallel.stack import has_mumps, require_petsc

    require_petsc()
    bits = np.iinfo(PETSc.IntType).bits
    yield _Finding("ok", f"{_dotted(PETSc.Sys.getVersion())}, p4est, hypre, {bits}-bit indices")
    if not has_mumps():
        remedy = "Configure PETSc with --download-mumps --download-scalapack to add it."
        yield _Finding("note", "no MUMPS, so no direct solver to fall back on", remedy)


def _check_h5py() -> Iterator[_Finding]:
    import h5py
    from mpi4py import MPI

    from pwg.parallel.stack import require_parallel_h5py

    require_parallel_h5py(MPI.COMM_SELF)
    yield _Finding("ok", f"{h5py.__version__}, parallel HDF5 {h5py.version.hdf5_version}")


def _check_one_mpi_library() -> Iterator[_Finding]:
    """Check that mpi4py, PETSc and h5py, which must be imported by now, loaded the same MPI."""
    maps = Path("/proc/self/maps")
    if not maps.exists():
        yield _Finding("note", "not checked: this system does not list the libraries in use")
        return
    pattern = r"/.*/lib(?:mpi|mpich|mpi_cray|mpi_gnu\w*|mpi_ibm)\.so[.\d]*$"
    libraries = sorted(set(re.findall(pattern, maps.read_text(), re.MULTILINE)))
    if len(libraries) > 1:
        yield _Finding("FAULT", f"more than one MPI is loaded: {', '.join(libraries)}", _MPI_REMEDY)
    elif libraries:
        yield _Finding("ok", f"one MPI throughout: {libraries[0]}")
    else:
        yield _Finding("note", "not checked: no MPI library of a known name is loaded")


def _check_launcher(environment: dict[str, str]) -> Iterator[_Finding]:
    """Check the launcher that started this process, or else the mpiexec on PATH."""
    check_launcher()
    launch = announced_launch()
    if launch.size > 1:
        yield _Finding("ok", f"{launch.launcher} started {launch.size} ranks of one job")
    elif mpiexec := shutil.which("mpiexec"):
        yield _try_mpiexec(mpiexec, environment)
    else:
        remedy = "To check another launcher, such as srun, start `pwg doctor` with it."
        yield _Finding("note", "no mpiexec on PATH", remedy)


def _try_mpiexec(mpiexec: str, environment: dict[str, str]) -> _Finding:
    """Start two processes with `mpiexec`, and report whether they form one MPI job."""
    # Open MPI would refuse to start two ranks on one core, or as root. Neither is a fault here.
    permissive = {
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
            env=permissive | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        return _Finding("note", f"{mpiexec} did not start 2 ranks within a minute")
    if "<1>" in trial.stdout:
        remedy = "Put the mpiexec of the MPI named above first on PATH."
        text = f"{mpiexec} belongs to another MPI, so its processes cannot communicate"
        return _Finding("FAULT", text, remedy)
    if trial.stdout.count("<2>") != 2:
        remedy = "A login node may forbid it. If so, start `pwg doctor` inside a job."
        complaint = " ".join(trial.stderr.replace("--", "").split())[:200]
        return _Finding("note", f"{mpiexec} could not start 2 ranks: {complaint}", remedy)
    return _Finding("ok", f"{mpiexec} starts ranks of one job")


def _dotted(release: tuple[int, ...]) -> str:
    return ".".join(map(str, release))
