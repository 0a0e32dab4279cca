"""Reads the mesh and the files of a case, and matches its regions and conditions to them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pwg.case.case import Case, with_fields_changed
from pwg.errors import InputError
from pwg.flows.formats.readers import has_cells
from pwg.flows.library import FileImporter
from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.geometry.axisymmetry import revolved
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import position
from pwg.model.field import Field, map_fields
from pwg.model.imported import ImportedField
from pwg.monitor import Findings
from pwg.preprocess.file_fields import StoredInputs, import_fields, report_fits
from pwg.preprocess.grid_lines import box_for_conditions
from pwg.problem.layout.interfaces import with_interfaces
from pwg.problem.layout.layout import Layout, lay_out


class Inputs(NamedTuple):
    """A case on the mesh that the user gave."""

    case: Case
    """A copy of the case whose fields have the data from their files, and so can be evaluated."""
    layout: Layout
    imported_fields: Mapping[str, ImportedField]


def read_inputs(case: Case, stored: StoredInputs, findings: Findings) -> Inputs:
    """Build or read the mesh, and put the data from files on it."""
    importer = FileImporter(findings)
    mesh = _base_mesh(case, importer, stored, findings)
    extent = np.array([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)]).T
    case = with_fields_changed(case, lambda field: field.confined_to(extent))
    layout = _initial_layout(case, mesh, stored, findings)
    _check_point_sources(case, layout.mesh, findings)
    imported_fields, state, fits = import_fields(case, layout, importer, stored)

    def with_data(field: Field) -> Field:
        return field.given(state)

    parts = layout.equations, layout.conditions, layout.interfaces
    equations, conditions, interfaces = map_fields(parts, with_data)
    layout = replace(layout, equations=equations, conditions=conditions, interfaces=interfaces)
    report_fits(fits, layout, findings)
    return Inputs(with_fields_changed(case, with_data), layout, imported_fields)


def _base_mesh(
    case: Case, importer: FileImporter, stored: StoredInputs, findings: Findings
) -> BaseMesh:
    """Return the box, the Gmsh mesh or the flow file's mesh that the case names."""
    given = case.mesh
    if not given.file:
        return box_mesh(*given.grid or ())
    if not has_cells(given.file):
        return gmsh_mesh(given.file, findings)
    return stored.mesh if stored.mesh and not given.file.exists() else importer.mesh(given.file)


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
    if case.file_data:
        mesh = replace(mesh, input_cells=np.arange(len(mesh.cells)))
    if case.mesh.axis:
        mesh = revolved(f"{case.origin}: mesh.axis", mesh, case.mesh.axis)
    return with_interfaces(lay_out(case, mesh, findings), case.interfaces.values())


def _check_point_sources(case: Case, mesh: BaseMesh, findings: Findings) -> None:
    for source in case.point_sources.values():
        point = np.reshape(source.at, (2, 1))
        if not len(locate(mesh, point)[0]):
            raise InputError(f"{source.label}.at: {position(point)} is outside the domain")
    if case.point_sources and case.adapt.has_tolerance:
        findings.note(
            "u is infinite at a point source, so a tolerance applies to the rest of the domain."
        )
