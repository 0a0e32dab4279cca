"""Counts this rank's MPI calls, whichever library makes them."""

import ctypes
import fcntl
import hashlib
import os
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

COUNTS = ("collectives", "wide_collectives", "messages", "message_bytes")
"""Wide collectives, such as Allgather, have data for each rank. Messages are point to point."""

_SOURCE = Path(__file__).with_suffix(".c")


class Traffic:
    """Loads traffic.c, which it compiles into `folder` once. It must precede MPI."""

    def __init__(self, folder: Path) -> None:
        if "mpi4py.MPI" in sys.modules:
            raise RuntimeError("MPI is loaded already, so its calls can no longer be counted")
        importer = ctypes.CDLL(str(_compiled(folder.absolute())), ctypes.RTLD_GLOBAL)
        self._counts = (ctypes.c_longlong * len(COUNTS)).in_dll(importer, "pwg_traffic")

    def read(self) -> list[int]:
        """COUNTS so far."""
        return list(self._counts)


def _compiled(folder: Path) -> Path:
    compiler = os.environ.get("MPICC", "mpicc")
    # Another environment may hold another MPI.
    key = hashlib.sha256(_SOURCE.read_bytes() + f"{compiler} {sys.prefix}".encode()).hexdigest()
    importer = folder / f".traffic-{key[:12]}.so"
    if importer.exists():
        return importer
    # The ranks cannot talk yet. Where the file system has no locks, they all do the same work.
    with (folder / ".traffic.lock").open("w") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not importer.exists():
            draft = importer.with_suffix(f".{uuid.uuid4().hex}")
            subprocess.run([compiler, "-O2", "-shared", "-fPIC", _SOURCE, "-o", draft], check=True)
            draft.replace(importer)
    return importer
