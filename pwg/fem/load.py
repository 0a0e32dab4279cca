"""A right-hand side: a linear functional on the space, with Dirichlet data."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import cell_dimension, cell_values
from pwg.element.quadrature import Interior
from pwg.element.rules import mass_rule, square
from pwg.fem.function import Function
from pwg.fem.space import Space
from pwg.mesh.geometry.point_search import PointLocations

_BATCH = 2048


@dataclass(frozen=True, eq=False)
class Load:
    """The values of a functional on the basis functions of this rank's cells."""

    cells: Floats
    """Its values on the cell functions, [cell, function]."""
    sides: Floats
    """Its values on the trace functions, [cell, side, coefficient]."""
    lifting: Floats
    """What is added to each side's trace, as Dirichlet data are; also [cell, side, coefficient]."""

    @classmethod
    def zero(cls, space: Space) -> "Load":
        count, by_side = len(space.cells), (4, space.degree + 1)
        shapes = (cell_dimension(space.degree),), by_side, by_side
        return cls(*(np.zeros((count, *shape)) for shape in shapes))

    @classmethod
    def of(cls, u: Function, space: Space) -> "Load":
        """Return the load of a source that is the function `u`, on the same cells and degree."""
        load, rule = cls.zero(space), mass_rule(space.degree, space.mesh.maps)
        for first in range(0, len(space.cells), _BATCH):
            batch = np.arange(first, min(first + _BATCH, len(space.cells)))
            interior = Interior(space.maps(batch), space.degree, square(rule, rule))
            load.cells[batch] = interior.moments(interior.values(u.u0[batch].T)).T
        return load

    def __add__(self, other: "Load") -> "Load":
        return Load(
            self.cells + other.cells, self.sides + other.sides, self.lifting + other.lifting
        )

    def __mul__(self, factor: float) -> "Load":
        return Load(factor * self.cells, factor * self.sides, factor * self.lifting)

    def add_points(self, space: Space, at: PointLocations, weights: Floats | float = 1.0) -> None:
        """Add the functional that sums the values of u0 at some points, each times its weight."""
        coordinates = space.maps(at.cell).basis_coordinates(at.reference[:, None])[:, 0]
        np.add.at(self.cells, at.cell, (weights * cell_values(space.degree, coordinates)).T)

    def with_degree(self, degree: int) -> "Load":
        """Return the load for a lower degree, whose basis is a part of this one."""
        cells = self.cells[:, : cell_dimension(degree)]
        return Load(cells, self.sides[..., : degree + 1], self.lifting[..., : degree + 1])
