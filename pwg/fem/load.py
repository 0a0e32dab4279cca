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
"""The number of cells that are integrated at a time."""


@dataclass(frozen=True, eq=False)
class Load:
    """The values of a functional on the basis functions of this rank's cells."""

    cells: Floats
    """The functional's values on the cell basis, [cell, function]."""
    sides: Floats
    """The functional's values on the trace basis, [cell, side, coefficient]."""
    lifting: Floats
    """The known part of the traces, such as Dirichlet data, [cell, side, coefficient]."""

    @classmethod
    def zero(cls, space: Space) -> "Load":
        on_cells = len(space.cells), cell_dimension(space.degree)
        on_sides = len(space.cells), 4, space.degree + 1
        return cls(np.zeros(on_cells), np.zeros(on_sides), np.zeros(on_sides))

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
        """Return the load for a lower degree, whose basis is a subset of this one."""
        cells = self.cells[:, : cell_dimension(degree)]
        return Load(cells, self.sides[..., : degree + 1], self.lifting[..., : degree + 1])
