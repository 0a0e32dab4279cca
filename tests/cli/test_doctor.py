"""`pwg doctor` on a sound installation, and on broken ones."""

import os

import pytest

from tests.support.launch import launch
from tests.support.tools import require

DOCTOR = "import sys, pwg.cli.main\n{}\nsys.exit(pwg.cli.main.main(['doctor']))"
# These snippets make PETSc and h5py look like the builds from PyPI.
PLAIN_PETSC = """
from mpi4py import MPI
from petsc4py import PETSc
class Sys(PETSc.Sys):
    hasExternalPackage = staticmethod(lambda name: False)
PETSc.Sys = Sys
"""
SERIAL_H5PY = "import h5py, types; h5py.get_config = lambda: types.SimpleNamespace(mpi=False)"


def faults(result):
    """Return the text of each reported fault, with its remedy, by the name of its check."""
    findings = result.stdout.replace(f"\n{'':17}", " ").splitlines()
    found = dict(line.split(maxsplit=2)[1:] for line in findings if line.startswith("FAULT"))
    assert result.returncode == bool(found) and "Traceback" not in result.stderr, result.stderr
    return found


@pytest.mark.parametrize(
    ("ranks", "launcher"), [(None, "starts ranks of one job"), (2, "started 2 ranks of one job")]
)
def test_a_sound_installation(ranks, launcher):
    result = launch(ranks, ["-m", "pwg", "doctor"])
    assert not faults(result)
    for finding in ("p4est, hypre", "parallel HDF5", "one MPI throughout", launcher, "is ready"):
        assert result.stdout.count(finding) == 1


def test_every_unsuitable_package_is_named_with_its_remedy():
    breakage = f"{PLAIN_PETSC}\n{SERIAL_H5PY}\nsys.modules['matplotlib'] = None"
    found = faults(launch(1, ["-c", DOCTOR.format(breakage)]))
    assert set(found) == {"packages", "PETSc", "h5py"}
    assert "matplotlib" in found["packages"] and "make setup" in found["packages"]
    assert "without p4est and hypre" in found["PETSc"] and "--download-p4est" in found["PETSc"]
    assert "without MPI" in found["h5py"] and "HDF5_MPI=ON" in found["h5py"]


def test_a_second_mpi_is_found_in_the_process_and_on_the_path(tmp_path):
    require("mpiexec.mpich")
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nexec mpiexec.mpich "$@"\n')
    (tmp_path / "mpiexec").chmod(0o700)
    breakage = "import ctypes; ctypes.CDLL('libmpich.so.12')"
    path = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    found = faults(launch(None, ["-c", DOCTOR.format(breakage)], env={"PATH": path}))
    assert set(found) == {"libraries", "launcher"}
    assert "libmpich" in found["libraries"] and "belongs to another MPI" in found["launcher"]
