"""What a checkpoint holds, and its form as arrays and a JSON header."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.mesh.base import BaseMesh
from pwg.mesh.cells import Cells
from pwg.results.history import as_row, from_row
from pwg.results.solution import Solution
from pwg.results.step import Record, Step

CELL_ARRAYS = ("cells/addresses", "cells/coefficients", "cells/indicators", "cells/marks")

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Checkpoint:
    """A run as it stands after a level."""

    step: Step
    earlier: Sequence[Record]
    """The levels before it."""
    fingerprint: Mapping[str, str]
    ranks: int
    """How many computed the level."""
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def history(self) -> list[Record]:
        return [*self.earlier, Record(**as_row(self.step))]


def cell_arrays(step: Step) -> Arrays:
    solution = step.solution
    arrays = (solution._cells.addresses, solution._coefficients, solution._indicators, step._marks)
    types = ("<i4", "<f8", "<f8", "u1")
    return dict(zip(CELL_ARRAYS, map(np.ascontiguousarray, arrays, types), strict=True))


def mesh_arrays(mesh: BaseMesh) -> Arrays:
    # Groups are stacked, and named in the header: a user's name need not be a valid HDF5 one.
    count = len(mesh.cells)
    return {
        "mesh/vertices": np.asarray(mesh.vertices, "<f8"),
        "mesh/cells": np.asarray(mesh.cells, "<i8"),
        "mesh/bulges": np.asarray(mesh.bulges, "<f8"),
        "mesh/side_groups": np.array([*mesh.side_groups.values()], "u1").reshape(-1, count, 4),
        "mesh/cell_groups": np.array([*mesh.cell_groups.values()], "u1").reshape(-1, count),
    }


def header_of(saved: Checkpoint, checksums: Mapping[str, int]) -> bytes:
    step, solution = saved.step, saved.step.solution
    header = {
        "history": [as_row(record) for record in saved.history],
        "status": step.status,
        "verdict": step.verdict,
        "phase_seconds": {name: list(times) for name, times in step.phase_seconds.items()},
        "degree": int(solution.degree),
        "area": solution.area,
        "integral": solution.integral,
        "balance": solution.balance,
        "fluxes": dict(solution.fluxes),
        "side_groups": list(solution._mesh.side_groups),
        "cell_groups": list(solution._mesh.cell_groups),
        "fingerprint": dict(saved.fingerprint),
        "ranks": saved.ranks,
        "notes": list(saved.notes),
        "warnings": list(saved.warnings),
        "checksums": checksums,
    }
    return json.dumps(header, default=float).encode()


def unpack(header: Any, mesh: Arrays, cells: Arrays, comm: MPI.Intracomm) -> Checkpoint:
    groups = {
        kind: dict(zip(header[kind], mesh[f"mesh/{kind}"].astype(bool), strict=True))
        for kind in ("side_groups", "cell_groups")
    }
    addresses, coefficients, indicators, marks = cells.values()
    solution = Solution(
        **{name: header[name] for name in ("degree", "area", "integral", "balance", "fluxes")},
        _comm=comm,
        _mesh=BaseMesh(mesh["mesh/vertices"], mesh["mesh/cells"], mesh["mesh/bulges"], **groups),
        _cells=Cells(addresses),
        _coefficients=coefficients,
        _indicators=indicators,
    )
    *earlier, last = map(from_row, header["history"])
    step = Step(
        **as_row(last),
        solution=solution,
        status=header["status"],
        verdict=header["verdict"],
        phase_seconds={name: tuple(times) for name, times in header["phase_seconds"].items()},
        _marks=marks.astype(bool),
    )
    return Checkpoint(
        step=step,
        earlier=earlier,
        **{name: header[name] for name in ("fingerprint", "ranks", "notes", "warnings")},
    )
