"""The phases of a level: their clocks, and their stages in PETSc's log."""

import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.monitor import Monitor
from pwg.parallel import reduce_all

PHASES = ("mesh", "assemble", "solve", "estimate", "error", "mark")
# Registered here, so that all ranks have them in one order whatever they go on to do.
_STAGES = {name: PETSc.Log.Stage(name) for name in (*PHASES, "output")}


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Book the block under `name` in PETSc's -log_view."""
    with _STAGES[name]:
        yield


class Clock:
    """Times the phases of one level."""

    def __init__(self, comm: MPI.Intracomm, level: int, monitor: Monitor) -> None:
        self.level, self._comm, self._monitor = level, comm, monitor
        self._seconds = dict.fromkeys(PHASES, 0.0)

    @contextmanager
    def phase(self, name: str, quietly: bool = False) -> Iterator[None]:
        """Collective."""
        if not quietly:
            self._monitor.phase(self.level, name)
        start = time.perf_counter()
        with stage(name):
            yield
        self._seconds[name] += time.perf_counter() - start

    def read(self) -> tuple[dict[str, float], dict[str, tuple[float, float, float]]]:
        """The history's columns of time and memory, and each phase's spread. Collective."""
        seconds = np.array(list(self._seconds.values()))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        *extremes, total, memory = reduce_all(
            self._comm, [*seconds, *-seconds, seconds.sum(), megabytes], MPI.MAX
        ).tolist()
        means = (reduce_all(self._comm, seconds) / self._comm.size).tolist()
        spread = {
            name: (-extremes[len(PHASES) + index], means[index], extremes[index])
            for index, name in enumerate(PHASES)
        }
        columns = {f"time_{name}": most for name, (_, _, most) in spread.items()}
        return columns | {"time_output": 0.0, "time_total": total, "memory_mb": memory}, spread
