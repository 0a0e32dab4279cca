"""The table that a run prints."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.sides import position
from pwg.model.quantities import FLUX_PARTS
from pwg.monitor import Monitor
from pwg.parallel.launcher import announced_launch
from pwg.phrases import distinguishing_format
from pwg.problem.problem import Problem
from pwg.results.quantity import describe_cause
from pwg.results.step import Record, Step, Summary

_COLUMNS = (
    ("level", "level", 5, "d"),
    ("degree", "k", 2, "d"),
    ("cells", "cells", 11, ",d"),
    ("dofs", "dofs", 13, ",d"),
    ("estimator", "estimator", 9, ".3e"),
    ("stopping_value", "stopping", 9, ".3e"),
    ("error_energy", "error", 9, ".3e"),
    ("u_min", "u_min", 11, None),
    ("u_max", "u_max", 11, None),
    ("iterations", "its", 4, "d"),
    ("time_total", "seconds", 8, ".2f"),
)
"""The table's columns: a field of Record, a heading, a width and a format.

Where the format is None, it is chosen from the range of u.
"""
_QUANTITY_WIDTH = 22
"""The least width of a quantity's column, in characters."""
_MAX_FLUXES = 20
"""The most boundary fluxes that are printed. If there are more, only summary.json lists them."""
_ERASE_LINE = "\x1b[K"
"""The ANSI code that erases from the cursor to the end of the line."""


class Terminal(Monitor):
    """A monitor that prints a row for each level, on the first rank.

    On an interactive terminal it also shows the current phase below the table.
    """

    def __init__(self, comm: MPI.Intracomm, *, has_tolerance: bool, silent: bool = False) -> None:
        self._prints = comm.rank == 0 and not silent and sys.stdout is not None
        # Open MPI gives a rank a pseudo-terminal even where the job's output goes to a file.
        is_interactive = self._prints and sys.stdout.isatty() and not announced_launch().launcher
        can_erase = os.environ.get("TERM", "dumb") != "dumb"
        self._shows_phase = is_interactive and can_erase
        self._has_tolerance = has_tolerance
        self._has_heading = self._degree_varies = False
        self._ranks = comm.size
        self._quantities: list[str] = []
        self._fluxes: dict[str, list[str]] = {}

    def begin(self, problem: Problem) -> None:
        """Print the title line, and choose the quantities and fluxes to show."""
        self._quantities = list(problem.case.quantities)
        self._fluxes = _disjoint_boundaries(problem)
        method, ranks = problem.case.method, self._ranks
        self._degree_varies = method.degree == "auto"
        self._say(
            f"{problem.case.origin}: degree {method.degree}, {method.stabilizer} stabilizer, "
            f"{ranks} rank{'s' * (ranks > 1)}"
        )

    def phase(self, level: int, name: str) -> None:
        if self._shows_phase:
            # The cursor goes back, so that anything PETSc prints starts at the margin.
            self._write(f"{level:>5}  {name} ...\r")

    def note(self, text: str) -> None:
        self._say(f"note: {text}")

    def warning(self, text: str) -> None:
        self._say(f"warning: {text}")

    def row(self, record: Record) -> None:
        """Print the row of a finished level, after the headings if it is the first."""
        hidden = {"error_energy"} if record.error_energy is None else {"u_min", "u_max"}
        if self._quantities:
            hidden |= {"u_min", "u_max"}
            if not self._has_tolerance:
                hidden.add("estimator")
        if not self._has_tolerance:
            hidden.add("stopping_value")
        if not self._degree_varies:
            hidden.add("degree")
        columns = [column for column in _COLUMNS if column[0] not in hidden]
        u_format = distinguishing_format(record.u_min, record.u_max, 5)
        entries = [
            (heading, f"{getattr(record, name):{spec or u_format}}", width)
            for name, heading, width, spec in columns
        ]
        for name in self._quantities:
            found = record.quantities.get(name)
            entries.append((name, str(found or "-"), max(len(name), _QUANTITY_WIDTH)))
        if not self._has_heading:
            self._say(" ".join(heading.rjust(width) for heading, _, width in entries))
            self._has_heading = True
        self._say(" ".join(text.rjust(width) for _, text, width in entries))

    def end(self, summary: Summary, folder: Path) -> None:
        """Print the last level's results, and the verdict as the last line. Collective."""
        if summary.last:
            self._print_results(summary.last)
        self._say(f"Results are in {folder}")
        self._say(summary.verdict)

    def clear(self) -> None:
        """Take the current phase off the screen."""
        self._write("")

    def _print_results(self, step: Step) -> None:
        """Print the fluxes, the integral and extremes of u, and the quantities. Collective."""
        solution = step.solution
        rows = []
        shown_fluxes = self._fluxes if len(self._fluxes) <= _MAX_FLUXES else {}
        for name, parts in shown_fluxes.items():
            flux, change = (
                figures.get(name, np.nan) - sum(figures.get(part, 0) for part in parts)
                for figures in (solution.fluxes, step.flux_changes)
            )
            remark = "" if np.isnan(change) else f"  (the last level changed it by {change:+.1e})"
            boundary = "the rest" if parts else name
            rows.append((f"flux out through {boundary}", f"{flux:>14.7g}{remark}"))
        u_format = distinguishing_format(step.u_min, step.u_max, 7)
        rows.append(("integral of u", f"{solution.integral:>14{u_format}}"))
        for word, (value, *point) in zip(("least", "greatest"), solution.extremes()):
            rows.append((f"{word} u", f"{value:>14{u_format}}  at {position(np.array(point))}"))
        width = max(len(label) for label, _ in rows)
        for label, text in rows:
            self._say(f"{label:<{width}} {text}")
        for name, found in step.quantities.items():
            place = f" at {position(np.array(found.place))}" if found.place else ""
            self._say(f"{name} = {found}{place}")
            for cause, size in found.input_errors.items():
                self._say(f"  and about ± {size:.2g} from {describe_cause(cause)}")

    def _say(self, line: str) -> None:
        self._write(f"{line}\n")

    def _write(self, text: str) -> None:
        if not self._prints:
            return
        encoding = sys.stdout.encoding or "utf-8"
        text = text.encode(encoding, "replace").decode(encoding)
        with suppress(OSError):  # A closed pipe or a full log is no reason to lose a run.
            print(_ERASE_LINE * self._shows_phase + text, end="", flush=True)


def _disjoint_boundaries(problem: Problem) -> dict[str, list[str]]:
    """Return the boundaries whose fluxes are printed, chosen so that no side counts twice.

    Each name maps to the boundaries whose fluxes are to be subtracted from its own. Only `default`
    has any: it stands for the sides that no other covers. Boundaries with conditions take
    precedence. One whose total flux is a quantity is left out, since it is printed as that
    quantity.
    """
    boundaries = problem.boundaries
    shown: dict[str, list[str]] = {}
    taken = sides_on_axis(problem.mesh)
    for name, flags in boundaries.items():
        if name != "default" and not (flags & taken).any():
            shown[name] = []
            taken = taken | flags
    rest = boundaries.get("default", taken)
    if (rest & ~taken).any():
        shown["default"] = [name for name in shown if (boundaries[name] & rest).any()]
    for goal in problem.goals:
        if goal.quantity.kind.parts == FLUX_PARTS["total"] and goal.support is not None:
            same = [name for name in shown if np.array_equal(boundaries[name], goal.support)]
            shown = {name: parts for name, parts in shown.items() if name not in same}
    return shown
