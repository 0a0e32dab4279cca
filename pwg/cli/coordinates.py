"""Parsing of the points that are typed on a command line."""

import argparse
import math
import re

Point = tuple[float, float]

_COORDINATE_OPTIONS = ("--at", "--line", "--zoom")
_LIKE_A_POINT = re.compile(r"[-+(\N{MINUS SIGN}]*\.?\d.*,[^/]*")
"""A word that starts with a number and has a comma, and so is taken for a point, not a folder."""


def attach_coordinates(words: list[str]) -> list[str]:
    """Rewrite `--at -1,2 3,4` as `--at=-1,2 --at=3,4`, since argparse takes -1,2 for an option."""
    attached: list[str] = []
    option = None
    for word in words:
        if option and attached[-1] == option and not word.startswith("--"):
            attached[-1] = f"{option}={word}"
        elif option and _LIKE_A_POINT.fullmatch(word):
            attached.append(f"{option}={word}")
        else:
            name = word.partition("=")[0]
            option = name if name in _COORDINATE_OPTIONS else None
            attached.append(word)
    return attached


def parse_point(text: str) -> Point:
    """Parse "X,Y", which may be in round brackets."""
    try:
        x, y = map(float, text.replace("\N{MINUS SIGN}", "-").strip("() ").split(","))
    except ValueError:
        x = y = math.nan
    if not (math.isfinite(x) and math.isfinite(y)):
        raise argparse.ArgumentTypeError(
            f"expected X,Y with decimal points and no space, as in -0.5,0.2, not {text!r}"
        )
    return x, y


def parse_two_points(text: str) -> tuple[Point, Point]:
    """Parse "X0,Y0:X1,Y1"."""
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"expected X0,Y0:X1,Y1, as in 0,-1:0,1, not {text!r}")
    start, end = map(parse_point, text.split(":"))
    return start, end
