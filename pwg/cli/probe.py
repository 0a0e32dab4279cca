"""Print the solution at points, along a line or along a boundary, as CSV."""

import argparse
import math

import pwg
from pwg.cli.coordinates import Point, point, two_points
from pwg.cli.ranks import on_every_rank, say, warn

_DEFAULT_POINTS, _MOST_POINTS = 101, 1_000_000
_MORE = """\
The columns are x,y,u; the points of --at come first. Outside the domain u is nan. That is an
error (status 2) for --at, and a warning for a line that is partly inside.

With --boundary they are s,x,y,u,flux_density: s is the length along it, and the flux is convective
plus diffusive, out of the domain."""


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
    parser.add_argument("--boundary", metavar="NAME", help="a boundary, or an inner curve")
    parser.add_argument("--gradient", action="store_true", help="add the columns u_x,u_y")
    parser.add_argument(
        "--points",
        type=int,
        metavar="N",
        help=f"points on a line or boundary, with its ends (default: {_DEFAULT_POINTS})",
    )


def execute(arguments: argparse.Namespace) -> int:
    """Collective."""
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
        slopes = solution.gradient(columns["x"], columns["y"], outside="nan").tolist()
        columns |= dict(zip(("u_x", "u_y"), slopes))
    with on_every_rank():
        say(
            "\n".join(
                [",".join(columns), *(",".join(map(repr, row)) for row in zip(*columns.values()))]
            )
        )
        if math.isnan(columns.get("flux_density", [0])[0]):
            warn("release 0.1.0 stored no flux densities; resume the run for one more level")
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
    is_along_boundary = arguments.boundary is not None
    if not (arguments.at or arguments.line or is_along_boundary):
        raise pwg.InputError("say where to probe: --at X,Y, --line X0,Y0:X1,Y1 or --boundary NAME")
    if is_along_boundary and (arguments.at or arguments.line):
        raise pwg.InputError("--boundary has columns of its own, so it takes no --at or --line")
    if arguments.points is not None and not (arguments.line or is_along_boundary):
        raise pwg.InputError(
            "--points counts the points of a --line or a --boundary, and there is none"
        )
    if not 2 <= count <= _MOST_POINTS:
        raise pwg.InputError(f"--points must be from 2 to {_MOST_POINTS:,}, not {count}")
    points: list[Point] = list(arguments.at)
    for (x0, y0), (x1, y1) in arguments.line:
        steps = count - 1
        points += [(x0 + (x1 - x0) * i / steps, y0 + (y1 - y0) * i / steps) for i in range(steps)]
        points.append((x1, y1))
    return points
