"""Reads the mesh and the files of a case, and matches its regions and conditions to them."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwg.case.case import Case, with_fields_changed
from pwg.errors import InputError
from pwg.flows.importing import FlowReport
from pwg.flows.reading import FileReader
from pwg.mesh.geometry.axisymmetry import revolved
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import position
from pwg.model.field import Field, map_fields
from pwg.monitor import Findings
from pwg.preprocess.data_mesh import aligned_with_data
from pwg.preprocess.file_fields import (
    LoadedFiles,
    StoredInputs,
    drawing_of,
    fit_files,
    has_flow_mesh,
    read_flow_mesh,
)
from pwg.preprocess.flow_report import report_flow
from pwg.preprocess.mesh_fitting.grid_lines import box_for_conditions
from pwg.preprocess.plain_mesh import box_or_gmsh_mesh, drawn_mesh, with_chosen_regions
from pwg.problem.file_inputs import FileInput
from pwg.problem.layout.interfaces import with_interfaces
from pwg.problem.layout.layout import Layout, lay_out
from pwg.problem.layout.periodic import made_periodic


class Inputs(NamedTuple):
    """A case on the mesh that the user gave, refined to the resolution of any data from files."""

    case: Case
    """A copy of the case whose fields have the data from their files, and so can be evaluated."""
    layout: Layout
    plain_mesh: BaseMesh
    files: StoredInputs
    file_inputs: tuple[FileInput, ...]


def load_files(case: Case, stored: StoredInputs | None) -> LoadedFiles:
    """Read and fit the case's files of data, and mesh its shapes. One rank is enough for that."""
    stored, findings = stored or StoredInputs(), Findings()
    reader = FileReader(findings)
    mesh = read_flow_mesh(case, reader, stored) if has_flow_mesh(case) else None
    if case.mesh.is_drawn:
        is_kept = stored.mesh and stored.drawing == drawing_of(case.fingerprint())
        mesh = stored.mesh if is_kept else drawn_mesh(case, findings)
    inputs, reports = StoredInputs(), dict[str, FlowReport]()
    if case.file_data:
        case, layout = _on_plain_mesh(case, mesh, stored, Findings())
        inputs, reports = fit_files(case, layout, reader, stored, findings)
    # The copy of the mesh leaves its cached arrays behind.
    return LoadedFiles(replace(inputs, mesh=mesh and replace(mesh)), reports, findings)


def read_inputs(
    case: Case, stored: StoredInputs, loaded: LoadedFiles, findings: Findings
) -> Inputs:
    """Build or read the mesh, and give the case's formulas the data that were loaded."""
    findings.include(loaded.findings)
    files = loaded.inputs
    case, plain = _on_plain_mesh(case, files.mesh, stored, findings)
    _check_point_sources(case, plain.mesh, findings)
    if not files.fields:
        return Inputs(case, plain, plain.mesh, files, ())
    key, is_box = f"{case.origin}: mesh", bool(case.mesh.grid)
    layout, data_mesh = aligned_with_data(key, plain, is_box, files.data_mesh)
    if len(layout.mesh.cells) > len(plain.mesh.cells):
        findings.note(
            f"The base mesh was refined to hold the data from files, {len(plain.mesh.cells):,} "
            f"base cells becoming {len(layout.mesh.cells):,}."
        )
    used = [data for data in case.file_data if data.key in files.fields]
    file_inputs = tuple(FileInput(data, files.fields[data.key], data_mesh) for data in used)
    state = {key: value for each in file_inputs for key, value in each.state.items()}

    def with_data(field: Field) -> Field:
        return field.given(state)

    parts = layout.equations, layout.conditions, layout.interfaces
    equations, conditions, interfaces = map_fields(parts, with_data)
    layout = replace(layout, equations=equations, conditions=conditions, interfaces=interfaces)
    for data in used:
        if data.key in loaded.reports:
            report_flow(data, loaded.reports[data.key], layout, findings)
    plain_mesh = layout.mesh if files.data_mesh is None else plain.mesh
    return Inputs(with_fields_changed(case, with_data), layout, plain_mesh, files, file_inputs)


def _on_plain_mesh(
    case: Case, loaded_mesh: BaseMesh | None, stored: StoredInputs, findings: Findings
) -> tuple[Case, Layout]:
    """Return the case confined to the user's mesh, and its layout there."""
    mesh = loaded_mesh or box_or_gmsh_mesh(case, findings)
    extent = np.array([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)]).T
    case = with_fields_changed(case, lambda field: field.confined_to(extent))
    return case, _initial_layout(case, mesh, stored, findings)


def _initial_layout(case: Case, mesh: BaseMesh, stored: StoredInputs, findings: Findings) -> Layout:
    """Lay the case out on the mesh. A box first gets a grid line wherever a condition ends."""
    # A resumed run keeps its mesh, even if that lacks those lines.
    began_without_lines = stored.mesh and len(stored.mesh.cells) == len(mesh.cells)
    if case.mesh.grid and not began_without_lines:
        trial = Findings()
        if (with_lines := box_for_conditions(case, mesh, trial)) is not mesh:
            # Conditions that overlap within an edge clash on these lines, but may fit the old box.
            with suppress(InputError):
                layout = _laid_out(case, with_lines, trial)
                findings.include(trial)
                return layout
    return _laid_out(case, mesh, findings)


def _laid_out(case: Case, mesh: BaseMesh, findings: Findings) -> Layout:
    """Return the layout of the case on this mesh, with its axis and its interfaces."""
    if case.mesh.axis:
        mesh = revolved(f"{case.origin}: mesh.axis", mesh, case.mesh.axis)
    mesh, periodic = made_periodic(case, with_chosen_regions(case, mesh, findings), findings)
    layout = replace(lay_out(case, mesh, findings), periodic=periodic)
    return with_interfaces(layout, case.interfaces.values())


def _check_point_sources(case: Case, mesh: BaseMesh, findings: Findings) -> None:
    for source in case.point_sources.values():
        point = np.reshape(source.at, (2, 1))
        if not len(locate(mesh, point)[0]):
            raise InputError(f"{source.label}.at: {position(point)} is outside the domain")
    if case.point_sources and case.adapt.has_tolerance:
        findings.note(
            "u is infinite at a point source, so a tolerance applies to the rest of the domain."
        )
