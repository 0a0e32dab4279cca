"""Run the second, serial implementation of the method, and print a row for each level.

It shares no code with pwg. The defaults are those of the paper's experiments.

python drivers/reference.py boundary_layer --eps 1e-2 --degree 2 --levels 6
python drivers/reference.py smooth --eps 1e-9 --stabilizer robust --marking uniform --levels 1
"""

import argparse
import math
from collections.abc import Iterable

from verification.second_implementation.adaptivity import adapt
from verification.second_implementation.marking import DEFAULT_FRACTIONS
from verification.second_implementation.problems import EXAMPLES
from verification.second_implementation.stabilizers import STABILIZERS


def main() -> None:
    options = _options()
    levels = adapt(
        EXAMPLES[options.example](options.eps),
        options.degree,
        options.stabilizer,
        options.levels,
        options.marking,
        options.fraction,
    )
    for number, level in enumerate(levels):
        row = {"level": number, **level.figures}
        row |= {f"u({x:g},{y:g})": level.solution.at(x, y) for x, y in options.at}
        widths = [max(len(name), 7 if isinstance(row[name], int) else 11) for name in row]
        if number == 0:
            _print_row(row, widths)
        _print_row(map(_shown, row.values()), widths)


def _options() -> argparse.Namespace:
    # The parser of options.py would import pwg.
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("example", choices=EXAMPLES, help="on the unit square, from 16 × 16 cells")
    add("--eps", type=float, default=1e-3, help="the diffusion (%(default)g)")
    add("--degree", type=int, choices=range(1, 9), default=3, help="default: %(default)s")
    add("--stabilizer", choices=STABILIZERS, default="sharma", help="default: %(default)s")
    add("--levels", type=int, help="refinements: 11, or 4 if they are uniform")
    add("--marking", choices=DEFAULT_FRACTIONS, default="fraction", help="default: %(default)s")
    add("--fraction", type=float, help="the share of the cells (0.25), or for bulk of η² (0.5)")
    add("--at", type=_point, nargs="+", default=[], metavar="X,Y", help="print u at these points")
    options = parser.parse_args()

    is_uniform = options.marking == "uniform"
    if options.levels is None:
        options.levels = 4 if is_uniform else 11
    if options.levels < 0:
        parser.error(f"--levels must be 0 or more, not {options.levels}")
    if not 0 < options.eps < math.inf:
        parser.error(f"--eps must be a positive number, not {options.eps}")
    if options.fraction is not None and is_uniform:
        parser.error("--fraction has no meaning with uniform marking")
    if options.fraction is not None and not 0 < options.fraction <= 1:
        parser.error(f"--fraction must be above 0 and at most 1, not {options.fraction}")
    return options


def _point(text: str) -> tuple[float, float]:
    refusal = argparse.ArgumentTypeError(f"expected X,Y in the unit square, not {text!r}")
    try:
        x, y = map(float, text.split(","))
    except ValueError:
        raise refusal from None
    if not (0 <= x <= 1 and 0 <= y <= 1):
        raise refusal
    return x, y


def _shown(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.5e}"


def _print_row(entries: Iterable[str], widths: Iterable[int]) -> None:
    print(*map(str.rjust, entries, widths), sep="  ", flush=True)
