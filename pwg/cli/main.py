"""Chooses the command, and turns its ending into an exit status."""

import argparse
import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

import pwg
from pwg.cli import check, example, plot, probe, run
from pwg.cli.coordinates import attach_coordinates
from pwg.cli.petsc_options import separate
from pwg.cli.ranks import say
from pwg.parallel.failures import end_job

_START = """\
to begin:
  pwg example hemker
  mpiexec -n 4 pwg run hemker.toml
  pwg plot hemker.out

`pwg COMMAND --help` describes a command."""


def main(words: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status. Collective."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    if words is None:
        # Alone, Open MPI would start a daemon for spawning, which pwg never does.
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        if sys.argv[1:2] == ["run"]:
            # It would kill the process, until the run is there to hear it.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        arguments = _parse(list(sys.argv[1:] if words is None else words))
        status = 0 if arguments is None else int(arguments.execute(arguments))
    except BrokenPipeError:  # The reader has seen enough, as `head` does.
        status = 0
    except (Exception, KeyboardInterrupt) as error:
        status = end_job(error, may_start_mpi=False)
    _drop_unwritable_output()
    return status


class _Answered(Exception):
    """--help or --version has been printed."""


class _Parser(argparse.ArgumentParser):
    """Speaks once for all ranks, and raises where argparse would exit."""

    def __init__(self, **options: object) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)  # type: ignore

    def error(self, message: str) -> NoReturn:
        raise pwg.InputError(f"{message} (see `{self.prog} --help`)")

    def print_help(self, file: object = None) -> None:
        say(self.format_help().rstrip())

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise _Answered


def _parse(words: list[str]) -> argparse.Namespace | None:
    """None if there is nothing left to do."""
    parser = _Parser(prog="pwg", description=str(pwg.__doc__).partition("\n")[0], epilog=_START)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for module in (run, check, example, plot, probe):
        name, text = module.__name__.rpartition(".")[2], str(module.__doc__)
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(execute=module.execute)
        module.declare(command)
    text = "Check the installation, and say how to mend what is wrong."
    commands.add_parser("doctor", help=text, description=text).set_defaults(execute=_doctor)

    words, petsc_options = separate(words) if words[:1] == ["run"] else (words, [])
    try:
        arguments, unknown = parser.parse_known_args(attach_coordinates(words))
    except _Answered:
        return None
    if unknown:
        hint = "; PETSc's options take one dash, after `pwg run`" if "_" in unknown[0] else ""
        commands.choices.get(arguments.command, parser).error(f"unexpected {unknown[0]!r}{hint}")
    if arguments.version:
        say(f"pwg {pwg.__version__}")
        return None
    if not arguments.command:
        parser.error(f"name a command: {', '.join(commands.choices)}")
    arguments.petsc_options = petsc_options
    return arguments


def _doctor(arguments: argparse.Namespace) -> int:
    from pwg.cli.doctor import doctor

    return doctor()


def _drop_unwritable_output() -> None:
    """Python would try again as it exits, complain, and change the status."""
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
