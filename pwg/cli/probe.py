"""Print the solution at points or along a line, as CSV."""

import argparse
import math

import pwg
from pwg.cli.coordinates import Point, point, two_points
from pwg.cli.ranks import on_every_rank, say, warn

_DEFAULT_POINTS, _MOST_POINTS = 101, 1_000_000
_MORE = """\
The columns are x,y,u; the points of --at come first. Outside the domain u is nan. That is an
error (status 2) for --at, and a warning for a line that is partly inside."""


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _MORE
    parser.add_argument("folder", metavar="DIR", help="the output folder of a run")
    parser.add_argument(
        "--at", action="append", default=[], type=point, metavar="X,Y", help="one or more points"
    )
    parser.add_argument(
        "--line",
        action="append",
        default=[],
        type=two_points,
        metavar="X0,Y0:X1,Y1",
        help="one or more lines, by their ends",
    )
    parser.add_argument(
        "--points",
        type=int,
        metavar="N",
        help=f"how many points on a line, its ends included (default: {_DEFAULT_POINTS})",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Collective."""
    with on_every_rank():
        points = _points(arguments)
    x, y = zip(*points)
    values = pwg.load(arguments.folder)(x, y, outside="nan").tolist()
    with on_every_rank():
        say("\n".join(["x,y,u", *(",".join(map(repr, row)) for row in zip(x, y, values))]))
        outside = [index for index, value in enumerate(values) if math.isnan(value)]
        if outside:
            others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
            text = f"the point {points[outside[0]]} is outside the domain{others}"
            if outside[0] < len(arguments.at) or len(outside) == len(points):
                raise pwg.InputError(text)
            warn(f"{text}; u is nan there")
    return 0


def _points(arguments: argparse.Namespace) -> list[Point]:
    count = _DEFAULT_POINTS if arguments.points is None else arguments.points
    if not arguments.at and not arguments.line:
        raise pwg.InputError("say where to probe: --at X,Y or --line X0,Y0:X1,Y1")
    if arguments.points is not None and not arguments.line:
        raise pwg.InputError("--points counts the points of a --line, and there is none")
    if not 2 <= count <= _MOST_POINTS:
        raise pwg.InputError(f"--points must be from 2 to {_MOST_POINTS:,}, not {count}")
    points: list[Point] = list(arguments.at)
    for (x0, y0), (x1, y1) in arguments.line:
        steps = count - 1
        points += [(x0 + (x1 - x0) * i / steps, y0 + (y1 - y0) * i / steps) for i in range(steps)]
        points.append((x1, y1))
    return points
