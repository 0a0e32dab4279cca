"""The results of one level of the adaptive loop, and of a whole run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pwg.arrays import Integers
from pwg.results.quantity import QuantityEstimate
from pwg.results.solution import Solution


@dataclass(frozen=True, kw_only=True)
class Record:
    """A row of history.csv, the same on all ranks. docs/outputs.md explains the columns."""

    level: int
    cells: int
    dofs: int
    trace_dofs: int
    marked: int
    estimator: float
    eta_cell: float
    eta_stab: float
    eta_edge: float
    oscillation: float
    stopping_value: float
    error_l2: float | None
    error_energy: float | None
    error_bound: float | None
    effectivity: float | None
    u_min: float
    u_max: float
    iterations: int
    residual: float
    time_mesh: float
    time_assemble: float
    time_solve: float
    time_estimate: float
    time_mark: float
    time_output: float
    time_total: float
    memory_mb: float
    error_gradient: float | None
    time_error: float
    energy_norm: float
    eta_jumps: float
    eta_unrefinable: float
    eta_round_off: float
    overshoot: float | None
    solver: str
    # A history written by release 0.1.0 lacks the remaining columns.
    eta_unseen: float | None = None
    imbalance: float | None = None
    gap_share: float | None = None
    level_change: float | None = None
    degree_change: float | None = None
    checked_error: float | None = None
    adjoint_iterations: int | None = None
    degree: int
    quantities: Mapping[str, QuantityEstimate] = field(default_factory=dict)
    """The quantities by name. Each gives the columns q_NAME and q_NAME_error."""


COLUMNS = tuple(column.name for column in fields(Record) if column.name != "quantities")
"""The columns of history.csv, apart from those of the quantities."""


def as_row(record: Record) -> dict[str, Any]:
    """Return a record's columns in order, as plain Python values."""
    row = {name: np.asarray(getattr(record, name)).item() for name in COLUMNS}
    for name, estimate in record.quantities.items():
        row |= {f"q_{name}": estimate.value, f"q_{name}_error": estimate.error}
    return row


def from_row(row: Mapping[str, Any], quantities: Mapping[str, QuantityEstimate]) -> Record:
    """Build a Record from a stored row. Columns that this release does not know are ignored."""
    return Record(**{name: row[name] for name in COLUMNS if name in row}, quantities=quantities)


def record_of(step: Record) -> Record:
    """Return a step's Record alone, so that keeping it does not keep the solution in memory."""
    return from_row(vars(step), step.quantities)


@dataclass(frozen=True, kw_only=True)
class Step(Record):
    """A level's record and its solution. It stays valid after the loop has moved on."""

    solution: Solution = field(repr=False)
    status: str | None
    """Why the loop ends here, or None if it goes on.

    It is "converged" if the tolerances are met, "levels" or "max_dofs" if that limit is reached,
    and "depth" if refinement can gain no more, as when cells are too small to split.
    """
    verdict: str
    """A text that says whether the tolerance was met, and if not, why and what to try.

    It is empty unless there is a status.
    """
    phase_seconds: Mapping[str, tuple[float, float, float]] = field(repr=False)
    """The least, mean and most time over the ranks, by phase."""
    flux_changes: Mapping[str, float] = field(default_factory=dict)
    """The change of each boundary's flux since the level before. Empty on the first level."""
    unresolved_walls: tuple[str, ...] = ()
    """The boundaries whose layers are still too thin for their cells."""
    marks: Integers = field(repr=False)
    """How often each of this rank's cells is split next, [cell, 5]. For pwg's own use.

    Column 0 counts the splits of the whole cell, and the others those towards each corner.
    """
    next_degree: int = field(repr=False)
    """The polynomial degree of the next level. For pwg's own use."""


@dataclass(frozen=True, kw_only=True)
class Summary:
    """How a run ended. It is the same on all ranks."""

    status: str
    """Why the run ended: a `Step.status`, or "interrupted" by a signal or the wall time."""
    verdict: str
    """A text that says whether the tolerance was met, and if not, why and what to try."""
    exit_status: int
    """The exit status of `pwg run`: 3 if interrupted, 4 if a tolerance was missed, and else 0."""
    last: Step | None
    """The last level, with its solution. None if the run was stopped during the first."""
