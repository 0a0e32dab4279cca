"""Printing and failing once for the whole job, on any number of ranks."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext, suppress

import pwg
from pwg.parallel.launcher import announced_launch


def on_every_rank() -> AbstractContextManager[None]:
    """Return a context in which a failure on any rank is raised on all of them. Collective.

    The block must not communicate. A process with no launcher does not start MPI for this.
    """
    if announced_launch().size == 1 and "mpi4py.MPI" not in sys.modules:
        return nullcontext()
    from mpi4py import MPI

    from pwg.parallel.collectives import failing_together

    return failing_together(MPI.COMM_WORLD)


def is_first_rank() -> bool:
    """Return whether this process is the one that prints and writes. This does not start MPI."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi and mpi.COMM_WORLD.size > 1:
        return bool(mpi.COMM_WORLD.rank == 0)
    return announced_launch().rank == 0 or bool(os.environ.get("PWG_INDEPENDENT"))


def say(text: str) -> None:
    """Print a command's result on the first rank."""
    if not is_first_rank():
        return
    try:
        print(text, flush=True)
    except BrokenPipeError:  # A reader such as `head` has closed the pipe.
        pass
    except OSError as error:
        raise pwg.PwgError(f"cannot write to standard output: {error.strerror}") from None


def warn(text: str) -> None:
    """Print a warning to standard error, on the first rank."""
    if is_first_rank():
        with suppress(OSError):
            print(f"pwg: warning: {text}", file=sys.stderr, flush=True)
