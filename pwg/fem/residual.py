"""The residual F - a(u, ·) of a discrete function u, for a bilinear form a and a load F."""

from pwg.arrays import Floats
from pwg.fem.function import Function
from pwg.fem.load import Load
from pwg.fem.operator import Operator


class Residual:
    """The residual of a function, held cell by cell, before the sides of an edge are summed."""

    def __init__(self, operator: Operator, load: Load, u: Function) -> None:
        self.u, self._load = u, load
        self._is_fixed = operator.space.numbering.is_dirichlet
        self._cell_rows, self.side_rows = operator.apply(u)
        """The sides' rows of each cell matrix times u: minus the moments of the numerical flux."""
        self._boundary_residual = load.sides - operator.apply_conditions(u)
        """The load on the sides, less the natural boundary conditions' terms in a(u, ·)."""

    def as_load(self) -> Load:
        """Return the load whose solution is the correction to u, Dirichlet data included."""
        dirichlet_error = (self._load.lifting - self.u.traces) * self._is_fixed[..., None]
        cells = self._load.cells - self._cell_rows
        return Load(cells, self._boundary_residual - self.side_rows, dirichlet_error)

    def tested_with(self, z: Function, lifting: Floats) -> Floats:
        """Return each cell's contribution to F(z) - a(u, z).

        The terms of the natural boundary conditions are tested with z - `lifting` instead.
        """
        z, natural = z.with_degree(self.u.degree), self._boundary_residual
        lifted = (lifting[..., 0] * natural[..., 0]).sum(axis=1)
        return z.dot(self._load.cells - self._cell_rows, natural - self.side_rows) - lifted
