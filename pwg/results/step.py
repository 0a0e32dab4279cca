"""One level of the adaptive loop, and the end of a run."""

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
    # A history of release 0.1.0 lacks the rest.
    eta_unseen: float | None = None
    imbalance: float | None = None
    gap_share: float | None = None
    level_change: float | None = None
    degree_change: float | None = None
    checked_error: float | None = None
    adjoint_iterations: int | None = None
    degree: int
    quantities: Mapping[str, QuantityEstimate] = field(default_factory=dict)
    """Each makes the columns q_NAME and q_NAME_error."""


COLUMNS = tuple(column.name for column in fields(Record) if column.name != "quantities")


def as_row(record: Record) -> dict[str, Any]:
    """The columns as plain Python values, in order."""
    row = {name: np.asarray(getattr(record, name)).item() for name in COLUMNS}
    for name, estimate in record.quantities.items():
        row |= {f"q_{name}": estimate.value, f"q_{name}_error": estimate.error}
    return row


def from_row(row: Mapping[str, Any], quantities: Mapping[str, QuantityEstimate]) -> Record:
    """A stored row, which may come from a release with other columns."""
    return Record(**{name: row[name] for name in COLUMNS if name in row}, quantities=quantities)


def record_of(step: Record) -> Record:
    """Without the solution, which would keep its memory."""
    return from_row(vars(step), step.quantities)


@dataclass(frozen=True, kw_only=True)
class Step(Record):
    """A level's figures and its solution. It stays valid after the loop has moved on."""

    solution: Solution = field(repr=False)
    status: str | None
    """Why the loop ends here: "converged", "levels", "max_dofs" or "depth". None if it goes on."""
    verdict: str
    """With a status: whether the tolerance was met, and if not, why and what to try."""
    phase_seconds: Mapping[str, tuple[float, float, float]] = field(repr=False)
    """The least, mean and most time over the ranks, by phase."""
    flux_changes: Mapping[str, float] = field(default_factory=dict)
    """Each flux less that of the level before. Empty on the first level."""
    unresolved_walls: tuple[str, ...] = ()
    """The boundaries whose layers are still too thin for their cells."""
    marks: Integers = field(repr=False)
    """How this rank's cells are split next. For pwg's own use, as is the next."""
    next_degree: int = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Summary:
    """How a run ended. It is the same on all ranks."""

    status: str
    """"converged", "levels", "max_dofs", "depth" or "interrupted"."""
    verdict: str
    """Whether the tolerance was met, and if not, why and what to try."""
    exit_status: int
    """That of `pwg run`: 0; 3 if interrupted; 4 if a tolerance was asked for and not met."""
    last: Step | None
    """The last level, with its solution. None if the run was stopped during the first."""
