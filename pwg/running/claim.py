"""Locking an output folder for one run, and protecting the results that it already holds."""

import errno
import fcntl
import os
import socket
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from mpi4py import MPI

from pwg.errors import InputError
from pwg.io.files import DRAFT_PATTERN
from pwg.io.folder import CHECKPOINT, SUMMARY, Folder
from pwg.parallel.collectives import failing_together

_LOCK_FILE = ".pwg.lock"
_SECONDS_TO_AWAIT_LOCK = 2.0
"""The time to wait for the lock, which a killed run holds until its memory is freed. Empirical."""


@contextmanager
def claimed(folder: Folder, comm: MPI.Intracomm, *, resume: bool, force: bool) -> Iterator[bool]:
    """Create the folder and lock it for this run. Yield whether there is a checkpoint to resume.

    No result is changed yet. Collective.
    """
    with ExitStack() as held:
        resumes = False
        with failing_together(comm):
            if comm.rank == 0:
                resumes = CHECKPOINT in _prepare(folder.path, held) and resume
                _protect_results(folder, resume=resume, may_write=resumes or force)
        yield comm.bcast(resumes)


def _prepare(path: Path, held: ExitStack) -> list[str]:
    """Create and lock the folder, remove old drafts, test a write, and return its files' names.

    The caller looks for the checkpoint in that list, since a test for one file could mistake a
    transient error for its absence.
    """
    try:
        path.mkdir(parents=True, exist_ok=True)
        held.enter_context(_locked(path))
        for draft in path.glob(DRAFT_PATTERN):
            draft.unlink(missing_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as trial:
            trial.write(b"\n")
        return os.listdir(path)
    except FileExistsError:
        raise InputError(f"the output folder {path} exists and is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write to the output folder {path}: {error.strerror}") from None


def _protect_results(folder: Folder, *, resume: bool, may_write: bool) -> None:
    """Raise an InputError if the run would overwrite an input, or results without permission."""
    results = folder.results()
    for file in results:
        if folder.is_input(file) or file.is_dir():
            raise InputError(
                f"{file} is an input or a folder, and the output would overwrite it; "
                "choose another output folder"
            )
    if may_write or not results:
        return
    if not resume:
        names = ", ".join(file.name for file in results[-2:])
        raise InputError(
            f"{folder.path} already holds results ({names}). "
            "Use --resume to go on, --force to replace them, or --out for another folder"
        )
    # Only a summary can precede the first checkpoint. With any other result, one has been lost.
    if results != [folder.path / SUMMARY]:
        raise InputError(
            f"{folder.path} holds results but no {CHECKPOINT} to resume from. "
            "Use --force to replace them, or --out for another folder"
        )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock file. The lock ends with its process, so it is never stale."""
    path = folder / _LOCK_FILE
    while True:
        with path.open("a+b", buffering=0) as lock:
            _acquire(lock, folder)
            if not os.fstat(lock.fileno()).st_nlink:
                continue  # The last holder removed the file just after it was opened here.
            try:
                lock.truncate(0)
                lock.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _acquire(lock: IO[bytes], folder: Path) -> None:
    """Take the lock. If another run keeps holding it, raise an InputError that names that run."""
    deadline = time.monotonic() + _SECONDS_TO_AWAIT_LOCK
    while not _try_lock(lock):
        if time.monotonic() > deadline:
            lock.seek(0)
            holder = lock.read().decode(errors="replace") or "just started"
            raise InputError(
                f"{folder} is in use by another run ({holder}); "
                "wait, or choose another output folder"
            )
        time.sleep(0.02)


def _try_lock(lock: IO[bytes]) -> bool:
    """Take the lock without waiting, and return False if another run holds it."""
    # Earlier releases hold a flock, so test for one. Do not keep it: on GPFS it excludes only runs
    # on the same node, and on NFS it becomes a record lock that would conflict with ours.
    if _is_refused(lambda: fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)):
        return False
    _is_refused(lambda: fcntl.flock(lock, fcntl.LOCK_UN))
    return not _is_refused(lambda: _take_record_lock(lock))


def _take_record_lock(lock: IO[bytes]) -> None:
    """Take a POSIX record lock on the whole file, or raise an OSError.

    An open file description lock is preferred, since it also excludes other runs in this process.
    Not every system has those.
    """
    try:
        # This is a struct flock: type, whence, start, length (0 means to the end) and pid.
        whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
        fcntl.fcntl(lock, fcntl.F_OFD_SETLK, whole_file)
    except (AttributeError, OSError) as error:
        if getattr(error, "errno", errno.EINVAL) != errno.EINVAL:
            raise
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_refused(take: Callable[[], None]) -> bool:
    """Call the locking function `take`, and return whether another holder's lock prevented it."""
    try:
        take()
    except (BlockingIOError, PermissionError):
        return True
    except OSError as error:
        # Some cluster file systems are mounted without locks. That must not bar every run.
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
    return False
