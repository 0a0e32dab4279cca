"""Print the solution at points, along a line or along a boundary, as CSV."""

import argparse
import math

import pwg
from pwg.cli.coordinates import Point, parse_point, parse_two_points
from pwg.cli.ranks import on_every_rank, say, warn

_DEFAULT_POINTS = 101
"""The number of points on a line or a boundary, unless --points gives it."""
_MAX_POINTS = 1_000_000
"""The largest value that --points accepts."""
_EPILOG = """\
The columns are x,y,u; the points of --at come first. Outside the domain u is nan. That is an
error (status 2) for --at, and a warning for a line that is partly inside.

With --boundary they are s,x,y,u,flux_density: s is the length along it, and the flux is convective
plus diffusive, out of the domain."""


def declare(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _EPILOG
    parser.add_argument("folder", metavar="DIR", help="the output folder of a run")
    parser.add_argument(
        "--at",
        action="append",
        default=[],
        type=parse_point,
        metavar="X,Y",
        help="one or more points",
    )
    parser.add_argument(
        "--line",
        action="append",
        default=[],
        type=parse_two_points,
        metavar="X0,Y0:X1,Y1",
        help="one or more lines, by their ends",
    )
    parser.add_argument("--boundary", metavar="NAME", help="a boundary, or an inner curve")
    parser.add_argument("--gradient", action="store_true", help="add the columns u_x,u_y")
    parser.add_argument(
        "--points",
        type=int,
        metavar="N",
        help=f"points on a line or boundary, with its ends (default: {_DEFAULT_POINTS})",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Print the table, and report any points that lie outside the domain. Collective."""
    count = _DEFAULT_POINTS if arguments.points is None else arguments.points
    with on_every_rank():
        points = _points(arguments, count)
    solution = pwg.load(arguments.folder)
    if arguments.boundary is None:
        x, y = zip(*points)
        columns = {"x": x, "y": y, "u": solution(x, y, outside="nan").tolist()}
    else:
        profile = solution.profile(arguments.boundary, count)
        columns = {name: column.tolist() for name, column in profile._asdict().items()}
    if arguments.gradient:
        gradient = solution.gradient(columns["x"], columns["y"], outside="nan").tolist()
        columns |= dict(zip(("u_x", "u_y"), gradient))
    with on_every_rank():
        rows = (",".join(map(repr, row)) for row in zip(*columns.values()))
        say("\n".join([",".join(columns), *rows]))
        if math.isnan(columns.get("flux_density", [0])[0]):
            warn(
                "flux_density is nan, since release 0.1.0 stored no flux densities. "
                "To get them, resume the run for one more level"
            )
        values = columns["u"][: len(points)]
        outside = [index for index, value in enumerate(values) if math.isnan(value)]
        if outside:
            others = f", as are {len(outside) - 1} more" if len(outside) > 1 else ""
            text = f"the point {points[outside[0]]} is outside the domain{others}"
            if outside[0] < len(arguments.at) or len(outside) == len(points):
                raise pwg.InputError(text)
            warn(f"{text}; u is nan there")
    return 0


def _points(arguments: argparse.Namespace, count: int) -> list[Point]:
    """Check the options, and return the points of --at, then `count` points on each --line."""
    is_along_boundary = arguments.boundary is not None
    if not (arguments.at or arguments.line or is_along_boundary):
        raise pwg.InputError("say where to probe: --at X,Y, --line X0,Y0:X1,Y1 or --boundary NAME")
    if is_along_boundary and (arguments.at or arguments.line):
        raise pwg.InputError("--boundary prints other columns, so use it without --at and --line")
    if arguments.points is not None and not (arguments.line or is_along_boundary):
        raise pwg.InputError(
            "--points counts the points of a --line or a --boundary, and there is none"
        )
    if not 2 <= count <= _MAX_POINTS:
        raise pwg.InputError(f"--points must be from 2 to {_MAX_POINTS:,}, not {count}")
    points: list[Point] = list(arguments.at)
    for (x0, y0), (x1, y1) in arguments.line:
        steps = count - 1
        points += [(x0 + (x1 - x0) * i / steps, y0 + (y1 - y0) * i / steps) for i in range(steps)]
        points.append((x1, y1))
    return points
