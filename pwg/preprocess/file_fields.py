"""Reads the files of a case and fits their data, or takes those that a checkpoint holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.case.file_data import FileData
from pwg.flows.fitting.walls import FlowDomain
from pwg.flows.formats.readers import has_cells
from pwg.flows.importing import FlowReport, Request, import_fields
from pwg.flows.reading import FileReader
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.base import BaseMesh
from pwg.model.imported import ImportedField
from pwg.monitor import Findings
from pwg.preprocess.data_mesh import CoarsestMesh
from pwg.problem.layout.layout import Layout

_OLD_READING = 1e-5
"""How far release 0.2.0 may have misplaced a CFD mesh's cells, as a fraction of its size."""
_OLD_FIT_WARNING = (
    "This run began with an earlier release, which smoothed the data of files to the base mesh. It "
    "goes on with those data, and no error bar covers the smoothing. Start a new run to avoid that."
)


@dataclass(frozen=True)
class StoredInputs:
    """The user's mesh and the data from files, as one rank read them or as they were stored."""

    mesh: BaseMesh | None = None
    fields: Mapping[str, ImportedField] = field(default_factory=dict)
    data_mesh: Subdivision | None = None
    """The mesh of the fields, or None if that is the user's. Of a box, only the lines count."""
    drawing: str = ""
    """The parts of a checkpoint's fingerprint that decide a mesh of shapes."""


def drawing_of(fingerprint: Mapping[str, str]) -> str:
    """Return the parts of a fingerprint that decide a mesh of shapes."""
    return repr([fingerprint.get(part) for part in ("shapes", "line", "regions", "boundaries")])


def is_loaded_by_one_rank(case: Case) -> bool:
    """Return whether the case has files of data to read, or shapes to mesh."""
    return bool(case.file_data) or has_flow_mesh(case) or case.mesh.is_drawn


@dataclass(frozen=True)
class LoadedFiles:
    """All that a case takes from its files of data, so that other ranks need not open them."""

    inputs: StoredInputs
    reports: Mapping[str, FlowReport] = field(default_factory=dict)
    findings: Findings = field(default_factory=Findings)


def has_flow_mesh(case: Case) -> bool:
    """Return whether the case's mesh is that of a CFD result."""
    return case.mesh.file is not None and has_cells(case.mesh.file)


def read_flow_mesh(case: Case, reader: FileReader, stored: StoredInputs) -> BaseMesh:
    """Return the mesh of a CFD result, at the time and of the region that its data have."""
    path, old = case.mesh.file, stored.mesh
    assert path
    if old and not path.exists():
        return old
    own = [data for data in case.file_data if data.path == path]
    time = next((data.time for data in own if data.time is not None), None)
    regions = {data.region for data in own}
    mesh = reader.mesh(
        path, time, regions.pop() if len(regions) == 1 and not case.regions else None
    )
    if old and not _is_same_mesh(old, mesh) and _may_be_old_reading(stored, old, mesh):
        reader.mesh_section = None
        return old
    return mesh


def _is_same_mesh(first: BaseMesh, second: BaseMesh) -> bool:
    """Return whether two meshes have the same cells in the same order."""
    if first.cells.shape != second.cells.shape:
        return False
    differences = first.vertices[first.cells] - second.vertices[second.cells]
    return bool(np.abs(differences).max() <= 1e-14 * np.abs(first.vertices).max())


def _may_be_old_reading(stored: StoredInputs, old: BaseMesh, mesh: BaseMesh) -> bool:
    """Return whether `old` may be `mesh` as release 0.2.0 read it.

    That release kept single precision, and took baffles for inner edges.
    """
    is_new = any(each.deviations is not None for each in stored.fields.values())
    if is_new or len(old.cells) != len(mesh.cells):
        return False
    differences = np.sort(old.maps.centres) - np.sort(mesh.maps.centres)
    return bool(np.abs(differences).max() <= _OLD_READING * np.ptp(mesh.vertices, axis=0).max())


def cells_using(data: FileData, layout: Layout) -> Flags:
    """Return the cells that a velocity fills. A scalar field may be used anywhere."""
    uses = [data.variables[0] in each.velocity[0].variables for each in layout.equations]
    return np.array(uses)[layout.equation_of_cell] | (not data.is_vector)


def fit_files(
    case: Case, layout: Layout, reader: FileReader, stored: StoredInputs, findings: Findings
) -> tuple[StoredInputs, dict[str, FlowReport]]:
    """Return the data of the case's files on a data mesh, and the reports on their velocities."""
    used = [data for data in case.file_data if cells_using(data, layout).any()]
    if not used:
        return StoredInputs(), {}
    is_stored = stored.mesh and _is_same_mesh(stored.mesh, layout.mesh)
    if is_stored and all(data.key in stored.fields for data in used):
        fields = {data.key: _resumed(data, stored.fields[data.key], reader) for data in used}
        if any(each.deviations is None for each in fields.values()):
            findings.warning(_OLD_FIT_WARNING)
        return StoredInputs(None, fields, stored.data_mesh), {}
    coarse = CoarsestMesh.of_box(layout) if case.mesh.grid else CoarsestMesh.unchanged(layout)
    requests = []
    for data in used:
        values = reader.values(data)
        listed = (_named(data, key, layout) for key in ("walls", "slip_walls"))
        named = (None if flags is None else coarse.sides(flags) for flags in listed)
        own = reader.mesh_section
        is_own = bool(
            own and values.section is own and len(own.file_cells) == len(layout.mesh.cells)
        )
        domain, cells = (
            FlowDomain(coarse.mesh, *named, periodic=layout.periodic),
            coarse.cells(cells_using(data, layout)),
        )
        diffusions = [field for each in layout.equations for field in each.diffusions]
        is_in_diffusion = any(data.variables[0] in field.variables for field in diffusions)
        requests.append(Request(data, values, domain, cells, is_own, is_in_diffusion))
    refined, fields, reports = import_fields(coarse.mesh, bool(case.mesh.grid), requests, findings)
    if not case.mesh.grid and len(refined.parent) == len(layout.mesh.cells):
        return StoredInputs(None, fields), reports
    return StoredInputs(None, fields, replace(refined, mesh=refined.mesh.bare())), reports


def _resumed(data: FileData, stored: ImportedField, reader: FileReader) -> ImportedField:
    """Return a stored field with the digest of today's file, by which a change is found."""
    # Earlier releases read files with cells in another way, so their digests cannot be compared.
    if not data.path.exists() or (stored.deviations is None and has_cells(data.path)):
        return stored
    return replace(stored, digest=reader.values(data).digest(data))


def _named(data: FileData, key: str, layout: Layout) -> Flags | None:
    """Return the sides, [cell, 4], of the boundaries that a key lists, or None without it."""
    if (names := getattr(data, key)) is None:
        return None
    none = np.zeros(layout.mesh.cells.shape, bool)
    return np.any([none, *(layout.boundary(f"{data.label}.{key}", name) for name in names)], axis=0)
