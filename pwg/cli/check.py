"""Read and explain a case without solving it."""

import argparse

import pwg
from pwg.cli.ranks import is_first_rank, say
from pwg.cli.settings import declare_case, read_case


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It shows the mesh, the boundaries, the Péclet numbers and any warnings."
    declare_case(parser)


def execute(arguments: argparse.Namespace) -> int:
    if is_first_rank():
        say(pwg.check(read_case(arguments)))
    return 0
