"""Runs pwg and makes trouble for it as level 2 is assembled, on the last rank unless noted.

    python trouble.py TROUBLE -m pwg run ...      the program
    python trouble.py TROUBLE script CASE.toml    a user's loop over pwg.adapt

A job that SLURM has started again is left in peace.
"""

import ctypes
import functools
import os
import resource
import signal
import sys
import time
from pathlib import Path

import pwg
from pwg.cli.main import main

LEVEL = 2
WAITING = "waiting"
"""The file that tells a test that the run is waiting for a signal."""


def exception():
    raise ZeroDivisionError("a fault of the user's")


def early_exit():
    sys.exit(int(os.environ.get("STATUS", 7)))


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def no_memory():
    """From here on the process cannot grow."""
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize(), resource.RLIM_INFINITY))


def await_signal():
    reader, writer = os.pipe2(0)
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer)
    Path(f"{WAITING}.new").write_text(str(os.getpid()))
    Path(f"{WAITING}.new").rename(WAITING)
    os.read(reader, 1)


def slowness():
    """On all ranks. A next level of four times the cells would take most of a minute."""
    from pwg.adaptivity import cycle

    def slow_system(*arguments, **options):
        cycle.System = system
        time.sleep(12)
        return system(*arguments, **options)

    system, cycle.System = cycle.System, slow_system


def endless_phase():
    Path(WAITING).touch()
    time.sleep(600)


def late_exit():
    """The run is asked to stop, and this rank is slow to leave."""
    signal.raise_signal(signal.SIGUSR1)
    # The C library calls this after MPI has ended, so the others do not wait for it.
    libc = ctypes.CDLL(None)
    libc["__cxa_atexit"](libc.sleep, ctypes.c_void_p(20), None)


def slow_start():
    """Nothing happens within the run: see below."""


TROUBLES = {
    each.__name__: each
    for each in (
        *(exception, early_exit, kill, no_memory, await_signal, slowness),
        *(endless_phase, late_exit, slow_start),
    )
}


def troublemaker(trouble):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    is_here = trouble is slowness or world.rank == world.size - 1

    class Troublemaker(pwg.Monitor):
        def phase(self, level, name):
            if (level, name) == (LEVEL, "assemble") and is_here:
                trouble()

    return None if int(os.environ.get("SLURM_RESTART_COUNT", 0)) else Troublemaker()


if __name__ == "__main__":
    if sys.argv[1] == "slow_start" and "SLURM_RESTART_COUNT" not in os.environ:
        Path(WAITING).touch()
        time.sleep(2)
    monitor = troublemaker(TROUBLES[sys.argv[1]])
    if sys.argv[2] == "script":
        for _ in pwg.adapt(pwg.Case.from_file(sys.argv[3]), monitor=monitor):
            pass
    else:
        pwg.run = functools.partial(pwg.run, monitor=monitor)
        sys.argv[1:] = sys.argv[4:]
        sys.exit(main())
