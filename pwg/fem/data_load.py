"""The load of a form's own data: its source, its boundary conditions and its point sources."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import combine, solve
from pwg.element.conditions import fixed_traces
from pwg.element.quadrature import FacetQuadrature, Interior
from pwg.element.rules import coefficient_rule, facet_rule, source_rule, square
from pwg.element.sampling import sample
from pwg.fem.form import BoundaryPiece, Form
from pwg.fem.load import Load
from pwg.fem.moments import ACCURACY, cell_moments, side_moments
from pwg.mesh.geometry.point_search import CellFinder
from pwg.mesh.geometry.subcells import Subcells
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.analysis.sharp_data import Role
from pwg.subcell.feature_search import bounds_within, may_be_sharp


def data_load(form: Form) -> tuple[Load, Floats, Floats]:
    """Return the load of the source and the boundary conditions, and two errors by cell.

    The first error is the squared oscillation of the source, ‖f - f_h‖², where f_h is its L2
    projection. The second is the error of the adaptive quadrature in cells where f jumps.
    Collective.
    """
    load = Load.zero(form.space)
    oscillation, quadrature_error = np.zeros((2, len(form.cells)))
    with failing_together(form.comm), np.errstate(all="ignore"):
        for batch in form.batches:
            if (source := batch.equation.source).constant != 0:
                rule = (source_rule if source.constant is None else coefficient_rule)(form.degree)
                interior = Interior(form.space.maps(batch.indices), form.degree, square(rule, rule))
                values = sample(source, interior)
                moments = interior.moments(values)
                projection_error = values - interior.values(interior.project(moments))
                load.cells[batch.place] = moments.T
                oscillation[batch.place] = interior.integrate(projection_error**2)
        for piece in form.boundary:
            if piece.condition.is_essential:
                load.lifting[piece.sides] = fixed_traces(piece.facets, piece.condition).T
            else:
                load.sides[piece.sides] = piece.law.load().T
        if any(pair.jump for pair in form.problem.periodic):
            _add_periodic_jumps(form, load)
        if form.problem.case.is_goal_oriented:
            _reintegrate_source_jumps(form, load, quadrature_error)
            for piece in form.boundary:
                _reintegrate_sharp_boundary_data(form, piece, load)
    if form.problem.case.point_sources:
        _add_point_sources(form, load, oscillation)
    return load, oscillation, quadrature_error


def _add_periodic_jumps(form: Form, load: Load) -> None:
    """Add the jumps of u across periodic boundaries, where the diffusive flux is continuous."""
    jumps = form.problem.jump_of_side[form.cells.base_cell] * form.cells.on_base_sides()
    load.lifting[..., 0] += jumps
    for sides, equation, facets in form.facets(jumps != 0):
        if not equation.is_advective:
            # The flow carries the jump, so more leaves on one side than enters on the other.
            flow = equation.normal_velocity(facets.points, facets.normals)
            load.sides[sides] -= facets.moments(flow * jumps[sides]).T


def _reintegrate_source_jumps(form: Form, load: Load, quadrature_error: Floats) -> None:
    """Integrate the source adaptively on the cells in which it may jump.

    The error of a Gauss rule there would limit the accuracy of a quantity.
    """
    problem = form.problem
    for sharp in problem.sharp_data:
        if sharp.datum.role is Role.SOURCE:
            region = problem.equation_of_cell[sharp.datum.support.argmax()]
            source = form.equations[region].source
            for cells, subcells in sharp.datum.subcells(problem.mesh, form.cells):
                cut = cells[bounds_within(sharp.graph, subcells, sharp.resolution).may_jump]
                load.cells[cut], quadrature_error[cut] = cell_moments(
                    form, source, cut, ACCURACY * problem.source_magnitude
                )


def _reintegrate_sharp_boundary_data(form: Form, piece: BoundaryPiece, load: Load) -> None:
    """Integrate boundary data adaptively on the sides where a fixed rule may miss a part of them.

    The data are replaced by their projection onto a higher degree, which the rule integrates well.
    """
    condition = piece.condition
    cells, sides = piece.sides
    subcells = Subcells.on_sides(form.space.maps(cells), sides)
    if not len(sharp := np.flatnonzero(may_be_sharp(condition.data, subcells))):
        return
    richer = form.with_degree(form.degree + 2)
    chosen = cells[sharp], sides[sharp]
    facets = FacetQuadrature(
        form.space.maps(chosen[0]), chosen[1], richer.degree, facet_rule(form.degree)
    )
    sampled = condition.data.at(piece.facets.points)
    # Data that give a value of u need be accurate only relative to the range of u.
    min_scale = form.problem.offset.spread * condition.gives_value
    scale = max(np.abs(sampled[:, sharp]).max(), min_scale)
    tolerance = ACCURACY * scale * subcells.sizes[sharp]
    moments, _ = side_moments(richer, condition.data, *chosen, tolerance)
    projected = combine(facets.trace_basis, solve(facets.mass(1.0), moments.T[:, None])[:, 0])
    change = np.zeros_like(sampled)
    change[:, sharp] = projected - sampled[:, sharp]
    if condition.is_essential:
        load.lifting[piece.sides] += piece.facets.project(change).T
    else:
        factor = piece.law.transfer if condition.gives_value else 1.0
        load.sides[piece.sides] += piece.facets.moments(factor * change).T


def _add_point_sources(form: Form, load: Load, oscillation: Floats) -> None:
    """Add each point source to the load, divided equally among the cells it touches. Collective."""
    sources = form.problem.case.point_sources.values()
    positions = np.array([each.at for each in sources]).T
    at = CellFinder(form.problem.mesh, form.cells).locations(positions)
    counts = reduce_all(form.comm, np.bincount(at.point, minlength=len(sources)))
    rates = np.array([each.rate for each in sources])[at.point] / counts[at.point]
    load.add_points(form.space, at, rates)
    # A point source has no finite ‖f - f_h‖², so the size of its modes of degree k + 1 stands in.
    areas = Subcells(form.space.maps(at.cell)).sizes
    np.add.at(oscillation, at.cell, (form.degree + 2) * rates**2 / areas)
