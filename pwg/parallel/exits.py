"""Keeps a rank that leaves Python from leaving the others waiting.

MPI_Finalize would wait for ever for ranks that are waiting for this one. So the ranks first meet at
a barrier, and one that has failed waits there only so long.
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

_SECONDS_AFTER_A_FAILURE, _SECONDS_AFTER_A_RUN = 3.0, 30.0
_STATUSES_OF_A_RUN = (3, 4)  # interrupted, tolerance not met


@dataclass
class _Departure:
    """How this rank leaves."""

    status: int = 0
    patience: float = math.inf
    """Seconds to wait for the others."""
    is_expected: bool = False
    """Whether all ranks know of the barrier, and so come to it even if they have not failed."""
    has_run: bool = False
    """Whether a loop has ended, and none has begun since."""

    def plan(self, status: int, patience: float) -> None:
        self.status, self.patience = status, patience
        # The last to register goes first, and PETSc's own exit is collective.
        atexit.unregister(self._meet_the_others)
        atexit.register(self._meet_the_others)

    def _meet_the_others(self) -> None:
        world = started_world()
        if world is None or world.size == 1 or not (self.is_expected or self.patience < math.inf):
            return
        if not happens_within(self.patience, world.Ibarrier().Test):
            who = f"rank {world.rank} of {world.size}"
            message = f"pwg: error: {who} exited with status {self.status} before the others"
            abort(world, message, self.status)

    def patience_with(self, status: int) -> float:
        if not status:
            return math.inf
        if status in _STATUSES_OF_A_RUN and self.has_run:
            # After a loop on some of the ranks, the others may have hours of their own work left.
            return _SECONDS_AFTER_A_RUN if self.is_expected else math.inf
        return _SECONDS_AFTER_A_FAILURE


_departure = _Departure()


def install() -> None:
    """In a parallel job, let an uncaught exception or a failing sys.exit() end all ranks.

    It does not start MPI, does nothing in a serial process, and may be called again.
    """
    world = started_world()
    parallel = announced_launch().size > 1 or (world is not None and world.size > 1)
    if parallel and sys.exit is not _exit:
        sys.excepthook = _end_job_on_exception
        sys.exit = _exit
        # mpi4py would say on every rank what check_launcher says once.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")


@contextmanager
def looping(comm: "MPI.Intracomm") -> Iterator[None]:
    """Within it, other ranks depend on this one. All ranks of `comm` must enter."""
    install()
    _departure.plan(0, math.inf)
    world = started_world()
    _departure.is_expected |= world is not None and comm.size == world.size
    _departure.has_run = False
    try:
        yield
    finally:
        _departure.has_run = True


def _end_job_on_exception(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    _departure.plan(end_job(error), _SECONDS_AFTER_A_FAILURE)


class _Exit(SystemExit):
    """Python has no hook for an uncaught SystemExit, but it reads `code` with no caller left."""

    def __init__(self, code: str | int | None) -> None:
        super().__init__(code)
        self._status = code or 0 if isinstance(code, int | None) else 1
        # By the time that it is uncaught, it has itself ended any loop.
        self._patience = _departure.patience_with(self._status)

    @property
    def code(self) -> str | int | None:  # type: ignore[override]
        if sys._getframe().f_back is None:
            _departure.plan(self._status, self._patience)
        return self.args[0]


def _exit(status: str | int | None = None, /) -> NoReturn:
    raise _Exit(status)
