"""Who may write to an output folder: one run at a time, and none over results unasked."""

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
from pwg.io.files import DRAFTS
from pwg.io.folder import CHECKPOINT, SUMMARY, Folder
from pwg.parallel.collectives import failing_together

_LOCK = ".pwg.lock"
_SECONDS_TO_DIE = 2.0  # a killed run holds its lock until its memory is freed


@contextmanager
def claimed(folder: Folder, comm: MPI.Intracomm, *, resume: bool, force: bool) -> Iterator[bool]:
    """Make the folder and hold it for this run. Gives whether there is a run to resume.

    No result is touched yet. Collective.
    """
    with ExitStack() as held:
        resumes = False
        with failing_together(comm):
            if comm.rank == 0:
                resumes = CHECKPOINT in _prepare(folder.path, held) and resume
                _protect(folder, resume=resume, may_write=resumes or force)
        yield comm.bcast(resumes)


def _prepare(path: Path, held: ExitStack) -> list[str]:
    """The names in the folder. To ask for one file would take a passing error for its absence."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        held.enter_context(_locked(path))
        for draft in path.glob(DRAFTS):
            draft.unlink(missing_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as trial:
            trial.write(b"\n")
        return os.listdir(path)
    except FileExistsError:
        raise InputError(f"the output folder {path} exists and is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write to the output folder {path}: {error.strerror}") from None


def _protect(folder: Folder, *, resume: bool, may_write: bool) -> None:
    results = folder.results()
    for file in results:
        if folder.is_input(file) or file.is_dir():
            raise InputError(f"{file} is in the way of the output; choose another output folder")
    if may_write or not results:
        return
    if not resume:
        names = ", ".join(file.name for file in results[-2:])
        raise InputError(
            f"{folder.path} already holds results ({names}). "
            "Use --resume to go on, --force to replace them, or --out for another folder"
        )
    # All else follows the first checkpoint, so no kill leaves it without one.
    if results != [folder.path / SUMMARY]:
        raise InputError(
            f"{folder.path} holds results but no {CHECKPOINT} to resume from. "
            "Use --force to replace them, or --out for another folder"
        )


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so it is never stale."""
    path = folder / _LOCK
    while True:
        with path.open("a+b", buffering=0) as lock:
            _take(lock, folder)
            if not os.fstat(lock.fileno()).st_nlink:
                continue  # its last holder removed it just as we opened it
            try:
                lock.truncate(0)
                lock.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _take(lock: IO[bytes], folder: Path) -> None:
    give_up = time.monotonic() + _SECONDS_TO_DIE
    while _is_held_by_another(lock):
        if time.monotonic() > give_up:
            lock.seek(0)
            holder = lock.read().decode(errors="replace") or "just started"
            raise InputError(
                f"{folder} is in use by another run ({holder}); "
                "wait, or choose another output folder"
            )
        time.sleep(0.02)


def _is_held_by_another(lock: IO[bytes]) -> bool:
    """If it is not, this process holds it from now on."""
    # Earlier releases hold a flock, which on GPFS keeps out only the runs of the same node. On NFS
    # it is a record lock, which would be in the way of our own.
    if _is_refused(lambda: fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)):
        return True
    _is_refused(lambda: fcntl.flock(lock, fcntl.LOCK_UN))
    return _is_refused(lambda: _lock_records(lock))


def _lock_records(lock: IO[bytes]) -> None:
    """The lock of an open file also keeps out this process's other runs, but not all have it."""
    try:
        whole_file = struct.pack("hhqqi4x", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
        fcntl.fcntl(lock, fcntl.F_OFD_SETLK, whole_file)
    except (AttributeError, OSError) as error:
        if getattr(error, "errno", errno.EINVAL) != errno.EINVAL:
            raise
        fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _is_refused(take: Callable[[], None]) -> bool:
    try:
        take()
    except (BlockingIOError, PermissionError):
        return True
    except OSError as error:
        # Some cluster file systems are mounted without locks. That must not bar every run.
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
    return False
