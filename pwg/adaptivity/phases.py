"""The phases of a level: their clocks, and their stages in PETSc's log."""

import resource
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.monitor import Monitor
from pwg.parallel.collectives import reduce_all

PHASES = ("mesh", "assemble", "solve", "estimate", "error", "mark")
"""The timed phases of a level, in their order."""
STAGES = {name: PETSc.Log.Stage(name) for name in (*PHASES, "output")}
"""The stages of PETSc's log. They are registered on import, so all ranks have them in one order."""


def spreads(comm: MPI.Intracomm, values: Sequence[float]) -> list[tuple[float, float, float]]:
    """Return the minimum, mean and maximum of each value over the ranks. Collective."""
    negated_least, most = reduce_all(comm, np.outer([-1, 1], values), MPI.MAX)
    means = reduce_all(comm, values) / comm.size
    return list(zip((-negated_least).tolist(), means.tolist(), most.tolist(), strict=True))


class Clock:
    """A timer for the phases of each level. `interrupt` may raise, on all ranks, before a phase."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        level: int,
        monitor: Monitor,
        interrupt: Callable[[], None] | None = None,
    ) -> None:
        self.level, self._comm, self._monitor, self._interrupt = level, comm, monitor, interrupt
        self._seconds = dict.fromkeys(PHASES, 0.0)

    @contextmanager
    def phase(self, name: str, quietly: bool = False) -> Iterator[None]:
        """Time a block as part of the phase `name`. Collective.

        Unless `quietly`, first allow an interruption and announce the phase to the monitor.
        """
        if not quietly:
            # By the last two phases the level is nearly done, so it is finished.
            if self._interrupt and name not in ("mark", "error"):
                self._interrupt()
            self._monitor.phase(self.level, name)
        start = time.perf_counter()
        with STAGES[name]:
            yield
        self._seconds[name] += time.perf_counter() - start

    def end_level(self) -> tuple[dict[str, float], dict[str, tuple[float, float, float]]]:
        """Close this level's timings, and start those of the next. Collective.

        Return the history's columns of time and memory, and each phase's `spreads` over the ranks.
        """
        seconds = list(self._seconds.values())
        self.level += 1
        self._seconds = dict.fromkeys(PHASES, 0.0)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        *phases, total, memory = spreads(self._comm, [*seconds, sum(seconds), megabytes])
        columns = {f"time_{name}": most for name, (_, _, most) in zip(PHASES, phases)}
        columns |= {"time_output": 0.0, "time_total": total[2], "memory_mb": memory[2]}
        return columns, dict(zip(PHASES, phases))
