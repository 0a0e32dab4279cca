"""The content of a checkpoint, and its conversion to and from arrays and a JSON header."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats
from pwg.fem.function import Function
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.forest.marks import as_marks
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import Axisymmetry
from pwg.model.imported import ImportedField
from pwg.results.profiles import CurveValues
from pwg.results.quantity import QuantityEstimate
from pwg.results.solution import Solution
from pwg.results.step import Record, Step, as_row, from_row, record_of

TABLES = {
    "cells": {"addresses": "<i4", "coefficients": "<f8", "indicators": "<f8", "marks": "u1"},
    "sides": {"addresses": "<i4", "modes": "<f8"},
}
"""The names and types of the arrays whose rows are distributed, by table. Format 1 has no sides."""
MESHES = ("mesh", "plain_mesh")
"""The HDF5 groups of the solution's base mesh, and of the user's mesh without added thin cells."""
_MESH_PARTS = ("vertices", "cells", "bulges", "side_groups", "cell_groups")
"""The stored names of a base mesh's parts, in the order of the arguments of BaseMesh."""
_DATA_MESH_PARTS = {
    "vertices": "<f8",
    "cells": "<i8",
    "bulges": "<f8",
    "parents": "<i8",
    "parent_sides": "<i8",
}
"""The stored names and types of the data mesh's arrays."""
_STORED_KEYS = {
    "irreducible_error": "floor",
    "limiting_cause": "obstacle",
    "error_history": "trail",
}
"""The keys in the file of those fields of a QuantityEstimate that have another name in the code."""

Arrays = dict[str, NDArray[Any]]
"""Arrays by their paths in the HDF5 file."""


@dataclass(frozen=True)
class Checkpoint:
    """The state of a run after a level: all that is needed to resume, probe or plot it."""

    step: Step
    """The last level, with its solution."""
    earlier: Sequence[Record]
    """The records of the levels before `step`."""
    fingerprint: Mapping[str, str]
    """A description of the problem, part by part, against which a resumed case is checked."""
    plain_mesh: BaseMesh
    """The user's base mesh. The solution's base mesh also has the thin cells that pwg added."""
    boundaries: Mapping[str, Flags]
    """The sides of each named boundary, on the mesh of the solution."""
    ranks: int
    """The number of ranks that computed the last level."""
    notes: Sequence[str]
    warnings: Sequence[str]
    velocity: Floats | None = None
    """The velocity's Legendre coefficients, [2, base cell, function], for drawing streamlines."""
    imported_fields: Mapping[str, ImportedField] = field(default_factory=dict)
    """The fields that were read from files, so that a run can resume without those files."""
    data_mesh: Subdivision | None = None
    """The mesh of those fields, or None if that is `plain_mesh`, as it was before format 4."""

    @property
    def history(self) -> list[Record]:
        return [*self.earlier, record_of(self.step)]


def table_arrays(step: Step) -> dict[str, Arrays]:
    """Return this rank's rows of each distributed array, by table."""
    solution = step.solution
    u = solution.function
    values = solution.curve_values or _without_sides({})
    rows = {
        "cells": (u.cells.addresses, u.u0, solution.indicators, step.marks),
        "sides": (values.addresses, values.modes),
    }
    return {
        table: {
            f"{table}/{name}": np.ascontiguousarray(array, dtype)
            for (name, dtype), array in zip(types.items(), rows[table], strict=True)
        }
        for table, types in TABLES.items()
    }


def mesh_arrays(saved: Checkpoint) -> Arrays:
    """Return the arrays on the base meshes, which every rank holds whole."""
    arrays: Arrays = {}
    for name, mesh in _meshes(saved).items():
        arrays[f"{name}/vertices"] = np.asarray(mesh.vertices, "<f8")
        arrays[f"{name}/cells"] = np.asarray(mesh.cells, "<i8")
        arrays[f"{name}/bulges"] = np.asarray(mesh.midnode_offsets, "<f8")
        arrays |= _optional_arrays(f"{name}/", mesh)
    # Groups are stacked, and named in the header: a user's name need not be a valid HDF5 one.
    for name, groups in _groups(saved).items():
        arrays[name] = np.array([*groups.values()], "u1")
    for index, each in enumerate(saved.imported_fields.values()):
        arrays[f"plain_mesh/field_{index}"] = np.asarray(each.coefficients, "<f8")
        if each.deviations is not None:
            arrays[f"plain_mesh/deviations_{index}"] = np.asarray(each.deviations, "<f4")
    if cut := saved.data_mesh:
        parts = (
            cut.mesh.vertices,
            cut.mesh.cells,
            cut.mesh.midnode_offsets,
            cut.parent,
            cut.parent_side,
        )
        for (name, dtype), values in zip(_DATA_MESH_PARTS.items(), parts, strict=True):
            arrays[f"plain_mesh/data_{name}"] = np.asarray(values, dtype)
        arrays |= _optional_arrays("plain_mesh/data_", cut.mesh)
    if saved.velocity is not None:
        arrays["mesh/velocity"] = np.asarray(saved.velocity, "<f8")
    return arrays


def header_of(saved: Checkpoint, checksums: Mapping[str, int]) -> bytes:
    """Return everything in the checkpoint but its arrays, as JSON."""
    step, solution = saved.step, saved.step.solution
    header = {
        "history": [as_row(record) for record in saved.history],
        "quantities": [
            {name: _stored(found) for name, found in record.quantities.items()}
            for record in saved.history
        ],
        "status": step.status,
        "verdict": step.verdict,
        "phase_seconds": {name: list(times) for name, times in step.phase_seconds.items()},
        "revolution": solution.function.mesh.axisymmetry,
        "fields": {key: each.digest for key, each in saved.imported_fields.items()},
        "degree": int(solution.degree),
        "next_degree": step.next_degree,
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


def unpack(header: Any, mesh: Arrays, tables: dict[str, Arrays], comm: MPI.Intracomm) -> Checkpoint:
    """Build a Checkpoint from its parsed header and its arrays, in any format version."""
    parts: dict[str, Any] = mesh | {
        name: dict(zip(members, mesh[name].astype(bool), strict=True))
        for name, members in header["groups"].items()
    }
    graded, plain = (
        _with_optional(
            BaseMesh(*(parts[f"{name}/{part}"] for part in _MESH_PARTS)), f"{name}/", mesh
        )
        for name in MESHES
    )
    if axisymmetry := header.get("revolution"):
        graded = replace(graded, axisymmetry=Axisymmetry(*axisymmetry))
    addresses, coefficients, indicators, marks = tables["cells"].values()
    curves = {**graded.side_groups, **parts["mesh/boundaries"]}
    # Before format 3 the degree was fixed, so the rows of the history lack it.
    rows = ({"degree": header["degree"]} | row for row in header["history"])
    *earlier, last = map(from_row, rows, _quantities(header))
    if "sides" in tables:
        curve_values = CurveValues(curves, *tables["sides"].values())
    else:
        curve_values = _without_sides(curves)
    solution = Solution(
        **{name: header[name] for name in ("area", "integral", "balance", "fluxes")},
        function=Function(comm, graded, Cells(addresses), header["degree"], coefficients),
        quantities=last.quantities,
        indicators=indicators,
        curve_values=curve_values,
    )
    step = Step(
        **vars(last),
        solution=solution,
        status=header["status"],
        verdict=header["verdict"],
        phase_seconds={name: tuple(times) for name, times in header["phase_seconds"].items()},
        flux_changes=header.get("flux_changes", {}),
        unresolved_walls=tuple(header.get("unresolved_walls", ())),
        # Before format 3 there was one mark for each cell.
        marks=marks if marks.ndim == 2 else as_marks(marks),
        next_degree=header.get("next_degree", header["degree"]),
    )
    return Checkpoint(
        step=step,
        earlier=earlier,
        plain_mesh=plain,
        imported_fields={
            key: ImportedField(
                mesh[f"plain_mesh/field_{index}"],
                digest,
                mesh.get(f"plain_mesh/deviations_{index}"),
            )
            for index, (key, digest) in enumerate(header.get("fields", {}).items())
        },
        data_mesh=_data_mesh(mesh),
        velocity=mesh.get("mesh/velocity"),
        boundaries=parts["mesh/boundaries"],
        **{name: header[name] for name in ("fingerprint", "ranks", "notes", "warnings")},
    )


def _optional_arrays(prefix: str, mesh: BaseMesh) -> Arrays:
    """Return the arrays that only a mesh with true curves, or a periodic one, has."""
    arrays = {"fine_offsets": (mesh.fine_offsets, "<f8"), "joined": (mesh.joined, "<i8")}
    return {
        prefix + name: np.asarray(*each) for name, each in arrays.items() if each[0] is not None
    }


def _with_optional(mesh: BaseMesh, prefix: str, arrays: Arrays) -> BaseMesh:
    """Return the mesh with those of the `_optional_arrays` that were stored."""
    return replace(
        mesh, fine_offsets=arrays.get(f"{prefix}fine_offsets"), joined=arrays.get(f"{prefix}joined")
    )


def _data_mesh(arrays: Arrays) -> Subdivision | None:
    """Return the data mesh, if the arrays hold one."""
    if "plain_mesh/data_cells" not in arrays:
        return None
    vertices, cells, offsets, *parents = (arrays[f"plain_mesh/data_{n}"] for n in _DATA_MESH_PARTS)
    return Subdivision(
        _with_optional(BaseMesh(vertices, cells, offsets, {}, {}), "plain_mesh/data_", arrays),
        *parents,
    )


def _stored(found: QuantityEstimate) -> dict[str, Any]:
    """Return a quantity's fields under the keys that they have in the file."""
    return {_STORED_KEYS.get(name, name): value for name, value in vars(found).items()}


def _quantities(header: Any) -> Iterator[dict[str, QuantityEstimate]]:
    """Yield the quantities of each level by name, with tuples again where JSON has lists."""
    names = {key: field for field, key in _STORED_KEYS.items()}
    for stored in header.get("quantities", [{}] * len(header["history"])):
        found = {}
        for name, entries in stored.items():
            tuples = {
                "trail": tuple(map(tuple, entries["trail"])),
                "remarks": tuple(entries["remarks"]),
                "place": entries["place"] and tuple(entries["place"]),
            }
            fields = {names.get(key, key): value for key, value in (entries | tuples).items()}
            found[name] = QuantityEstimate(**fields)
        yield found


def _without_sides(curves: Mapping[str, Flags]) -> CurveValues:
    """Return CurveValues that know the curves, but hold values on none of their sides."""
    return CurveValues(curves, np.zeros((0, 5), np.int32), np.zeros((0, 2, 1)))


def _meshes(saved: Checkpoint) -> dict[str, BaseMesh]:
    return dict(zip(MESHES, (saved.step.solution.function.mesh, saved.plain_mesh), strict=True))


def _groups(saved: Checkpoint) -> dict[str, Mapping[str, Flags]]:
    """Return the boundaries, side groups and cell groups, by their paths in the file."""
    groups = {"mesh/boundaries": saved.boundaries}
    for name, mesh in _meshes(saved).items():
        groups |= {f"{name}/side_groups": mesh.side_groups, f"{name}/cell_groups": mesh.cell_groups}
    return groups
