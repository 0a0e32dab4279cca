"""Solve a case, and keep its results in a folder."""

import argparse
import re
from pathlib import Path

import pwg
from pwg.cli.petsc_options import petsc_started
from pwg.cli.ranks import on_every_rank
from pwg.cli.settings import declare_case, read_case

_EPILOG = """\
Options with one dash, such as -ksp_monitor or -log_view, go to PETSc.
To run on 4 ranks: mpiexec -n 4 pwg run CASE.toml

exit status:
  0  done
  1  failed
  2  bad input
  3  stopped by the wall time or a signal; --resume goes on
  4  ended without meeting the tolerance"""


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    declare_case(parser)
    parser.add_argument(
        "--out", metavar="DIR", help="the folder for the results (default: CASE.out, here)"
    )
    parser.add_argument(
        "--resume", action="store_true", help="go on from the checkpoint in DIR, if it has one"
    )
    parser.add_argument("--force", action="store_true", help="replace the results in DIR")


def execute(arguments: argparse.Namespace) -> int:
    """Run the case, and return the run's exit status. Collective."""
    with on_every_rank():
        case, out = read_case(arguments), _output_folder(arguments)
    with petsc_started(arguments.petsc_options):
        summary = pwg.run(case, out, resume=arguments.resume, force=arguments.force, verbose=True)
    return summary.exit_status


def _output_folder(arguments: argparse.Namespace) -> str:
    """Return the folder given by --out, or else NAME.out for the case file NAME.toml."""
    if arguments.out is None:
        return re.sub(r"(?i)\.toml$", "", Path(arguments.case).name) + ".out"
    if not arguments.out:
        raise pwg.InputError("--out is empty; name a folder")
    return str(arguments.out)
