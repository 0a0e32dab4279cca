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
from pwg.results.step import Record, Step, Summary

# A Record's field, its heading, its width and its format, if that does not depend on u.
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
_QUANTITY_WIDTH = 22
_MOST_FLUXES = 20  # more are left to summary.json
_ERASE_LINE = "\x1b[K"


class Terminal(Monitor):
    """Prints on the first rank: a row per level, and on a terminal the current phase below it."""

    def __init__(self, comm: MPI.Intracomm, *, has_tolerance: bool, silent: bool = False) -> None:
        self._speaks = comm.rank == 0 and not silent
        # Open MPI gives a rank a pseudo-terminal even where the job's output goes to a file.
        is_watched = (
            sys.stdout is not None and sys.stdout.isatty() and not announced_launch().launcher
        )
        self._is_live = self._speaks and is_watched and os.environ.get("TERM", "dumb") != "dumb"
        self._has_tolerance = has_tolerance
        self._has_heading = self._degree_varies = False
        self._ranks = comm.size
        self._quantities: list[str] = []
        self._fluxes: dict[str, list[str]] = {}

    def begin(self, problem: Problem) -> None:
        self._quantities, self._fluxes = list(problem.case.quantities), _distinct_fluxes(problem)
        method, ranks = problem.case.method, self._ranks
        self._degree_varies = method.degree == "auto"
        self._say(
            f"{problem.case.origin}: degree {method.degree}, {method.stabilizer} stabilizer, "
            f"{ranks} rank{'s' * (ranks > 1)}"
        )

    def phase(self, level: int, name: str) -> None:
        if self._is_live:
            # The cursor goes back, so that anything PETSc prints starts at the margin.
            self._write(f"{level:>5}  {name} ...\r")

    def note(self, text: str) -> None:
        self._say(f"note: {text}")

    def warning(self, text: str) -> None:
        self._say(f"warning: {text}")

    def row(self, record: Record) -> None:
        """A level has ended."""
        hidden = {"error_energy"} if record.error_energy is None else {"u_min", "u_max"}
        if self._quantities:
            hidden |= (
                {"u_min", "u_max", "estimator"} if not self._has_tolerance else {"u_min", "u_max"}
            )
        if not self._has_tolerance:
            hidden.add("stopping_value")
        if not self._degree_varies:
            hidden.add("degree")
        columns = [column for column in _COLUMNS if column[0] not in hidden]
        of_u = distinguishing_format(record.u_min, record.u_max, 5)
        cells = [
            (heading, f"{getattr(record, name):{form or of_u}}", width)
            for name, heading, width, form in columns
        ]
        for name in self._quantities:
            found = record.quantities.get(name)
            cells.append((name, str(found or "-"), max(len(name), _QUANTITY_WIDTH)))
        if not self._has_heading:
            self._say(" ".join(heading.rjust(width) for heading, _, width in cells))
            self._has_heading = True
        self._say(" ".join(text.rjust(width) for _, text, width in cells))

    def end(self, summary: Summary, folder: Path) -> None:
        """The last level's figures, and the verdict as the last line. Collective."""
        if summary.last:
            self._figures(summary.last)
        self._say(f"Results are in {folder}")
        self._say(summary.verdict)

    def clear(self) -> None:
        """Take the current phase off the screen."""
        self._write("")

    def _figures(self, step: Step) -> None:
        solution, rows = step.solution, []
        for name, parts in self._fluxes.items() if len(self._fluxes) <= _MOST_FLUXES else ():
            flux, change = (
                figures.get(name, np.nan) - sum(figures.get(part, 0) for part in parts)
                for figures in (solution.fluxes, step.flux_changes)
            )
            remark = "" if np.isnan(change) else f"  (the last level changed it by {change:+.1e})"
            rows.append(
                (f"flux out through {'the rest' if parts else name}", f"{flux:>14.7g}{remark}")
            )
        of_u = distinguishing_format(step.u_min, step.u_max, 7)
        rows.append(("integral of u", f"{solution.integral:>14{of_u}}"))
        for word, (value, *point) in zip(("least", "greatest"), solution.extremes()):
            rows.append((f"{word} u", f"{value:>14{of_u}}  at {position(np.array(point))}"))
        width = max(len(label) for label, _ in rows)
        for label, text in rows:
            self._say(f"{label:<{width}} {text}")
        for name, found in step.quantities.items():
            self._say(
                f"{name} = {found}"
                + (f" at {position(np.array(found.place))}" if found.place else "")
            )

    def _say(self, line: str) -> None:
        self._write(f"{line}\n")

    def _write(self, text: str) -> None:
        if not self._speaks:
            return
        encoding = sys.stdout.encoding or "utf-8"
        text = text.encode(encoding, "replace").decode(encoding)
        with suppress(OSError):  # a closed pipe or a full log is no reason to lose a run
            print(_ERASE_LINE * self._is_live + text, end="", flush=True)


def _distinct_fluxes(problem: Problem) -> dict[str, list[str]]:
    """Boundaries that share no side, each with the parts to take off it.

    The conditions come first, but `default` stands only for what no group covers. A boundary whose
    flux is a quantity is shown as that.
    """
    boundaries, shown = problem.boundaries, dict[str, list[str]]()
    taken = sides_on_axis(problem.mesh)
    for name, flags in boundaries.items():
        if name != "default" and not (flags & taken).any():
            shown[name], taken = [], taken | flags
    if ((rest := boundaries.get("default", taken)) & ~taken).any():
        shown["default"] = [name for name in shown if (boundaries[name] & rest).any()]
    for goal in problem.goals:
        if goal.quantity.kind.parts == FLUX_PARTS["total"] and goal.support is not None:
            same = [name for name in shown if np.array_equal(boundaries[name], goal.support)]
            shown = {name: parts for name, parts in shown.items() if name not in same}
    return shown
