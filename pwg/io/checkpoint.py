"""checkpoint.h5: the last level, the history and the base mesh, for any number of ranks."""

import errno
import json
import os
import re
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.errors import InputError, PwgError
from pwg.io import packing
from pwg.io.checksum import partial_checksum
from pwg.io.files import drafting, publish, writing_together
from pwg.io.folder import CHECKPOINT
from pwg.io.hdf5 import declare, open_to_read, write_in_parallel
from pwg.io.packing import Arrays, Checkpoint
from pwg.parallel.collectives import failing_together, offset_of, reduce_all
from pwg.results.solution import Solution

FORMAT = 4
"""The version of the format that is written. All earlier versions can still be read."""
_HEADER_PADDING = 512
"""The spare bytes in the header, for the output times that are added after the file is laid out."""
_RETRY_DELAYS = (0.1, 0.5, 2.0)
"""The seconds to wait before each new attempt at a read that the file system failed. Empirical."""


def load(folder: str | os.PathLike[str], comm: MPI.Intracomm | None = None) -> Solution:
    """Return the last solution in an output folder.

    This needs no case, mesh file or PETSc. Collective.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    return read_checkpoint(Path(folder), comm).step.solution


@contextmanager
def drafted_checkpoint(folder: Path, saved: Checkpoint) -> Iterator[Callable[[Checkpoint], None]]:
    """Write a draft of the checkpoint, and yield a function that puts it in place of the old one.

    That function takes the same checkpoint again, with the output time added to its last row, and
    writes the header. Both are collective.
    """
    comm = saved.step.solution.function.comm
    path = folder / CHECKPOINT
    mesh = packing.mesh_arrays(saved)
    tables = packing.table_arrays(saved.step)
    checksums, row_ranges = _checksums(comm, mesh, tables)
    distributed = {name: values for arrays in tables.values() for name, values in arrays.items()}
    header_size = len(packing.header_of(saved, checksums)) + _HEADER_PADDING
    header_offset = 0

    def lay_out(file: h5py.File) -> None:
        nonlocal header_offset
        file.attrs["format"] = FORMAT
        # The header begins with its own CRC-32, as 8 hexadecimal digits.
        declare(file, "header", (8 + header_size,), np.uint8)
        header_offset = file["header"].id.get_offset()
        for name, values in mesh.items():
            file[name] = values
        for name, values in distributed.items():
            declare(file, name, (row_ranges[name][1], *values.shape[1:]), values.dtype)

    def commit(timed: Checkpoint) -> None:
        with writing_together(path, comm):
            if comm.rank == 0:
                header = packing.header_of(timed, checksums).ljust(header_size)
                with draft.open("r+b") as raw:
                    raw.seek(header_offset)
                    raw.write(b"%08x" % zlib.crc32(header) + header)
                publish(draft, path)

    with drafting(path, comm) as draft:
        rows = [(name, row_ranges[name][0], values) for name, values in distributed.items()]
        write_in_parallel(draft, path, comm, lay_out, rows)
        yield commit


def read_checkpoint(folder: Path, comm: MPI.Intracomm) -> Checkpoint:
    """Read and verify a folder's checkpoint, dividing its cells evenly among the ranks.

    A read that fails because of the file system is retried. Collective.
    """
    for pause in _RETRY_DELAYS:
        with suppress(_ReadFailure):
            return _read(folder / CHECKPOINT, comm)
        time.sleep(pause)
    return _read(folder / CHECKPOINT, comm)


class _ReadFailure(PwgError):
    """A read that failed because of the file system. The file itself may be intact."""


def _read(path: Path, comm: MPI.Intracomm) -> Checkpoint:
    """Make one attempt to read and verify the checkpoint. Collective."""
    with failing_together(comm), _reading(path), open_to_read(path) as file:
        header = _read_header(path, file)
        mesh = {
            f"{group}/{name}": file[group][name][()]
            for group in packing.MESHES
            for name in file[group]
        }
        tables = {
            table: {f"{table}/{name}": _own_rows(file[table][name], comm) for name in names}
            for table, names in packing.TABLES.items()
            if f"{table}/addresses" in header["checksums"]
        }
    checksums_on_first_rank = comm.bcast(header["checksums"])
    with failing_together(comm):
        if header["checksums"] != checksums_on_first_rank:
            raise _ReadFailure(
                f"the ranks see different versions of {path}; a run may be replacing it. Try again"
            )
    checksums, _ = _checksums(comm, mesh, tables)
    with failing_together(comm), _reading(path):
        for name, expected in header["checksums"].items():
            if checksums[name] != expected:
                raise ValueError(f"{name} fails its checksum")
    return packing.unpack(header, mesh, tables, comm)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Turn an error in the block into a _ReadFailure, or an InputError if the file is at fault."""
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, NotADirectoryError):
        if not path.parent.is_dir():
            raise InputError(f"{path.parent} is not a folder; name a run's output folder") from None
        raise InputError(f"{path.parent} holds no {path.name}: no level has ended there") from None
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied") from None
    except (OSError, KeyError, ValueError, RuntimeError) as error:  # h5py raises all four.
        cause = " ".join(str(error).strip("'\"").split())
        errno_match = re.search(r"errno = (\d+)", cause)
        number = int(errno_match[1]) if errno_match else getattr(error, "errno", None)
        # These two errors are signs of damage: a corrupt offset may exceed any file's size.
        if number and number not in (errno.EINVAL, errno.EOVERFLOW):
            raise _ReadFailure(
                f"cannot read {path}: {os.strerror(number)}. The file system failed, and the file "
                "may be intact, so keep it and try again"
            ) from None
        raise InputError(
            f"{path} is damaged: {cause}. Restore a copy, or use --force in place of --resume"
        ) from None


def _read_header(path: Path, file: h5py.File) -> Any:
    """Check the file's format version and the header's checksum, and return the parsed header."""
    if (version := int(file.attrs["format"])) > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer pwg; this one reads up to {FORMAT}. "
            "Upgrade pwg to read it"
        )
    stored = file["header"][()].tobytes()
    if stored[:8] != b"%08x" % zlib.crc32(stored[8:]):
        raise ValueError("its header fails its checksum")
    return json.loads(stored[8:])


def _own_rows(dataset: h5py.Dataset, comm: MPI.Intracomm) -> NDArray[Any]:
    """Read this rank's contiguous block of the rows of `dataset`."""
    start, stop = (len(dataset) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return dataset[start:stop]


def _checksums(
    comm: MPI.Intracomm, mesh: Arrays, tables: dict[str, Arrays]
) -> tuple[dict[str, int], dict[str, tuple[int, int]]]:
    """Return the CRC-32 of every array, and the row range of every distributed one.

    A row range is this rank's first row, and the number of rows on all ranks together. Collective.
    """
    partial, row_ranges = {}, {}
    for table, arrays in tables.items():
        count = len(arrays[f"{table}/addresses"])
        first, total = offset_of(comm, count), int(reduce_all(comm, count))
        for name, values in arrays.items():
            partial[name] = partial_checksum(values, total - first - count)
            row_ranges[name] = (first, total)
    sums = np.array([*partial.values()], dtype=np.int64)
    comm.Allreduce(MPI.IN_PLACE, sums, MPI.BXOR)
    whole = {name: partial_checksum(values) for name, values in mesh.items()}
    return whole | dict(zip(partial, sums.tolist(), strict=True)), row_ranges
