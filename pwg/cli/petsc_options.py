"""The options with one dash, which belong to PETSc."""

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

_OPTION = re.compile(r"-[A-Za-z].*", re.DOTALL)
_OURS = ("--out", "--set", "--resume", "--force")
_RANK_COUNTS = ("-n", "-np")
# PETSC_ERR_SUP, _ARG_WRONG, _ARG_OUTOFRANGE, _FILE_OPEN, _ARG_INCOMP, _USER, _ARG_UNKNOWN_TYPE,
# _MISSING_FACTOR and _USER_INPUT.
_FAULTS_OF_INPUT = (56, 62, 63, 65, 75, 83, 86, 92, 95)


def separate(words: list[str]) -> tuple[list[str], list[str]]:
    """pwg's words, and PETSc's options with their values."""
    ours: list[str] = []
    theirs: list[str] = []
    takes_value = False
    for position, word in enumerate(words):
        if word == "--":
            return ours + words[position:], theirs
        if _OPTION.fullmatch(word) and word != "-h":
            name, equals, value = word.partition("=")
            _refuse_slip(name)
            theirs += [name, value] if equals else [name]
            takes_value = not equals
            continue
        is_ours = word.startswith("--") or word == "-h" or word.lower().endswith(".toml")
        (theirs if takes_value and not is_ours else ours).append(word)
        takes_value = False
    return ours, theirs


@contextmanager
def petsc_started(options: list[str]) -> Iterator[None]:
    """Start PETSc with `options`. As it ends, it warns of those that nothing read. Collective."""
    import petsc4py
    from mpi4py import MPI  # noqa: F401  It has to start before PETSc, and end after it.

    with on_every_rank():  # PETSc would print its own stack for this.
        for name, value in pairwise(options):
            if name == "-options_file" and not os.path.exists(value):
                raise pwg.InputError(f"-options_file: there is no file {value}")
    try:
        petsc4py.init(["pwg", *options])
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would take it for a crash.
        yield
    except Exception as error:
        _silence_unused_options()
        if not options or getattr(error, "ierr", 0) not in _FAULTS_OF_INPUT:
            raise
        raise pwg.InputError(f"PETSc refuses `{' '.join(options)}`: {_cause(error)}") from error


def _refuse_slip(name: str) -> None:
    if name in _RANK_COUNTS:
        raise pwg.InputError(f"{name} belongs to the launcher: mpiexec -n 4 pwg run ...")
    meant = [option for option in _OURS if option[1:3] == name]
    if meant := meant or get_close_matches(f"-{name}", _OURS, n=1, cutoff=0.85):
        raise pwg.InputError(f"{name} has one dash, so it would go to PETSc; write {meant[0]}")


def _cause(error: Exception) -> str:
    """PETSc's message without its stack."""
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()]
    told = [line for line in lines[1:] if not re.match(r"\w+\(\) at ", line)]
    return ". ".join(line.rstrip(". ") for line in told or lines)


def _silence_unused_options() -> None:
    """A run that failed early has used none, and a warning would only bury its message."""
    petsc = sys.modules.get("petsc4py.PETSc")
    if petsc and petsc.Sys.isInitialized():
        petsc.Options().setValue("options_left", False)
