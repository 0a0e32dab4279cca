"""The table that a run prints."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from pwg.monitor import Monitor
from pwg.results.step import Record

# A Record's field, its heading, its width and its format. Together they fit 80 columns.
_COLUMNS = (
    ("level", "level", 5, "d"),
    ("cells", "cells", 11, ",d"),
    ("dofs", "dofs", 13, ",d"),
    ("estimator", "estimator", 9, ".3e"),
    ("stopping_value", "stopping", 9, ".3e"),
    ("error_energy", "error", 9, ".3e"),
    ("u_min", "u_min", 10, ".4g"),
    ("u_max", "u_max", 10, ".4g"),
    ("iterations", "its", 4, "d"),
    ("time_total", "seconds", 8, ".2f"),
)
_LAUNCHERS = ("mpiexec", "mpirun", "orterun", "prterun", "srun")
_LAUNCHER_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK")
_ERASE_LINE = "\x1b[K"


class Terminal(Monitor):
    """Prints on the first rank: a row per level, and on a terminal the current phase below it."""

    def __init__(self, comm: MPI.Intracomm, *, has_tolerance: bool, silent: bool = False) -> None:
        self._speaks = comm.rank == 0 and not silent
        self._is_live = self._speaks and reaches_terminal()
        self._has_tolerance = has_tolerance
        self._has_heading = False

    def phase(self, level: int, name: str) -> None:
        if self._is_live:
            # The cursor goes back, so that anything PETSc prints starts at the margin.
            self._write(f"{level:>5}  {name} ...\r")

    def note(self, text: str) -> None:
        self.say(f"note: {text}")

    def warning(self, text: str) -> None:
        self.say(f"warning: {text}")

    def row(self, record: Record) -> None:
        """A level has ended."""
        hidden = {"error_energy"} if record.error_energy is None else {"u_min", "u_max"}
        if not self._has_tolerance:
            hidden.add("stopping_value")
        columns = [column for column in _COLUMNS if column[0] not in hidden]
        if not self._has_heading:
            self.say(" ".join(f"{heading:>{width}}" for _, heading, width, _ in columns))
            self._has_heading = True
        cells = (f"{getattr(record, name):>{width}{form}}" for name, _, width, form in columns)
        self.say(" ".join(cells))

    def say(self, line: str) -> None:
        self._write(f"{line}\n")

    def clear(self) -> None:
        """Take the current phase off the screen."""
        self._write("")

    def _write(self, text: str) -> None:
        if not self._speaks:
            return
        encoding = sys.stdout.encoding or "utf-8"
        text = text.encode(encoding, "replace").decode(encoding)
        with suppress(OSError):  # a closed pipe or a full log is no reason to lose a run
            print(_ERASE_LINE * self._is_live + text, end="", flush=True)


def reaches_terminal() -> bool:
    """Whether a person is watching standard output.

    A rank's own output does not tell: Open MPI always gives it a pseudo-terminal, and other
    launchers never do. What counts is where the launcher's output goes.
    """
    if os.environ.get("TERM", "dumb") == "dumb" or sys.stdout is not sys.__stdout__:
        return False
    process = os.getppid()
    with suppress(OSError):
        while process > 1:
            name, _, rest = Path(f"/proc/{process}/stat").read_text("latin-1").rpartition(") ")
            if name.partition(" (")[2].startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{process}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    return os.isatty(1) and not any(name in os.environ for name in _LAUNCHER_VARIABLES)
