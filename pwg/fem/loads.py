"""Right-hand sides: a load, and that of the problem's own data."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.conditions import fixed_traces
from pwg.element.legendre import cell_dimension
from pwg.element.operators import sample
from pwg.element.quadrature import Interior
from pwg.element.rules import coefficient_rule, source_rule, square
from pwg.fem.space import Space
from pwg.parallel.collectives import failing_together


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


def data_load(space: Space) -> tuple[Load, Floats]:
    """That of the source and the boundary conditions, and ‖f - f_h‖² on each cell. Collective."""
    load, misfit = Load.zero(space), np.zeros(len(space.cells))
    with failing_together(space.comm), np.errstate(all="ignore"):
        for batch in space.batches:
            if (source := batch.equation.source).constant != 0:
                rule = (source_rule if source.constant is None else coefficient_rule)(space.degree)
                interior = Interior(space.maps(batch.indices), space.degree, square(rule, rule))
                moments = interior.moments(values := sample(source, interior))
                lost = values - interior.values(interior.project(moments))
                load.cells[batch.place], misfit[batch.place] = (
                    moments.T,
                    interior.integrate(lost**2),
                )
        for piece in space.boundary:
            if piece.condition.is_essential:
                load.lifting[piece.sides] = fixed_traces(piece.wall, piece.condition).T
            else:
                load.sides[piece.sides] = piece.law.load().T
    return load, misfit
