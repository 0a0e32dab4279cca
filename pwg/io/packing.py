"""What a checkpoint holds, and its form as arrays and a JSON header."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.arrays import Flags
from pwg.fem.function import Function
from pwg.mesh.base import BaseMesh
from pwg.mesh.cells import Cells
from pwg.results.solution import Solution
from pwg.results.step import Record, Step, as_row, from_row

CELL_ARRAYS = ("cells/addresses", "cells/coefficients", "cells/indicators", "cells/marks")
MESHES = ("mesh", "plain_mesh")
_PARTS = ("vertices", "cells", "bulges", "side_groups", "cell_groups")

Arrays = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Checkpoint:
    """A run as it stands after a level."""

    step: Step
    earlier: Sequence[Record]
    """The levels before it."""
    fingerprint: Mapping[str, str]
    plain_mesh: BaseMesh
    """The user's mesh. That of the solution has the layers as well."""
    boundaries: Mapping[str, Flags]
    """The sides of each named boundary, on the mesh of the solution."""
    ranks: int
    """How many computed the level."""
    notes: Sequence[str]
    warnings: Sequence[str]

    @property
    def history(self) -> list[Record]:
        return [*self.earlier, Record(**as_row(self.step))]


def cell_arrays(step: Step) -> Arrays:
    solution = step.solution
    arrays = (
        solution.function.cells.addresses,
        solution.function.u0,
        solution.indicators,
        step.marks,
    )
    types = ("<i4", "<f8", "<f8", "u1")
    return dict(zip(CELL_ARRAYS, map(np.ascontiguousarray, arrays, types), strict=True))


def mesh_arrays(saved: Checkpoint) -> Arrays:
    """The arrays that every rank holds whole."""
    arrays: Arrays = {}
    for name, mesh in _meshes(saved).items():
        arrays[f"{name}/vertices"] = np.asarray(mesh.vertices, "<f8")
        arrays[f"{name}/cells"] = np.asarray(mesh.cells, "<i8")
        arrays[f"{name}/bulges"] = np.asarray(mesh.bulges, "<f8")
    # Groups are stacked, and named in the header: a user's name need not be a valid HDF5 one.
    for name, groups in _groups(saved).items():
        arrays[name] = np.array([*groups.values()], "u1")
    return arrays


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
        "flux_changes": dict(step.flux_changes),
        "unresolved_walls": list(step.unresolved_walls),
        "groups": {name: list(groups) for name, groups in _groups(saved).items()},
        "fingerprint": dict(saved.fingerprint),
        "ranks": saved.ranks,
        "notes": list(saved.notes),
        "warnings": list(saved.warnings),
        "checksums": checksums,
    }
    return json.dumps(header, default=float).encode()


def unpack(header: Any, mesh: Arrays, cells: Arrays, comm: MPI.Intracomm) -> Checkpoint:
    parts: dict[str, Any] = mesh | {
        name: dict(zip(members, mesh[name].astype(bool), strict=True))
        for name, members in header["groups"].items()
    }
    graded, plain = (BaseMesh(*(parts[f"{name}/{part}"] for part in _PARTS)) for name in MESHES)
    addresses, coefficients, indicators, marks = cells.values()
    solution = Solution(
        **{name: header[name] for name in ("area", "integral", "balance", "fluxes")},
        function=Function(comm, graded, Cells(addresses), header["degree"], coefficients),
        indicators=indicators,
    )
    *earlier, last = map(from_row, header["history"])
    step = Step(
        **as_row(last),
        solution=solution,
        status=header["status"],
        verdict=header["verdict"],
        phase_seconds={name: tuple(times) for name, times in header["phase_seconds"].items()},
        flux_changes=header.get("flux_changes", {}),
        unresolved_walls=tuple(header.get("unresolved_walls", ())),
        marks=marks.astype(bool),
    )
    return Checkpoint(
        step=step,
        earlier=earlier,
        plain_mesh=plain,
        boundaries=parts["mesh/boundaries"],
        **{name: header[name] for name in ("fingerprint", "ranks", "notes", "warnings")},
    )


def _meshes(saved: Checkpoint) -> dict[str, BaseMesh]:
    return dict(zip(MESHES, (saved.step.solution.function.mesh, saved.plain_mesh), strict=True))


def _groups(saved: Checkpoint) -> dict[str, Mapping[str, Flags]]:
    groups = {"mesh/boundaries": saved.boundaries}
    for name, mesh in _meshes(saved).items():
        groups |= {f"{name}/side_groups": mesh.side_groups, f"{name}/cell_groups": mesh.cell_groups}
    return groups
