"""Settings and fixtures for all tests, serial or under mpiexec."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.launch import MPI_SETTINGS

for name, value in MPI_SETTINGS.items():
    os.environ.setdefault(name, value)

from mpi4py import MPI  # noqa: E402

WORLD = MPI.COMM_WORLD


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if WORLD.size > 1:
        # A rank stuck in MPI never runs a signal handler; a timer thread still ends it.
        config.option.timeout_method = "thread"
        config.option.timeout = config.option.timeout or 60
    if WORLD.rank > 0:
        # One report is enough, and any rank's failure goes to stderr below.
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115


def pytest_exception_interact(node, call, report):
    """After a failure on one rank the others may wait for it, so report it and end them all."""
    if WORLD.size > 1:
        node.config.pluginmanager.getplugin("capturemanager").suspend_global_capture(in_=True)
        title = f"FAILED on rank {WORLD.rank} of {WORLD.size}: {report.nodeid}"
        print(f"\n{title}\n{report.longreprtext}", file=sys.stderr, flush=True)
        WORLD.Abort(1)


@pytest.fixture
def shared_path():
    """One temporary folder for all ranks."""
    path = Path(WORLD.bcast(tempfile.mkdtemp(prefix="pwg-") if WORLD.rank == 0 else None))
    yield path
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)
