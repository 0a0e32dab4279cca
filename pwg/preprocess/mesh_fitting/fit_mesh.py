"""Fits the base mesh to a problem, by adding thin cells where its data call for them."""

from collections.abc import Sequence

from pwg.arrays import Floats
from pwg.case.case import Case
from pwg.mesh.build.validity import check_refinement
from pwg.monitor import Findings
from pwg.preprocess.interior_layers.fitting import fit_interior_layers
from pwg.preprocess.interior_layers.layers import Layer, impacts_of
from pwg.preprocess.mesh_fitting.boundary_layers import fit_layers
from pwg.preprocess.mesh_fitting.grid_lines import (
    fit_grid_lines,
    grade_towards_junctions,
    grade_towards_leading_edges,
)
from pwg.preprocess.mesh_fitting.lines import cut_along_lines
from pwg.preprocess.mesh_fitting.thin_sheets import (
    cut_along_coatings,
    fit_box_to_sheets,
    fit_walls_to_sheets,
)
from pwg.problem.layout.layout import Layout


def fit_mesh(
    case: Case,
    given: Layout,
    length: float,
    jumps: Floats,
    layers: Sequence[Layer],
    findings: Findings,
) -> Layout:
    """Return the layout on a mesh that is cut from the given one, to suit the case's data.

    `length` is the size of the domain, and `jumps` are the points at which Dirichlet data jump.
    `layers` are those within the flow.
    """
    layout = _with_thin_cells(case, given, length, impacts_of(layers), findings)
    if case.mesh.grid and case.mesh.layers == "auto" and case.is_goal_oriented:
        layout = grade_towards_leading_edges(grade_towards_junctions(layout), jumps)
    layout = fit_interior_layers(case, cut_along_lines(case, layout), layers, findings)
    check_refinement(f"{case.origin}: mesh.refine", len(layout.mesh.cells), case.mesh.refine)
    return layout


def _with_thin_cells(
    case: Case, given: Layout, length: float, impacts: Floats, findings: Findings
) -> Layout:
    """Fit the base mesh to the boundary layers, and to jumps and thin sheets in the data."""
    if case.mesh.layers != "auto":
        return fit_layers(case, given, impacts, findings)
    if not case.mesh.grid:
        layout = fit_layers(case, cut_along_coatings(given, length, findings), impacts, findings)
        return fit_walls_to_sheets(layout, length, findings)
    layout = fit_layers(case, given, impacts, findings)
    if (with_lines := fit_grid_lines(layout, length, findings)) is not layout:
        # The new lines may be borders with layers of their own.
        layout = fit_layers(case, with_lines, impacts, findings)
    return fit_box_to_sheets(layout, length, findings)
