"""Parallel HDF5 output that a full disk cannot hang or crash.

HDF5 does not recover from a failed write of its metadata, least of all in parallel. So one rank
lays the file out, the ranks reserve its space, and only then do they open it together.
"""

import ctypes
import errno
import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike, NDArray

from pwg.io.files import sync, writing_together

Rows = tuple[str, int, NDArray[Any]]
"""A block of rows to write: the dataset's name, the index of the first row, and the values."""

_MPI_PATH_LIMIT = 200
"""The length in bytes from which a path is not passed to Open MPI as it is. Empirical."""
_BYTES_PER_WRITE = 1 << 30
"""The largest size of one write, since MPI's counts are 32-bit integers."""


def write_in_parallel(
    draft: Path,
    path: Path,
    comm: MPI.Intracomm,
    lay_out: Callable[[h5py.File], None],
    rows: Iterable[Rows],
) -> None:
    """Write the HDF5 file `draft`. Errors name `path`, which the draft is to replace.

    `lay_out` runs on the first rank and declares every dataset. `rows` is this rank's part of their
    content. Collective.
    """
    with writing_together(path, comm):
        if comm.rank == 0:
            _create(draft, lay_out)
    with writing_together(path, comm):
        _reserve_space(draft, comm)
    with _opened_together(draft, comm) as file, writing_together(path, comm):
        datasets: dict[str, h5py.Dataset] = {}
        for key, first, values in rows:
            if key not in datasets:
                datasets[key] = file[key]
            _write_rows(datasets[key], first, values)
    with writing_together(path, comm):
        sync(draft)


def declare(file: h5py.File, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Create a dataset with its place in the file fixed, and write nothing to it."""
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    file.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never")


def open_to_read(path: Path) -> h5py.File:
    """Open a finished file on this rank alone. It never changes, so it needs no lock."""
    return h5py.File(path, "r", locking=False)


def _write_rows(dataset: h5py.Dataset, first: int, values: NDArray[Any]) -> None:
    step = _BYTES_PER_WRITE // max(values[:1].nbytes, 1)
    for start in range(0, len(values), step):
        part = np.ascontiguousarray(values[start : start + step])
        dataset[first + start : first + start + len(part)] = part


class _DeferredErrorFile(io.FileIO):
    """A file that hides write errors from HDF5. The caller raises `failure` afterwards."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return 0


def _create(draft: Path, lay_out: Callable[[h5py.File], None]) -> None:
    """Create `draft` with its metadata, from this rank alone."""
    with _DeferredErrorFile(draft, "x+") as raw:
        # The 1.8 format is the oldest whose metadata carry checksums.
        with h5py.File(raw, "w", libver=("v108", "v108")) as file:
            lay_out(file)
        if raw.failure:
            raise raw.failure


def _reserve_space(draft: Path, comm: MPI.Intracomm) -> None:
    """Allocate disk space for this rank's part of `draft`, so that a full disk shows now."""
    if not draft.exists():
        message = f"rank {comm.rank} cannot see the folder; use a file system that all nodes share"
        raise OSError(errno.ENOENT, message)
    with draft.open("r+b") as raw:
        size = os.fstat(raw.fileno()).st_size
        start, stop = (size * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        # Where a file system cannot reserve, posix_fallocate would write to every block instead.
        fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
        extent = ctypes.c_int64(start), ctypes.c_int64(stop - start)
        if fallocate and stop > start and fallocate(raw.fileno(), 0, *extent):
            number = ctypes.get_errno()
            if number not in (errno.EOPNOTSUPP, errno.EINVAL, errno.ENOSYS, errno.EINTR):
                raise OSError(number, os.strerror(number))


@contextmanager
def _opened_together(draft: Path, comm: MPI.Intracomm) -> Iterator[h5py.File]:
    """Open `draft` for writing on all ranks. Collective."""
    # One process does without MPI-IO, whose side files need a launcher's session folder.
    driver = {"driver": "mpio", "comm": comm} if comm.size > 1 else {"locking": False}
    with _name_for_mpi(draft) as name, h5py.File(name, "r+", **driver) as file:
        yield file


@contextmanager
def _name_for_mpi(draft: Path) -> Iterator[str]:
    """Yield a name for `draft` that MPI-IO can handle, through /proc if need be.

    Open MPI overruns a buffer on a long path, and ROMIO takes a colon for a file system's prefix.
    """
    is_safe = len(bytes(draft)) < _MPI_PATH_LIMIT and ":" not in str(draft)
    if is_safe or not Path("/proc/self/fd").is_dir():
        yield str(draft)
        return
    folder = os.open(draft.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{draft.name}"
    finally:
        os.close(folder)
