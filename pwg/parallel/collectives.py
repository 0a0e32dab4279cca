"""Collective operations on arrays, and errors that are raised on all ranks together."""

import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike, NDArray

from pwg.arrays import Floats, Integers
from pwg.errors import PwgError

Owned = TypeVar("Owned")
_RANKS_RAISING = "_raised_on_every_rank"
"""The name of the attribute in which an exception records how many ranks raise it."""


def reduce_all(comm: MPI.Intracomm, values: ArrayLike, operation: MPI.Op = MPI.SUM) -> Floats:
    """Reduce `values` entry by entry over the ranks. Collective."""
    result = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, operation)
    return result


def offset_of(comm: MPI.Intracomm, count: int) -> int:
    """Return this rank's first global index: the sum of `count` over lower ranks. Collective."""
    return int(comm.exscan(int(count)) or 0)


def repartition_rows(comm: MPI.Intracomm, rows: NDArray[Any], count: int) -> NDArray[Any]:
    """Repartition a distributed array in order, giving this rank `count` rows. Collective."""
    if comm.size == 1:
        return rows
    counts = np.empty((comm.size, 2), dtype=np.int64)
    comm.Allgather(np.array([len(rows), count], dtype=np.int64), counts)
    held, wanted = np.vstack([[0, 0], counts.cumsum(axis=0)]).T
    # Two ranks exchange the overlap of the range that one holds and the range that the other wants.
    mine = slice(comm.rank, comm.rank + 2)
    sent = np.diff(wanted.clip(*held[mine]))
    received = np.diff(held.clip(*wanted[mine]))
    return _all_to_all(comm, rows, sent, received)


def exchange_rows(
    comm: MPI.Intracomm, counts: Integers, *arrays: NDArray[Any]
) -> list[NDArray[Any]]:
    """Send the next `counts[r]` rows of each array to rank r. Return what arrives. Collective."""
    sent, received = counts.astype(np.int64), np.empty(comm.size, np.int64)
    comm.Alltoall(sent, received)
    return [_all_to_all(comm, rows, sent, received) for rows in arrays]


def _all_to_all(
    comm: MPI.Intracomm, rows: NDArray[Any], sent: Integers, received: Integers
) -> NDArray[Any]:
    """Send `sent[r]` rows to each rank r, and return the `received[r]` from each. Collective."""
    result = np.empty((received.sum(), *rows.shape[1:]), dtype=rows.dtype)
    row_type = MPI.BYTE.Create_contiguous(rows.itemsize * int(np.prod(rows.shape[1:]))).Commit()
    comm.Alltoallv([np.ascontiguousarray(rows), sent, row_type], [result, received, row_type])
    row_type.Free()
    return result


@contextmanager
def failing_together(comm: MPI.Intracomm) -> Iterator[None]:
    """If the block fails on any rank, raise the lowest such rank's error on all of them.

    The block itself must not communicate. Collective.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    first = int(reduce_all(comm, comm.size if failure is None else comm.rank, MPI.MIN))
    if first == comm.size:
        return
    original = failure if comm.rank == first else None
    copy = comm.bcast(_picklable_copy(original) if original else None, root=first)
    raise raised_on_all(comm, original or copy)


def raised_on_all(comm: MPI.Intracomm, error: Exception) -> Exception:
    """Mark `error` as raised by every rank of `comm`, and return it.

    No rank is then left waiting, so the job can clean up and need not abort.
    """
    setattr(error, _RANKS_RAISING, comm.size)
    return error


@contextmanager
def owning(comm: MPI.Intracomm) -> Iterator[Callable[[Owned], Owned]]:
    """Yield a function that registers a PETSc object, to be destroyed after the block. Collective.

    Destruction may communicate, so it is skipped after an error that only some ranks raise.
    """
    owned: list[Any] = []

    def own(item: Owned) -> Owned:
        owned.append(item)
        return item

    try:
        yield own
    except Exception as error:
        if getattr(error, _RANKS_RAISING, 1) < comm.size:
            owned.clear()
        raise
    finally:
        for item in reversed(owned):
            item.destroy()


def is_raised_on_all(error: BaseException) -> bool:
    """Return whether `error` is marked as raised by every process of the job."""
    return getattr(error, _RANKS_RAISING, 1) == MPI.COMM_WORLD.size


def _picklable_copy(error: Exception) -> Exception:
    """Return a copy of `error` for other ranks, with its traceback unless it is a PwgError."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, PwgError):
        copy.add_note("On the rank that failed:\n" + "".join(traceback.format_exception(error)))
    return copy
