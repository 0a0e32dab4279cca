"""Exit handling, so that a rank that leaves Python early does not hang the job.

MPI_Finalize would wait for ever for ranks that are waiting for this one. So the ranks first meet at
a barrier. A rank that has failed waits there for a limited time, and then aborts the job.
"""

import atexit
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import TracebackType
from typing import TYPE_CHECKING, NoReturn

from pwg.parallel.failures import abort, end_job, happens_within, started_world
from pwg.parallel.launcher import announced_launch

if TYPE_CHECKING:
    from mpi4py import MPI

_SECONDS_AFTER_A_FAILURE = 3.0
"""The time for which a failed rank waits for the others before it aborts the job. Empirical."""
_SECONDS_AFTER_A_RUN = 30.0
"""The time for which a rank waits if it exits with an orderly status after a run. Empirical."""
_ORDERLY_STATUSES = (3, 4)
"""The non-zero exit statuses of a run that did not fail: interrupted, and tolerance not met."""


@dataclass
class _ExitBarrier:
    """The barrier at which this rank waits for the others when Python exits."""

    status: int = 0
    """The exit status of this rank."""
    timeout: float = math.inf
    """The number of seconds to wait for the other ranks before aborting the job."""
    is_joined_by_all: bool = False
    """Whether all ranks have registered the barrier, and so reach it even without a failure."""
    has_run: bool = False
    """Whether an adaptive loop has ended, and none has begun since."""

    def schedule(self, status: int, timeout: float) -> None:
        """Register the barrier to run at exit, before all handlers registered so far."""
        self.status, self.timeout = status, timeout
        # Exit handlers run in reverse order, and this one must precede PETSc's collective one.
        atexit.unregister(self._wait_for_other_ranks)
        atexit.register(self._wait_for_other_ranks)

    def _wait_for_other_ranks(self) -> None:
        world = started_world()
        needs_barrier = self.is_joined_by_all or self.timeout < math.inf
        if world is None or world.size == 1 or not needs_barrier:
            return
        if not happens_within(self.timeout, world.Ibarrier().Test):
            who = f"rank {world.rank} of {world.size}"
            message = (
                f"pwg: error: {who} exited with status {self.status} before the others, "
                "so the job is aborted"
            )
            abort(world, message, self.status)

    def timeout_for(self, status: int) -> float:
        """Return the number of seconds for which a rank that exits with `status` should wait."""
        if not status:
            return math.inf
        if status in _ORDERLY_STATUSES and self.has_run:
            # After a loop on some of the ranks, the others may have hours of their own work left.
            return _SECONDS_AFTER_A_RUN if self.is_joined_by_all else math.inf
        return _SECONDS_AFTER_A_FAILURE


_barrier = _ExitBarrier()


def install() -> None:
    """In a parallel job, let an uncaught exception or a failing sys.exit() end all ranks.

    It does not start MPI, does nothing in a serial process, and may be called again.
    """
    world = started_world()
    parallel = announced_launch().size > 1 or (world is not None and world.size > 1)
    if parallel and sys.exit is not _exit:
        sys.excepthook = _end_job_on_exception
        sys.exit = _exit
        # mpi4py would warn on every rank of what check_launcher reports once.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")


@contextmanager
def adaptive_loop_guard(comm: "MPI.Intracomm") -> Iterator[None]:
    """Mark the block as an adaptive loop, in which other ranks depend on this one.

    All ranks of `comm` must enter it.
    """
    install()
    _barrier.schedule(0, math.inf)
    world = started_world()
    _barrier.is_joined_by_all |= world is not None and comm.size == world.size
    _barrier.has_run = False
    try:
        yield
    finally:
        _barrier.has_run = True


def _end_job_on_exception(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    _barrier.schedule(end_job(error), _SECONDS_AFTER_A_FAILURE)


class _Exit(SystemExit):
    """A SystemExit that schedules the exit barrier if nothing catches it.

    Python has no hook for an uncaught SystemExit. It does read `code`, though, and only then has
    that property no calling frame.
    """

    def __init__(self, code: str | int | None) -> None:
        super().__init__(code)
        self._status = (code or 0) if isinstance(code, int | None) else 1
        # Choose the timeout now: unwinding the stack ends any loop, which would look like a run.
        self._timeout = _barrier.timeout_for(self._status)

    @property
    def code(self) -> str | int | None:  # type: ignore[override]
        if sys._getframe().f_back is None:
            _barrier.schedule(self._status, self._timeout)
        return self.args[0]


def _exit(status: str | int | None = None, /) -> NoReturn:
    """Stand in for sys.exit in a parallel job."""
    raise _Exit(status)
