"""Runs the problems with known answers, and tabulates each error bar against the true error.

    mpiexec -n 2 python drivers/bars.py                      all of them
    python drivers/bars.py 'plate*' motz --levels            some, with every level
    python drivers/bars.py --set method.degree=3

The exit status is 1 if a last bar fails, or more than 1% of all.
"""

import argparse
import time
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from math import inf
from pathlib import Path
from statistics import median
from typing import NamedTuple

from mpi4py import MPI

import pwg
from common.markdown_tables import replace_between_markers, require_markers, scientific, table
from common.options import parser_for, setting
from verification.bars.problems import Problem, problems

Row = tuple[object, ...]


class Reading(NamedTuple):
    """One quantity on one level."""

    quantity: str
    level: int
    dofs: int
    shown: str
    bar: float | None
    error: float
    doubt: float
    """In the known answer."""
    tolerance: float

    @property
    def holds(self) -> bool:
        return self.bar is None or self.error <= self.bar + self.doubt

    @property
    def ratio(self) -> float | None:
        """Of the bar to the error, if the answer is known well enough to tell."""
        return None if self.bar is None or self.error <= 2 * self.doubt else self.bar / self.error


def readings(
    problem: Problem, settings: dict[str, object] | None = None
) -> tuple[list[Reading], str]:
    """Those of all levels, and the status. Collective."""
    return read_steps(pwg.adapt(problem.case(settings), monitor=pwg.Monitor()), problem.answer)


def read_steps(
    steps: Iterable["pwg.Step"], answer: Callable[[str], tuple[float, float]]
) -> tuple[list[Reading], str]:
    """Compare each level's quantities with the answers. Also return the run's status."""
    found = []
    for step in steps:
        for name, quantity in step.quantities.items():
            right, doubt = answer(name)
            figures = quantity.error, abs(quantity.value - right), doubt, quantity.tolerance or inf
            found.append(Reading(name, step.level, step.dofs, str(quantity), *figures))
    return found, str(step.status)


def main() -> int:
    options, runs = _parse(), {}
    for name in options.names:
        start = time.perf_counter()
        runs[name] = readings(problems()[name], {"adapt.max_dofs": 500_000, **dict(options.set)})
        _say(f"{name}: {runs[name][1]}, {time.perf_counter() - start:.1f} s")
    rows = [row for name, run in runs.items() for row in _rows(name, *run, options.levels)]
    header = "problem", "quantity", "level", "unknowns", "result", "error", "least ratio", "status"
    bars = [(name, each) for name, run in runs.items() for each in run[0] if each.bar is not None]
    text = f"{table(header, rows)}\n\n{_overall(bars)}"
    _say(f"\n{text}")
    if options.page and MPI.COMM_WORLD.rank == 0:
        replace_between_markers(options.page, {"bars": text})
    failed = [each.level == runs[name][0][-1].level for name, each in bars if not each.holds]
    return int(any(failed) or len(failed) > 0.01 * len(bars))


def _rows(name: str, found: list[Reading], status: str, every_level: bool) -> Iterator[Row]:
    for each in found:
        is_last = each.level == found[-1].level
        if is_last or every_level:
            own = [other for other in found if other.quantity == each.quantity]
            least = min(
                filter(None, [other.ratio for other in (own if is_last else [each])]), default=0
            )
            error = "< " * (each.error <= each.doubt) + scientific(max(each.error, each.doubt), 2)
            figures = f"{each.dofs:,}", each.shown, error, f"{least:.3g}" * bool(least)
            yield name, each.quantity, each.level, *figures, status * is_last


def _overall(bars: list[tuple[str, Reading]]) -> str:
    text = f"Of {len(bars)} bars on all levels, {sum(each.holds for _, each in bars)} hold."
    ratios = [(each.ratio, name, each.level) for name, each in bars if each.ratio is not None]
    if not ratios:
        return text
    least, name, level = min(ratios)
    return (
        f"{text} For {len(ratios)} the answer is sharp enough for a ratio of bar to error.\n"
        f"Its median is {median(each[0] for each in ratios):.0f}, and the least is {least:.2g} "
        f"({name}, level {level})."
    )


def _say(text: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def _parse() -> argparse.Namespace:
    parser = parser_for(__doc__)
    add = parser.add_argument
    add("patterns", nargs="*", default=["*"], metavar="PATTERN", help="of the problems' names")
    add("--levels", action="store_true", help="a row for every level")
    add(
        "--set",
        type=setting,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the cases",
    )
    add("--page", type=Path, help="a Markdown page whose marked table is to be replaced")
    options = parser.parse_intermixed_args()
    for pattern in options.patterns:
        if not any(fnmatchcase(name, pattern) for name in problems()):
            parser.error(f"no problem matches {pattern!r}; they are {'; '.join(problems())}")
    options.names = [
        name for name in problems() if any(fnmatchcase(name, each) for each in options.patterns)
    ]
    if options.page:
        require_markers(options.page, ["bars"])
    return options
