"""When a run has to stop: its wall time, the end of its SLURM job, or a signal."""

import os
import re
import signal
import subprocess
import threading
import time
from types import FrameType
from typing import Any, Self

from mpi4py import MPI

from pwg.parallel.collectives import reduce_all, shared

_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
_MOST_SECONDS_TO_LEAVE_SLURM = 30.0


class Interruption(Exception):
    """All ranks leave the loop together, for the reason given."""


class Deadline:
    """Tells all ranks together to stop. While it is entered, SIGUSR1 and SIGTERM ask for that.

    The wall time counts from construction, on the clock of rank 0.
    """

    def __init__(self, comm: MPI.Intracomm, walltime_seconds: float | None) -> None:
        self._comm = comm
        self._signal = 0
        self.signalled = False
        """Whether `check` has found a signal. The same on all ranks."""
        self._former_handlers: dict[signal.Signals, Any] = {}
        self._former_mask: set[int | signal.Signals] = set()
        self._limits = _limits(walltime_seconds) if comm.rank == 0 else []

    def __enter__(self) -> Self:
        # PETSc takes SIGTERM for itself as it starts, so it has to start first.
        from petsc4py import PETSc  # noqa: F401

        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                self._former_handlers[number] = signal.signal(number, self._note_signal)
                signal.siginterrupt(number, False)  # or it would fail a write in HDF5 or MPI
            # The program holds back a request that comes while it starts.
            self._former_mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
        return self

    def __exit__(self, *exception: object) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, self._former_mask)
        for number, handler in self._former_handlers.items():
            # Once asked to stop, a repeat of the request must not kill the orderly exit.
            if not self._signal:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._former_handlers.clear()

    def check(self, next_level_seconds: float = 0.0) -> None:
        """Raise an Interruption if work that takes so long must not start. Collective."""
        reason = self._lack_of_time(next_level_seconds)
        number, late = reduce_all(self._comm, [self._signal, reason is not None], MPI.MAX)
        if number:
            self._signal, self.signalled = int(number), True
            reason = f"{signal.Signals(self._signal).name} was received"
        if number or late:
            raise shared(self._comm, Interruption(self._comm.bcast(reason)))

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self._signal = number

    def _lack_of_time(self, needed: float) -> str | None:
        if not self._limits:
            return None
        end, name = min(self._limits)
        left = end - time.monotonic()
        if left <= 0:
            return f"{name} is used up"
        if left < needed:
            return f"the next level needs about {needed:.1f} s, and {left:.1f} s of {name} is left"
        return None


def _limits(walltime_seconds: float | None) -> list[tuple[float, str]]:
    """Each limit's end on the monotonic clock, and its name."""
    now = time.monotonic()
    limits = [] if walltime_seconds is None else [(now + walltime_seconds, "the wall time")]
    if (left := slurm_seconds_left()) is not None:
        margin = min(_MOST_SECONDS_TO_LEAVE_SLURM, left / 10)
        limits.append((now + left - margin, "the SLURM job's time"))
    return limits


def slurm_seconds_left() -> float | None:
    """The time until SLURM ends this job. None outside a job, or if it has no known limit."""
    job = os.environ.get("SLURM_JOB_ID", "")
    if not job.isdecimal():
        return None
    if task := os.environ.get("SLURM_ARRAY_TASK_ID"):
        # The last task of an array has the id that also stands for the whole array.
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{task}"
    # squeue comes first: the variable is missing before SLURM 23.02, and stale after an extension.
    command = ["squeue", "--noheader", f"--jobs={job}", "--format=%L"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.TimeoutExpired):
        answer = ""
    if match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)", answer.strip()):
        days, hours, minutes, seconds = map(int, match.groups("0"))
        return ((days * 24.0 + hours) * 60 + minutes) * 60 + seconds
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return int(end) - time.time() if end.isdecimal() else None
