"""From a case to the problem that the solver works on."""

from pwg.case.case import Case
from pwg.mesh.base import BaseMesh
from pwg.mesh.box import box_mesh
from pwg.mesh.gmsh import gmsh_mesh
from pwg.mesh.validity import check_refinement
from pwg.problem.bounds import data_range
from pwg.problem.findings import Findings
from pwg.problem.groups import lay_out
from pwg.problem.jumps import find_jumps, note_jumps, place_jumps
from pwg.problem.layers import fit_layers
from pwg.problem.model import Problem
from pwg.problem.soundness import check_conditions
from pwg.problem.survey import measure_scales, survey


def prepare(case: Case) -> Problem:
    """Build the base mesh and check the case against it. An InputError says what is at fault."""
    findings = Findings()
    plain = lay_out(case, _base_mesh(case), findings)
    found = survey(plain, findings)
    check_conditions(case.origin, plain, found, findings)
    scales = measure_scales(plain, found)
    layout = fit_layers(case, plain, findings)
    check_refinement(f"{case.origin}: mesh.refine", len(layout.mesh.cells), case.mesh.refine)
    jumps = place_jumps(layout.mesh, *find_jumps(plain, scales.length))
    note_jumps(jumps, case.method.stabilizer == "robust", findings)
    return Problem(
        case=case,
        mesh=layout.mesh,
        plain_mesh=plain.mesh,
        equations=layout.equations,
        equation_of_cell=layout.equation_of_cell,
        conditions=layout.conditions,
        condition_of_side=layout.condition_of_side,
        boundaries=layout.boundaries(),
        scales=scales,
        jumps=jumps,
        data_range=data_range(plain, found, scales.length),
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
    )


def _base_mesh(case: Case) -> BaseMesh:
    if case.mesh.grid is not None:
        return box_mesh(*case.mesh.grid)
    assert case.mesh.file is not None
    return gmsh_mesh(case.mesh.file)
