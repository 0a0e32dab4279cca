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
from pwg.io.checksum import checksum_share
from pwg.io.files import drafting, publish, writing_together
from pwg.io.folder import CHECKPOINT
from pwg.io.hdf5 import declare, open_to_read, write_in_parallel
from pwg.io.packing import Arrays, Checkpoint
from pwg.parallel.collectives import failing_together, offset_of, reduce_all
from pwg.results.solution import Solution

FORMAT = 3
_ROOM_FOR_TIMES = 512
_SECONDS_BETWEEN_READS = (0.1, 0.5, 2.0)


def load(folder: str | os.PathLike[str], comm: MPI.Intracomm | None = None) -> Solution:
    """The last solution in an output folder. It needs no case, mesh file or PETSc. Collective."""
    return read_checkpoint(Path(folder), MPI.COMM_WORLD if comm is None else comm).step.solution


@contextmanager
def drafted_checkpoint(folder: Path, saved: Checkpoint) -> Iterator[Callable[[Checkpoint], None]]:
    """Write the arrays beside the old checkpoint, and give the function that replaces it.

    That function takes the same checkpoint again, with the time that all this took in its row.
    Both are collective.
    """
    comm, path = saved.step.solution.function.comm, folder / CHECKPOINT
    mesh, tables = packing.mesh_arrays(saved), packing.table_arrays(saved.step)
    checksums, places = _checksums(comm, mesh, tables)
    spread = {name: values for arrays in tables.values() for name, values in arrays.items()}
    header_size = len(packing.header_of(saved, checksums)) + _ROOM_FOR_TIMES
    header_offset = 0

    def lay_out(file: h5py.File) -> None:
        nonlocal header_offset
        file.attrs["format"] = FORMAT
        declare(file, "header", (8 + header_size,), np.uint8)
        header_offset = file["header"].id.get_offset()
        for name, values in mesh.items():
            file[name] = values
        for name, values in spread.items():
            declare(file, name, (places[name][1], *values.shape[1:]), values.dtype)

    def commit(timed: Checkpoint) -> None:
        with writing_together(path, comm):
            if comm.rank == 0:
                header = packing.header_of(timed, checksums).ljust(header_size)
                with draft.open("r+b") as raw:
                    raw.seek(header_offset)
                    raw.write(b"%08x" % zlib.crc32(header) + header)
                publish(draft, path)

    with drafting(path, comm) as draft:
        rows = [(name, places[name][0], values) for name, values in spread.items()]
        write_in_parallel(draft, path, comm, lay_out, rows)
        yield commit


def read_checkpoint(folder: Path, comm: MPI.Intracomm) -> Checkpoint:
    """Read and verify it, giving each rank an equal run of rows. Collective."""
    for pause in _SECONDS_BETWEEN_READS:
        with suppress(_ReadFailure):
            return _read(folder / CHECKPOINT, comm)
        time.sleep(pause)
    return _read(folder / CHECKPOINT, comm)


class _ReadFailure(PwgError):
    """The file system's, which says nothing against the file."""


def _read(path: Path, comm: MPI.Intracomm) -> Checkpoint:
    """Collective."""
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
    first_ranks = comm.bcast(header["checksums"])
    with failing_together(comm):
        if header["checksums"] != first_ranks:
            raise _ReadFailure(f"the ranks see different versions of {path}. Try again")
    checksums, _ = _checksums(comm, mesh, tables)
    with failing_together(comm), _reading(path):
        for name, expected in header["checksums"].items():
            if checksums[name] != expected:
                raise ValueError(f"{name} fails its checksum")
    return packing.unpack(header, mesh, tables, comm)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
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
    except (OSError, KeyError, ValueError, RuntimeError) as error:  # h5py raises all four
        cause = " ".join(str(error).strip("'\"").split())
        told = re.search(r"errno = (\d+)", cause)
        number = int(told[1]) if told else getattr(error, "errno", None)
        # A damaged address may lie beyond what a file can be.
        if number and number not in (errno.EINVAL, errno.EOVERFLOW):
            raise _ReadFailure(
                f"cannot read {path}: {os.strerror(number)}. The file may well be sound, so keep "
                "it, and try again"
            ) from None
        raise InputError(
            f"{path} is damaged: {cause}. Restore a copy, or use --force in place of --resume"
        ) from None


def _read_header(path: Path, file: h5py.File) -> Any:
    if (version := int(file.attrs["format"])) > FORMAT:
        raise InputError(
            f"{path} has format {version}, from a newer pwg; this one reads up to {FORMAT}"
        )
    stored = file["header"][()].tobytes()
    if stored[:8] != b"%08x" % zlib.crc32(stored[8:]):
        raise ValueError("its header fails its checksum")
    return json.loads(stored[8:])


def _own_rows(dataset: h5py.Dataset, comm: MPI.Intracomm) -> NDArray[Any]:
    start, stop = (len(dataset) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return dataset[start:stop]


def _checksums(
    comm: MPI.Intracomm, mesh: Arrays, tables: dict[str, Arrays]
) -> tuple[dict[str, int], dict[str, tuple[int, int]]]:
    """The CRC-32 of each whole array; this rank's first row in each, and the total. Collective."""
    shares, places = {}, {}
    for table, arrays in tables.items():
        count = len(arrays[f"{table}/addresses"])
        first, total = offset_of(comm, count), int(reduce_all(comm, count))
        for name, values in arrays.items():
            shares[name] = checksum_share(values, total - first - count)
            places[name] = (first, total)
    sums = np.array([*shares.values()], dtype=np.int64)
    comm.Allreduce(MPI.IN_PLACE, sums, MPI.BXOR)
    whole = {name: checksum_share(values) for name, values in mesh.items()}
    return whole | dict(zip(shares, sums.tolist(), strict=True)), places
