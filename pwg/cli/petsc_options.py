"""The command-line options with one dash, which are passed on to PETSc."""

import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import pairwise

import pwg
from pwg.cli.ranks import on_every_rank

_ONE_DASH_OPTION = re.compile(r"-[A-Za-z].*", re.DOTALL)
_PWG_OPTIONS = ("--out", "--set", "--resume", "--force")
_LAUNCHER_OPTIONS = ("-n", "-np")
_INPUT_ERROR_CODES = (56, 62, 63, 65, 75, 83, 86, 92, 95)
"""The PETSc error codes that a bad option can cause.

They are PETSC_ERR_SUP, _ARG_WRONG, _ARG_OUTOFRANGE, _FILE_OPEN, _ARG_INCOMP, _USER,
_ARG_UNKNOWN_TYPE, _MISSING_FACTOR and _USER_INPUT.
"""


def split_petsc_options(words: list[str]) -> tuple[list[str], list[str]]:
    """Split a command line into pwg's arguments, and PETSc's options with their values."""
    ours: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for position, word in enumerate(words):
        if word == "--":
            return ours + words[position:], theirs
        if _ONE_DASH_OPTION.fullmatch(word) and word != "-h":
            name, equals, value = word.partition("=")
            _reject_mistyped_option(name)
            theirs += [name, value] if equals else [name]
            takes_value = not equals
            continue
        is_ours = word.startswith("--") or word == "-h" or word.lower().endswith(".toml")
        (theirs if takes_value and not is_ours else ours).append(word)
        takes_value = False
    return ours, theirs


@contextmanager
def petsc_started(options: list[str]) -> Iterator[None]:
    """Start PETSc with `options`, and turn errors that they cause in the block into InputErrors.

    At exit, PETSc warns of any option that nothing read. Collective.
    """
    import petsc4py
    from mpi4py import MPI  # noqa: F401  MPI must start before PETSc, and end after it.

    with on_every_rank():  # PETSc would print a stack trace for a missing file.
        for name, value in pairwise(options):
            if name == "-options_file" and not os.path.exists(value):
                raise pwg.InputError(f"-options_file: there is no file {value}")
    try:
        petsc4py.init(["pwg", *options])
        # PETSc would report a closed pipe as a crash.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        yield
    except Exception as error:
        _silence_unused_options()
        if not options or getattr(error, "ierr", 0) not in _INPUT_ERROR_CODES:
            raise
        raise pwg.InputError(f"PETSc refuses `{' '.join(options)}`: {_cause(error)}") from error


def _reject_mistyped_option(name: str) -> None:
    """Raise an InputError if an option with one dash seems meant for mpiexec or for pwg."""
    if name in _LAUNCHER_OPTIONS:
        raise pwg.InputError(f"{name} belongs to the launcher: mpiexec -n 4 pwg run ...")
    abbreviated = [option for option in _PWG_OPTIONS if option[1:3] == name]  # such as -o for --out
    meant = abbreviated or get_close_matches(f"-{name}", _PWG_OPTIONS, n=1, cutoff=0.85)
    if meant:
        raise pwg.InputError(f"{name} has one dash, so it would go to PETSc; write {meant[0]}")


def _cause(error: Exception) -> str:
    """Return the message of a PETSc error, without its stack trace."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    messages = [line for line in lines[1:] if not re.match(r"\w+\(\) at ", line)]
    return ". ".join(line.rstrip(". ") for line in messages or lines)


def _silence_unused_options() -> None:
    """Turn off PETSc's warning of unused options, which would bury the message of a failed run."""
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized():
        petsc.Options().setValue("options_left", False)
