"""Settings and fixtures for all tests, serial or under mpiexec."""

import locale
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

import pytest

from pwg.parallel.launcher import announced_launch
from tests.support.launch import MPI_SETTINGS

for name, value in MPI_SETTINGS.items():
    os.environ.setdefault(name, value)

LAUNCH = announced_launch()


def _world():
    """MPI starts late, or xdist's workers would inherit variables that stop their own mpiexec."""
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if LAUNCH.size > 1:
        # A rank stuck in MPI never runs a signal handler; a timer thread still ends it.
        config.option.timeout_method = "thread"
        config.option.timeout = config.option.timeout or 60
    if LAUNCH.rank > 0:
        # One report is enough, and any rank's failure goes to stderr below.
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115


def pytest_exception_interact(node, call, report):
    """After a failure on one rank the others may wait for it, so report it and end them all."""
    if LAUNCH.size > 1:
        node.config.pluginmanager.getplugin("capturemanager").suspend_global_capture(in_=True)
        title = f"FAILED on rank {LAUNCH.rank} of {LAUNCH.size}: {report.nodeid}"
        print(f"\n{title}\n{report.longreprtext}", file=sys.stderr, flush=True)
        _world().Abort(1)


@pytest.fixture
def shared_path():
    """One temporary folder for all ranks."""
    world = _world()
    path = Path(world.bcast(tempfile.mkdtemp(prefix="pwg-") if world.rank == 0 else None))
    yield path
    world.Barrier()
    if world.rank == 0:
        shutil.rmtree(path)


@pytest.fixture(autouse=True)
def _same_locale():
    """VTK 9.3, with which tests write files, leaves the process in the C locale."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


@pytest.fixture
def send_signal():
    """A run that has been signalled keeps its handlers."""
    before = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM)}
    yield lambda: os.kill(os.getpid(), signal.SIGUSR1)
    for number, handler in before.items():
        signal.signal(number, handler or signal.SIG_DFL)
