"""The entry point: it parses the command line, runs the command and returns its exit status."""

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
from pwg.cli.petsc_options import split_petsc_options
from pwg.cli.ranks import say
from pwg.parallel.failures import end_job

_EPILOG = """\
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
        # Without a launcher, Open MPI would start a daemon to spawn processes. pwg spawns none.
        os.environ.setdefault("OMPI_MCA_ess_singleton_isolated", "1")
        if sys.argv[1:2] == ["run"]:
            # SIGUSR1 would kill the process, so block it until the run has installed its handler.
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        arguments = _parse(list(sys.argv[1:] if words is None else words))
        status = 0 if arguments is None else int(arguments.execute(arguments))
    except BrokenPipeError:  # A reader such as `head` has closed the pipe.
        status = 0
    except (Exception, KeyboardInterrupt) as error:
        status = end_job(error, may_start_mpi=False)
    _drop_unwritable_output()
    return status


class _HelpPrinted(Exception):
    """Raised where argparse would exit after printing the help."""


class _Parser(argparse.ArgumentParser):
    """A parser that prints on the first rank only, and raises where argparse would exit."""

    def __init__(self, **options: object) -> None:
        layout = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=layout, **options)  # type: ignore

    def error(self, message: str) -> NoReturn:
        raise pwg.InputError(f"{message} (see `{self.prog} --help`)")

    def print_help(self, file: object = None) -> None:
        say(self.format_help().rstrip())

    def exit(self, status: int = 0, message: str | None = None) -> NoReturn:
        raise _HelpPrinted


def _parse(words: list[str]) -> argparse.Namespace | None:
    """Return the parsed arguments, or None if the help or the version has been printed."""
    parser = _Parser(prog="pwg", description=str(pwg.__doc__).partition("\n")[0], epilog=_EPILOG)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", dest="command")
    for module in (run, check, example, plot, probe):
        name = module.__name__.rpartition(".")[2]
        text = str(module.__doc__)
        command = commands.add_parser(name, help=text, description=text)
        command.set_defaults(execute=module.execute)
        module.declare(command)
    text = "Check the installation, and say how to fix what is wrong."
    commands.add_parser("doctor", help=text, description=text).set_defaults(execute=_doctor)

    words, petsc_options = split_petsc_options(words) if words[:1] == ["run"] else (words, [])
    try:
        arguments, unknown = parser.parse_known_args(attach_coordinates(words))
    except _HelpPrinted:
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
    """Redirect standard output to the null device if it cannot be flushed.

    Otherwise Python would try again at exit, print an error and change the exit status.
    """
    try:
        if sys.stdout:
            sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
