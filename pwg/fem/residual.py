"""The residual F - a(u, ·) of a discrete function u, for a bilinear form a and a load F."""

from pwg.arrays import Floats
from pwg.fem.function import Function
from pwg.fem.load import Load
from pwg.fem.operator import Operator


class Residual:
    """Holds the residual cell by cell, before the sides of an edge are summed."""

    def __init__(self, operator: Operator, load: Load, u: Function) -> None:
        self.u, self._load, self._is_fixed = u, load, operator.space.numbering.is_fixed
        self._cell_rows, self.side_rows = operator.apply(u)
        """Each cell's matrix times u. A side's rows are minus the moments of its numerical flux."""
        self._of_conditions = load.sides - operator.apply_conditions(u)

    def as_load(self) -> Load:
        """Return the load whose solution is what u lacks, in its Dirichlet data too."""
        lacking = (self._load.lifting - self.u.traces) * self._is_fixed[..., None]
        cells = self._load.cells - self._cell_rows
        return Load(cells, self._of_conditions - self.side_rows, lacking)

    def tested_with(self, z: Function, lifting: Floats) -> Floats:
        """Return each cell's part of F(z) - a(u, z). The boundary conditions see z - `lifting`."""
        z, natural = z.with_degree(self.u.degree), self._of_conditions
        lifted = (lifting[..., 0] * natural[..., 0]).sum(axis=1)
        return z.dot(self._load.cells - self._cell_rows, natural - self.side_rows) - lifted
