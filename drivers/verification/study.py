"""A folder of runs: carries them out, and reads their results."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

import pwg
from verification.runs import Run

WORLD = MPI.COMM_WORLD
Floats = NDArray[np.float64]
History = dict[str, Floats]
FITTED_LEVELS = 4


@dataclass(frozen=True)
class Study:
    out: Path
    is_quick: bool

    def folder(self, run: Run) -> Path:
        return self.out / run.name

    def is_done(self, run: Run) -> bool:
        """Whether the folder holds this very case, run to its end. Collective."""
        case = run.case(is_quick=self.is_quick)
        return bool(WORLD.bcast(WORLD.rank == 0 and self._holds(run, case)))

    def carry_out(self, run: Run, *, force: bool) -> "pwg.Summary":
        """Go on from its checkpoint, if it has one. Collective."""
        case = run.case(is_quick=self.is_quick)
        return pwg.run(case, self.folder(run), resume=not force, force=force)

    def history(self, run: Run) -> History:
        """The numeric columns of history.csv. An empty entry is NaN."""
        with (self.folder(run) / "history.csv").open(encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        names = rows[0].keys() - {"solver"}
        return {name: np.array([float(row[name] or "nan") for row in rows]) for name in names}

    def summary(self, run: Run) -> dict[str, Any]:
        return dict(json.loads((self.folder(run) / "summary.json").read_bytes()))

    def verdict(self, holds: bool | np.bool_, yes: str = "holds", no: str = "fails") -> str:
        return "not judged" if self.is_quick else yes if holds else f"**{no}**"

    def _holds(self, run: Run, case: "pwg.Case") -> bool:
        try:
            status = self.summary(run).get("status")
            as_run = (self.folder(run) / "case.toml").read_text(encoding="utf-8")
        except (OSError, ValueError):
            return False
        return status in ("converged", "levels", "depth") and as_run.endswith(case.to_toml())


def slope(history: History, column: str) -> float:
    """Of the column against the unknowns, on logarithmic axes, fitted to the last levels."""
    x, y = (np.log(history[name][-FITTED_LEVELS:]) for name in ("dofs", column))
    return float(np.polyfit(x, y, 1)[0])


def value_at(history: History, column: str, dofs: float) -> float:
    """Interpolated on logarithmic axes."""
    return float(np.exp(np.interp(np.log(dofs), np.log(history["dofs"]), np.log(history[column]))))


def spread(values: Floats) -> str:
    return f"{values.min():.2f} to {values.max():.2f}"
