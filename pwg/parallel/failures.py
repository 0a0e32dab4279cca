"""Ending the whole job, with one message, when any rank fails.

A rank that fails alone cannot use a collective call, since the others may be waiting in another. So
it announces its failure to each rank. The lowest rank that announces one prints its message and
aborts the job.
"""

import os
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, NoReturn

from pwg.errors import InputError, PwgError
from pwg.parallel.launcher import announced_launch

if TYPE_CHECKING:
    from mpi4py import MPI

_ANNOUNCEMENT_TAG = 32749
"""The MPI tag of the empty message by which a rank announces its failure."""
_SECONDS_TO_HEAR_OTHERS = 0.3
"""The time for which a failed rank listens for announcements from lower ranks. Empirical."""
_SECONDS_TO_AWAIT_KILL = 5.0
"""The time for which a rank waits to be killed while another reports the failure. Empirical."""
_PETSC_OUT_OF_MEMORY = 55
"""The error code PETSC_ERR_MEM."""


def end_job(error: BaseException, *, may_start_mpi: bool = True) -> int:
    """Print one message for the whole job and return the exit status.

    If other ranks may be waiting for this one, abort them all instead of returning.
    """
    status = _exit_status(error)
    launch = announced_launch()
    world = started_world()
    if may_start_mpi and launch.size > 1 and "mpi4py.MPI" not in sys.modules:
        with suppress(Exception):
            from mpi4py import MPI

            world = MPI.COMM_WORLD
    if world is None or world.size == 1:
        if launch.rank > 0 and not os.environ.get("PWG_INDEPENDENT"):
            # These processes cannot communicate. The first reports the error and exits, and most
            # launchers then kill the rest.
            time.sleep(_SECONDS_TO_AWAIT_KILL)
            if isinstance(error, InputError):  # The first process had the same input.
                return status
        _print_error(_message(error, ""))
        return status

    from pwg.parallel.collectives import is_raised_on_all

    if not is_raised_on_all(error):
        place = "" if isinstance(error, InputError) else f" on rank {world.rank} of {world.size}"
        abort(world, _message(error, place), status)
    if world.rank == 0:
        _print_error(_message(error, ""))
    return status


def _exit_status(error: BaseException) -> int:
    if isinstance(error, PwgError):
        return error.exit_status
    return 130 if isinstance(error, KeyboardInterrupt) else 1


def _message(error: BaseException, place: str) -> str:
    """Return the text to print for `error`. `place` is empty, or like " on rank 1 of 4"."""
    if isinstance(error, PwgError):
        return f"pwg: error{place}: {error}"
    if isinstance(error, KeyboardInterrupt):
        return f"pwg: interrupted{place}"
    if isinstance(error, MemoryError) or getattr(error, "ierr", 0) == _PETSC_OUT_OF_MEMORY:
        return (
            f"pwg: error{place}: out of memory. Use more nodes, or set adapt.max_dofs; "
            "a run with an output folder can resume from its last level."
        )
    return f"pwg: error{place}:\n{''.join(traceback.format_exception(error)).rstrip()}"


def _print_error(message: str) -> None:
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    with suppress(OSError, ValueError):
        sys.stderr.write(message + "\n")
        sys.stderr.flush()


def started_world() -> "MPI.Intracomm | None":
    """Return COMM_WORLD if MPI is running, and otherwise None. This does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def happens_within(seconds: float, happened: Callable[[], bool]) -> bool:
    """Poll `happened` for up to `seconds`, and return whether it became true."""
    end = time.monotonic() + seconds
    while not happened():
        if time.monotonic() > end:
            return False
        time.sleep(0.005)
    return True


def abort(world: "MPI.Intracomm", message: str, status: int) -> NoReturn:
    """Print `message` and abort the job. If several ranks call this, only one normally prints."""
    try:
        if not _is_elected_to_report(world):
            time.sleep(_SECONDS_TO_AWAIT_KILL)
    finally:
        _print_error(message)
        world.Abort(status)


def _is_elected_to_report(world: "MPI.Intracomm") -> bool:
    """Announce this rank's failure, unless another did first. Return whether it is to print."""
    # Low ranks go first, so that when thousands fail at once only a few write to all the others.
    if happens_within(world.rank / world.size, lambda: world.Iprobe(tag=_ANNOUNCEMENT_TAG)):
        return False
    for rank in range(world.size):
        if rank != world.rank:
            world.Isend(b"", rank, _ANNOUNCEMENT_TAG).Free()
    return not happens_within(
        _SECONDS_TO_HEAR_OTHERS,
        lambda: any(world.Iprobe(rank, _ANNOUNCEMENT_TAG) for rank in range(world.rank)),
    )
