"""summary.json: how a run ended."""

import json
import math
import platform
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import pwg
from pwg.io.files import write_bytes
from pwg.problem.problem import Problem
from pwg.results.quantity import QuantityEstimate
from pwg.results.step import Step, Summary, as_row

FORMAT = 1
"""The version of the format of summary.json."""


def write_summary(path: Path, summary: Summary, problem: Problem, run: Mapping[str, Any]) -> None:
    """Replace the summary at `path`, from this rank alone. `run` holds further entries for it."""
    content = {
        "format": FORMAT,
        "status": summary.status,
        "verdict": summary.verdict,
        "exit_status": summary.exit_status,
        **_tolerance_entries(summary, problem),
        **run,
        "versions": _versions(),
        **_result_entries(summary.last),
        "data_range": problem.data_range,
        "jumps": [
            {"x": x, "y": y, "size": size}
            for x, y, size in zip(*problem.jumps.points.T, problem.jumps.sizes, strict=True)
        ],
    }
    text = json.dumps(_without_nan(content), indent=2, allow_nan=False)
    write_bytes(path, f"{text}\n".encode())


def read_summary(path: Path) -> dict[str, Any]:
    """Return the summary's entries, or an empty dictionary if it is missing or unreadable."""
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _tolerance_entries(summary: Summary, problem: Problem) -> dict[str, Any]:
    is_set = problem.case.has_tolerance
    return {
        "tolerance": summary.last and problem.case.adapt.tolerance_on(vars(summary.last)),
        "tolerance_met": summary.status == "converged" if is_set else None,
    }


def _result_entries(step: Step | None) -> dict[str, Any]:
    """Return the entries that describe the last level. All are None if no level has ended."""
    if step is None:
        keys = ("last", "area", "integral", "flux", "balance", "overshoot", "phase_seconds")
        return dict.fromkeys((*keys, "flux_change", "unresolved_walls", "quantities"))
    return {
        "last": as_row(step),
        "quantities": {name: _quantity_entries(found) for name, found in step.quantities.items()},
        "area": step.solution.area,
        "integral": step.solution.integral,
        "flux": step.solution.fluxes,
        "flux_change": step.flux_changes or None,
        "unresolved_walls": step.unresolved_walls,
        "balance": step.solution.balance,
        "overshoot": step.overshoot,
        "phase_seconds": {
            phase: dict(zip(("least", "mean", "most"), times, strict=True))
            for phase, times in step.phase_seconds.items()
        },
    }


def _quantity_entries(found: QuantityEstimate) -> dict[str, Any]:
    """Return a quantity's entries. Its place, reason and remarks are left out if empty."""
    always = {
        key: getattr(found, key) for key in ("value", "error", "tolerance", "met", "input_errors")
    }
    optional = {key: getattr(found, key) for key in ("place", "reason", "remarks")}
    return always | {key: value for key, value in optional.items() if value}


def _without_nan(value: Any) -> Any:
    """Return `value` with every NaN or infinity in it replaced by None, as strict JSON requires."""
    if isinstance(value, Mapping):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@cache
def _versions() -> dict[str, str]:
    import h5py
    import mpi4py
    import numpy
    import petsc4py
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "pwg": pwg.__version__,
        "python": platform.python_version(),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "hdf5": h5py.version.hdf5_version,
        **{module.__name__: module.__version__ for module in (petsc4py, mpi4py, numpy, h5py)},
    }
