"""Turns a case into a problem: reads its inputs, analyses them, fits a mesh and binds to it."""

from collections.abc import Mapping
from dataclasses import fields, replace

from pwg.arrays import Flags
from pwg.case.case import Case
from pwg.monitor import Findings
from pwg.preprocess.divergence_check import warn_of_divergence
from pwg.preprocess.file_fields import LoadedFiles, StoredInputs
from pwg.preprocess.inputs import Inputs, load_files, read_inputs
from pwg.preprocess.interior_layers.finding import find_layers, layers_at_sensors
from pwg.preprocess.mesh_fitting.fit_mesh import fit_mesh
from pwg.preprocess.well_posedness import check_balance, check_conditions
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
from pwg.problem.layout.coefficients import CoefficientRanges, measure_scales, sample_ranges
from pwg.problem.layout.interfaces import check_interfaces
from pwg.problem.layout.layout import Layout
from pwg.problem.problem import Analysis, Problem


def prepare(
    case: Case, stored: StoredInputs | None = None, loaded: LoadedFiles | None = None
) -> Problem:
    """Build the base mesh and check the case against it. An InputError says what is at fault.

    `stored` is what the checkpoint of a resumed run holds. The case's files of data are read here,
    unless they are `loaded` already.
    """
    findings = Findings()
    inputs = read_inputs(
        case, stored or StoredInputs(), loaded or load_files(case, stored), findings
    )
    case, given = inputs.case, inputs.layout
    check_interfaces(given)
    ranges = sample_ranges(given, findings)
    check_conditions(case.origin, given, ranges, case.mean is not None, findings)
    warn_of_leaks(case.origin, given, findings)
    analysis = _analyse(inputs, ranges)
    layers = find_layers(case, given, analysis.scales, findings)
    analysis = replace(analysis, sensor_layers=layers_at_sensors(layers))
    layout = fit_mesh(case, given, analysis.scales.length, analysis.jump_points, layers, findings)
    problem = bind(analysis, layout, layout.named_sides())
    if case.mean is not None:
        check_balance(problem)
    note_jumps(problem.jumps, case.method.stabilizer_class.controls_data_errors, findings)
    warn_of_divergence(
        case.origin, given, layout, ranges, analysis.scales, analysis.offset, findings
    )
    warn_of_opaque_functions(given, findings)
    return replace(
        problem,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        modifications=tuple(findings.modifications),
    )


def bind(analysis: Analysis, layout: Layout, boundaries: Mapping[str, Flags]) -> Problem:
    """Return the problem on the mesh of `layout`, which may be any that was cut from the user's."""
    length = analysis.scales.length
    return Problem(
        **{each.name: getattr(analysis, each.name) for each in fields(Analysis)},
        **{each.name: getattr(layout, each.name) for each in fields(Layout)},
        boundaries=boundaries,
        jumps=place_jumps(layout.mesh, analysis.jump_points, analysis.jump_sizes),
        sharp_data=find_sharp_data(layout, length),
        goals=find_goals(analysis.case, layout, length),
    )


def _analyse(inputs: Inputs, ranges: CoefficientRanges) -> Analysis:
    """Find the scales, the jumps, the range of u and its offset, all on the user's own mesh."""
    case, layout = inputs.case, inputs.layout
    scales = measure_scales(layout, ranges)
    jump_points, jump_sizes = find_jumps(layout, scales.length)
    bounds = None if case.point_sources else data_range(layout, ranges, scales.length)
    if bounds and may_hide_extremes(find_sharp_data(layout, scales.length), layout):
        bounds = None
    prefers_zero = not case.method.stabilizer_class.controls_data_errors
    return Analysis(
        case=case,
        plain_mesh=inputs.plain_mesh,
        imported_fields=inputs.files.fields,
        data_mesh=inputs.files.data_mesh,
        file_inputs=inputs.file_inputs,
        scales=scales,
        offset=find_offset(layout, ranges, scales.length, prefers_zero, case.mean),
        data_range=bounds,
        jump_points=jump_points,
        jump_sizes=jump_sizes,
    )
