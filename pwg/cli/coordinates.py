"""Points as they are typed on a command line."""

import argparse
import math
import re

Point = tuple[float, float]

_OPTIONS = ("--at", "--line", "--zoom")
_LIKE_A_POINT = re.compile(r"[-+(\N{MINUS SIGN}]*\.?\d.*,[^/]*")


def attach_coordinates(words: list[str]) -> list[str]:
    """Write `--at -1,2 3,4` as `--at=-1,2 --at=3,4`: argparse takes -1,2 for an option."""
    attached: list[str] = []
    option = None
    for word in words:
        if option and attached[-1] == option and not word.startswith("--"):
            attached[-1] = f"{option}={word}"
        elif option and _LIKE_A_POINT.fullmatch(word):
            attached.append(f"{option}={word}")
        else:
            name = word.partition("=")[0]
            option = name if name in _OPTIONS else None
            attached.append(word)
    return attached


def point(text: str) -> Point:
    try:
        x, y = map(float, text.replace("\N{MINUS SIGN}", "-").strip("() ").split(","))
    except ValueError:
        x = y = math.nan
    if not (math.isfinite(x) and math.isfinite(y)):
        raise argparse.ArgumentTypeError(
            f"expected X,Y with decimal points and no space, as in -0.5,0.2, not {text!r}"
        )
    return x, y


def two_points(text: str) -> tuple[Point, Point]:
    if text.count(":") != 1:
        raise argparse.ArgumentTypeError(f"expected X0,Y0:X1,Y1, as in 0,-1:0,1, not {text!r}")
    start, end = map(point, text.split(":"))
    return start, end
