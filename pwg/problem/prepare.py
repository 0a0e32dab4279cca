"""From a case to the problem that the solver works on."""

from pwg.case.case import Case
from pwg.mesh.base import BaseMesh
from pwg.mesh.box import box_mesh
from pwg.mesh.gmsh import gmsh_mesh
from pwg.mesh.validity import check_refinement
from pwg.problem.bounds import data_range
from pwg.problem.features import find_suspects, hide_extremes, warn_of_opaque_functions
from pwg.problem.findings import Findings
from pwg.problem.goals import find_goals
from pwg.problem.grid_lines import fit_grid_lines, grade_towards_junctions
from pwg.problem.groups import lay_out
from pwg.problem.jumps import find_jumps, note_jumps, place_jumps
from pwg.problem.layers import fit_layers
from pwg.problem.model import Problem
from pwg.problem.reference_value import find_reference
from pwg.problem.survey import measure_scales, survey
from pwg.problem.walls import warn_of_leaks
from pwg.problem.well_posedness import check_conditions


def prepare(case: Case) -> Problem:
    """Build the base mesh and check the case against it. An InputError says what is at fault."""
    findings = Findings()
    plain = lay_out(case, _base_mesh(case), findings)
    found = survey(plain, findings)
    check_conditions(case.origin, plain, found, findings)
    warn_of_leaks(case.origin, plain, findings)
    scales = measure_scales(plain, found)
    is_guarded = case.method.stabilizer_class.is_guarded
    layout = fit_layers(case, plain, findings)
    if case.mesh.grid and case.mesh.layers == "auto":
        lined = fit_grid_lines(layout, scales.length, findings)
        # The new lines may be borders with layers of their own.
        layout = layout if lined is layout else fit_layers(case, lined, findings)
        if case.is_goal_oriented:
            layout = grade_towards_junctions(layout)
    check_refinement(f"{case.origin}: mesh.refine", len(layout.mesh.cells), case.mesh.refine)
    jumps = place_jumps(layout.mesh, *find_jumps(plain, scales.length))
    note_jumps(jumps, is_guarded, findings)
    suspects = find_suspects(layout, scales.length)
    bounds = data_range(plain, found, scales.length)
    warn_of_opaque_functions(plain, findings)
    return Problem(
        **vars(layout),
        case=case,
        plain_mesh=plain.mesh,
        boundaries=layout.named_sides(),
        scales=scales,
        reference=find_reference(plain, found, scales.length, prefers_zero=not is_guarded),
        suspects=suspects,
        goals=find_goals(case.quantities, layout, scales.length),
        jumps=jumps,
        data_range=None if bounds and hide_extremes(suspects, layout) else bounds,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
    )


def _base_mesh(case: Case) -> BaseMesh:
    if case.mesh.grid is not None:
        return box_mesh(*case.mesh.grid)
    assert case.mesh.file is not None
    return gmsh_mesh(case.mesh.file)
