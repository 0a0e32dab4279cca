"""Draw the solution, mesh, convergence and time of one run, or compare several."""

import argparse
import gc

import pwg
from pwg.cli.coordinates import parse_two_points
from pwg.cli.ranks import say


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It needs no screen, and prints the names of the PNG files."
    parser.add_argument("folders", nargs="+", metavar="DIR", help="the output folder of a run")
    parser.add_argument(
        "--out", metavar="DIR", help="the folder for the pictures (default: the first DIR)"
    )
    parser.add_argument(
        "--zoom",
        type=parse_two_points,
        metavar="X0,Y0:X1,Y1",
        help="two corners of the close-up (default: where the cells are densest)",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Draw the pictures, and print their paths. Collective."""
    # Matplotlib makes many objects and little garbage, so frequent collections only cost time.
    gc.set_threshold(100_000)
    zoom = arguments.zoom and (*arguments.zoom[0], *arguments.zoom[1])
    files = pwg.plot(arguments.folders, out=arguments.out, zoom=zoom)
    say("\n".join(map(str, files)))
    return 0
