"""From a case to the problem that the solver works on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pwg.case.case import Case
from pwg.errors import InputError
from pwg.flows.library import FileImporter
from pwg.flows.readers import has_cells
from pwg.mesh.build.box import box_mesh
from pwg.mesh.build.gmsh import gmsh_mesh
from pwg.mesh.build.validity import check_refinement
from pwg.mesh.geometry.axisymmetry import revolved
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import position
from pwg.monitor import Findings
from pwg.preprocess.boundary_layers import fit_layers
from pwg.preprocess.divergence_check import warn_of_divergence
from pwg.preprocess.file_fields import StoredInputs, import_fields
from pwg.preprocess.grid_lines import (
    box_for_conditions,
    fit_grid_lines,
    grade_towards_junctions,
    grade_towards_leading_edges,
)
from pwg.preprocess.thin_sheets import cut_along_coatings, fit_box_to_sheets, fit_walls_to_sheets
from pwg.preprocess.well_posedness import check_conditions
from pwg.problem.analysis.dirichlet_jumps import find_jumps, note_jumps, place_jumps
from pwg.problem.analysis.layer_walls import warn_of_leaks
from pwg.problem.analysis.maximum_principle import data_range
from pwg.problem.analysis.offset import find_offset
from pwg.problem.analysis.sharp_data import (
    find_sharp_data,
    may_hide_extremes,
    warn_of_opaque_functions,
)
from pwg.problem.goals import find_goals
from pwg.problem.layout.coefficients import measure_scales, sample_ranges
from pwg.problem.layout.interfaces import with_interfaces
from pwg.problem.layout.layout import Layout, lay_out
from pwg.problem.problem import Problem


def prepare(case: Case, stored: StoredInputs | None = None) -> Problem:
    """Build the base mesh and check the case against it. An InputError says what is at fault."""
    findings, stored = Findings(), stored or StoredInputs()
    importer = FileImporter(findings)
    mesh = _base_mesh(case, importer, stored, findings)
    for function in case.functions:
        function.extent = np.array([mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)]).T
    plain = _plain_layout(case, mesh, stored, findings)
    _check_point_sources(case, plain.mesh, findings)
    imported_fields = import_fields(case, plain, importer, stored, findings)
    del importer  # It holds the whole files.
    found = sample_ranges(plain, findings)
    check_conditions(case.origin, plain, found, findings)
    warn_of_leaks(case.origin, plain, findings)
    scales = measure_scales(plain, found)
    controls_data_errors = case.method.stabilizer_class.controls_data_errors
    jump_points, jump_sizes = find_jumps(plain, scales.length)
    layout = _with_thin_cells(case, plain, scales.length, findings)
    if case.mesh.grid and case.mesh.layers == "auto" and case.is_goal_oriented:
        layout = grade_towards_leading_edges(grade_towards_junctions(layout), jump_points)
    check_refinement(f"{case.origin}: mesh.refine", len(layout.mesh.cells), case.mesh.refine)
    jumps = place_jumps(layout.mesh, jump_points, jump_sizes)
    note_jumps(jumps, controls_data_errors, findings)
    sharp_data = find_sharp_data(layout, scales.length)
    bounds = None if case.point_sources else data_range(plain, found, scales.length)
    if bounds and may_hide_extremes(find_sharp_data(plain, scales.length), plain):
        bounds = None
    reference = find_offset(plain, found, scales.length, prefers_zero=not controls_data_errors)
    warn_of_divergence(case.origin, plain, layout, found, scales, reference, findings)
    warn_of_opaque_functions(plain, findings)
    return Problem(
        **vars(layout),
        case=case,
        plain_mesh=plain.mesh,
        boundaries=layout.named_sides(),
        scales=scales,
        offset=reference,
        sharp_data=sharp_data,
        goals=find_goals(case.quantities, layout, scales.length),
        imported_fields=imported_fields,
        jumps=jumps,
        data_range=bounds,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        modifications=tuple(findings.modifications),
    )


def _with_thin_cells(case: Case, plain: Layout, length: float, findings: Findings) -> Layout:
    """Fit the base mesh to the boundary layers, and to jumps and thin sheets in the data."""
    if case.mesh.layers != "auto":
        return fit_layers(case, plain, findings)
    if not case.mesh.grid:
        layout = fit_layers(case, cut_along_coatings(plain, length, findings), findings)
        return fit_walls_to_sheets(layout, length, findings)
    layout = fit_layers(case, plain, findings)
    if (lined := fit_grid_lines(layout, length, findings)) is not layout:
        # The new lines may be borders with layers of their own.
        layout = fit_layers(case, lined, findings)
    return fit_box_to_sheets(layout, length, findings)


def _base_mesh(
    case: Case, importer: FileImporter, stored: StoredInputs, findings: Findings
) -> BaseMesh:
    given = case.mesh
    if not given.file:
        return box_mesh(*given.grid or ())
    if not has_cells(given.file):
        return gmsh_mesh(given.file, findings)
    return stored.mesh if stored.mesh and not given.file.exists() else importer.mesh(given.file)


def _plain_layout(case: Case, mesh: BaseMesh, stored: StoredInputs, findings: Findings) -> Layout:
    # A run that began on the bare box goes on with it.
    if case.mesh.grid and not (stored.mesh and len(stored.mesh.cells) == len(mesh.cells)):
        trial = Findings()
        if (lined := box_for_conditions(case, mesh, trial)) is not mesh:
            # Conditions that overlap within an edge can still share out the whole edges.
            with suppress(InputError):
                layout = _laid_out(case, lined, trial)
                findings.include(trial)
                return layout
    return _laid_out(case, mesh, findings)


def _laid_out(case: Case, mesh: BaseMesh, findings: Findings) -> Layout:
    if case.file_data:
        mesh = replace(mesh, hosts=np.arange(len(mesh.cells)))
    if case.mesh.axis:
        mesh = revolved(f"{case.origin}: mesh.axis", mesh, case.mesh.axis)
    return with_interfaces(lay_out(case, mesh, findings), case.interfaces.values())


def _check_point_sources(case: Case, mesh: BaseMesh, findings: Findings) -> None:
    for source in case.point_sources.values():
        if not len(locate(mesh, point := np.reshape(source.at, (2, 1)))[0]):
            raise InputError(f"{source.label}.at: {position(point)} is outside the domain")
    if case.point_sources and case.adapt.has_tolerance:
        findings.note("u is infinite at a point source, so a tolerance is judged on the rest.")
