"""Read and explain a case without solving it."""

import argparse
from pathlib import Path

import pwg
from pwg.cli.ranks import is_first_rank, say
from pwg.cli.settings import declare_case, read_case


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It shows the mesh, the boundaries, the Péclet numbers and any warnings."
    declare_case(parser)
    parser.add_argument(
        "--plot",
        nargs="?",
        const="",
        metavar="FILE",
        help="draw the problem into a PNG file (default: NAME.png for NAME.toml, here)",
    )


def execute(arguments: argparse.Namespace) -> int:
    if is_first_rank():
        picture = arguments.plot
        if picture == "":
            picture = f"{Path(arguments.case).stem}.png"
        say(pwg.check(read_case(arguments), plot=picture))
        if picture:
            say(f"\nWrote {picture}")
    return 0
