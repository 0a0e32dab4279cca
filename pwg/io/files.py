"""Atomic writes: a file is written as a hidden draft, and renamed once it is complete."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from pwg.errors import PwgError
from pwg.parallel.collectives import failing_together

DRAFT_PATTERN = ".pwg-????????????.part*"
"""The glob pattern for the drafts that a killed run leaves, and MPI-IO's side files for them."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system as a failure to write `path`."""
    try:
        yield
    except OSError as error:
        message = f"cannot write {path}: {error.strerror or error}"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            message += ". What was saved before is intact: make room, then use --resume"
        raise PwgError(message) from None


def write_bytes(path: Path, content: bytes) -> None:
    """Replace `path` atomically, from this rank alone."""
    draft = _draft_beside(path)
    try:
        with writing(path):
            draft.write_bytes(content)
            publish(draft, path)
    finally:
        _discard(draft)


@contextmanager
def drafting(path: Path, comm: MPI.Intracomm) -> Iterator[Path]:
    """Yield the path of a draft beside `path`, the same on all ranks.

    The draft is removed after the block, unless it has been published. Collective.
    """
    draft = comm.bcast(_draft_beside(path))
    try:
        yield draft
    finally:
        if comm.rank == 0:
            _discard(draft)


@contextmanager
def writing_together(path: Path, comm: MPI.Intracomm) -> Iterator[None]:
    """Report a file system error on any rank as a failure to write `path` on all. Collective."""
    with failing_together(comm), writing(path):
        yield


def publish(draft: Path, path: Path) -> None:
    """Rename a finished draft to `path`, and sync both it and its folder to the disk."""
    sync(draft)
    os.replace(draft, path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        sync(path.parent)


def sync(path: Path) -> None:
    """Wait until what this host wrote to `path` is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _draft_beside(path: Path) -> Path:
    # Open MPI names a semaphore after the file. With a fixed name, all the runs on a host would
    # share it, and one that was killed while holding it would block the rest for ever.
    return path.with_name(f".pwg-{secrets.token_hex(6)}.part")


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()
