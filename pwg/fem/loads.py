"""Right-hand sides: a load, and that of the problem's own data."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import combine, solve
from pwg.element.conditions import fixed_traces
from pwg.element.legendre import cell_dimension, cell_values
from pwg.element.quadrature import FacetQuadrature, Interior
from pwg.element.rules import coefficient_rule, facet_rule, source_rule, square
from pwg.element.sampling import sample
from pwg.fem.moments import ACCURACY, cell_moments, side_moments
from pwg.fem.space import BoundaryPiece, Space
from pwg.mesh.geometry.point_search import CellFinder, PointLocations
from pwg.mesh.geometry.subcells import Subcells
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.analysis.sharp_data import Role
from pwg.subcell.feature_search import bounds_within, may_be_sharp


@dataclass(frozen=True, eq=False)
class Load:
    """On this rank's cells."""

    cells: Floats
    """Against the cell functions, [cell, function]."""
    sides: Floats
    """Against the traces, [cell, side, coefficient]."""
    lifting: Floats
    """What is added to each side's trace, as Dirichlet data are; also [cell, side, coefficient]."""

    @classmethod
    def zero(cls, space: Space) -> "Load":
        count, by_side = len(space.cells), (4, space.degree + 1)
        shapes = (cell_dimension(space.degree),), by_side, by_side
        return cls(*(np.zeros((count, *shape)) for shape in shapes))

    def add_points(self, space: Space, at: PointLocations, weights: Floats | float = 1.0) -> None:
        """Add the values of u0 at some contacts, each times its weight."""
        coordinates = space.maps(at.cell).basis_coordinates(at.reference[:, None])[:, 0]
        np.add.at(self.cells, at.cell, (weights * cell_values(space.degree, coordinates)).T)

    def with_degree(self, degree: int) -> "Load":
        """For a lower degree, whose basis is a part of this one."""
        cells = self.cells[:, : cell_dimension(degree)]
        return Load(cells, self.sides[..., : degree + 1], self.lifting[..., : degree + 1])


def data_load(space: Space) -> tuple[Load, Floats, Floats]:
    """Return the load of the source and the boundary conditions, with its errors. Collective.

    The errors are by cell: ‖f - f_h‖², and what the adaptive quadrature of a jump left uncertain.
    """
    load, (misfit, quadrature_error) = Load.zero(space), np.zeros((2, len(space.cells)))
    with failing_together(space.comm), np.errstate(all="ignore"):
        for batch in space.batches:
            if (source := batch.equation.source).constant != 0:
                rule = (source_rule if source.constant is None else coefficient_rule)(space.degree)
                interior = Interior(space.maps(batch.indices), space.degree, square(rule, rule))
                moments = interior.moments(values := sample(source, interior))
                lost = values - interior.values(interior.project(moments))
                load.cells[batch.place] = moments.T
                misfit[batch.place] = interior.integrate(lost**2)
        for piece in space.boundary:
            if piece.condition.is_essential:
                load.lifting[piece.sides] = fixed_traces(piece.facets, piece.condition).T
            else:
                load.sides[piece.sides] = piece.law.load().T
        if space.problem.case.is_goal_oriented:
            _mend_jumps(space, load, quadrature_error)
            for piece in space.boundary:
                _mend_sharp_data(space, piece, load)
    if space.problem.case.point_sources:
        _add_point_sources(space, load, misfit)
    return load, misfit, quadrature_error


def _mend_jumps(space: Space, load: Load, quadrature_error: Floats) -> None:
    """Where the source jumps inside a cell, a Gauss rule would cost a quantity its digits."""
    problem = space.problem
    for sharp in problem.sharp_data:
        if sharp.datum.role is Role.SOURCE:
            region = problem.equation_of_cell[sharp.datum.support.argmax()]
            source = problem.shifted.equations[region].source
            for cells, subcells in sharp.datum.subcells(problem.mesh, space.cells):
                cut = cells[bounds_within(sharp.graph, subcells, sharp.resolution).may_jump]
                load.cells[cut], quadrature_error[cut] = cell_moments(
                    space, source, cut, ACCURACY * problem.source_magnitude
                )


def _mend_sharp_data(space: Space, piece: BoundaryPiece, load: Load) -> None:
    """Integrate boundary data adaptively on the sides where a fixed rule may miss a part of them.

    The data are replaced by their projection onto a higher degree, which the rule does integrate.
    """
    condition, (cells, sides) = piece.condition, piece.sides
    subcells = Subcells.on_sides(space.maps(cells), sides)
    if not len(sharp := np.flatnonzero(may_be_sharp(condition.data, subcells))):
        return
    richer, chosen = space.with_degree(space.degree + 2), (cells[sharp], sides[sharp])
    facets = FacetQuadrature(
        space.maps(chosen[0]), chosen[1], richer.degree, facet_rule(space.degree)
    )
    sampled = condition.data(*piece.facets.points)
    least = space.problem.offset.spread * condition.gives_value
    tolerance = ACCURACY * max(np.abs(sampled[:, sharp]).max(), least) * subcells.sizes[sharp]
    moments, _ = side_moments(richer, condition.data, *chosen, tolerance)
    projected = combine(facets.trace_basis, solve(facets.mass(1.0), moments.T[:, None])[:, 0])
    change = np.zeros_like(sampled)
    change[:, sharp] = projected - sampled[:, sharp]
    if condition.is_essential:
        load.lifting[piece.sides] += piece.facets.project(change).T
    else:
        factor = piece.law.transfer if condition.gives_value else 1.0
        load.sides[piece.sides] += piece.facets.moments(factor * change).T


def _add_point_sources(space: Space, load: Load, misfit: Floats) -> None:
    """The cells that touch a source share it equally. Collective."""
    sources = space.problem.case.point_sources.values()
    at = CellFinder(space.problem.mesh, space.cells).locations(
        np.array([each.at for each in sources]).T
    )
    counts = reduce_all(space.comm, np.bincount(at.point, minlength=len(sources)))
    rates = np.array([each.rate for each in sources])[at.point] / counts[at.point]
    load.add_points(space, at, rates)
    # No polynomial holds a point. This is about the size of its first modes that are left out.
    np.add.at(misfit, at.cell, (space.degree + 2) * rates**2 / Subcells(space.maps(at.cell)).sizes)
