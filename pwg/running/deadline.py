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

from pwg.parallel.collectives import raised_on_all, reduce_all

_STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM)
_MAX_SLURM_MARGIN = 30.0
"""The most seconds kept free at the end of a SLURM job, for the last output. Empirical."""


class Interruption(Exception):
    """An exception that makes all ranks leave the loop together. Its message is the reason."""


class Deadline:
    """The time limits and stop signals of a run, on which all ranks act together.

    Inside its `with` block, SIGUSR1 and SIGTERM request a stop. The wall time counts from
    construction, on the clock of rank 0.
    """

    def __init__(self, comm: MPI.Intracomm, walltime_seconds: float | None) -> None:
        self._comm = comm
        self._signal = 0
        """The number of the stop signal that has arrived, or 0."""
        self.signalled = False
        """Whether `check` has found a signal. It is the same on all ranks."""
        self._former_handlers: dict[signal.Signals, Any] = {}
        self._former_mask: set[int | signal.Signals] = set()
        self._time_limits = _time_limits(walltime_seconds) if comm.rank == 0 else []

    def __enter__(self) -> Self:
        # PETSc installs its own SIGTERM handler when it starts, so it must start first.
        from petsc4py import PETSc  # noqa: F401

        if threading.current_thread() is threading.main_thread():
            for number in _STOP_SIGNALS:
                self._former_handlers[number] = signal.signal(number, self._note_signal)
                # An interrupted system call would make a write in HDF5 or MPI fail.
                signal.siginterrupt(number, False)
            # The command line blocks SIGUSR1 during start-up. A pending one is delivered now.
            self._former_mask = signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
        return self

    def __exit__(self, *exception: object) -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, self._former_mask)
        for number, handler in self._former_handlers.items():
            # After a stop signal the handlers stay, so that a second cannot kill the orderly exit.
            if not self._signal:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._former_handlers.clear()

    def check(self, next_level_seconds: float = 0.0) -> None:
        """Raise an Interruption after a stop signal, or if too little time is left. Collective.

        `next_level_seconds` is the expected duration of the work that is about to start.
        """
        reason = self._reason_if_out_of_time(next_level_seconds)
        number, is_late = reduce_all(self._comm, [self._signal, reason is not None], MPI.MAX)
        if number:
            self._signal, self.signalled = int(number), True
            reason = f"{signal.Signals(self._signal).name} was received"
        if number or is_late:
            raise raised_on_all(self._comm, Interruption(self._comm.bcast(reason)))

    def _note_signal(self, number: int, frame: FrameType | None) -> None:
        self._signal = number

    def _reason_if_out_of_time(self, needed: float) -> str | None:
        """Return a phrase for the user if less than `needed` seconds are left, and else None."""
        if not self._time_limits:
            return None
        end, name = min(self._time_limits)
        left = end - time.monotonic()
        if left <= 0:
            return f"{name} is used up"
        if left < needed:
            return f"the next level needs about {needed:.1f} s, and {left:.1f} s of {name} is left"
        return None


def _time_limits(walltime_seconds: float | None) -> list[tuple[float, str]]:
    """Return each time limit as its end on the monotonic clock, and its name for messages."""
    now = time.monotonic()
    limits = [] if walltime_seconds is None else [(now + walltime_seconds, "the wall time")]
    if (left := slurm_seconds_left()) is not None:
        margin = min(_MAX_SLURM_MARGIN, left / 10)
        limits.append((now + left - margin, "the SLURM job's time"))
    return limits


def slurm_seconds_left() -> float | None:
    """Return the time until SLURM ends this job, or None outside a job or with no known limit."""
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
