"""The relation between the cells of a mesh and those of the mesh that it was refined from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.arrays import Integers
from pwg.parallel.collectives import repartition_rows


@dataclass(frozen=True, eq=False)
class Parents:
    """The origin of each of this rank's cells in the last refinement."""

    comm: MPI.Intracomm
    family_sizes: Integers
    """The number of cells that each old cell became, if those are on this rank: 1 or 4."""

    @property
    def quarters(self) -> Integers:
        """The quarter of its parent that each cell is, ξ fastest; -1 for a cell that was kept."""
        sizes = self.family_sizes
        within = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        return np.where(np.repeat(sizes, sizes) == 4, within, -1)

    def inherit(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Give each new cell the row of the old cell that it lies in. Collective."""
        return np.repeat(
            repartition_rows(self.comm, rows, len(self.family_sizes)), self.family_sizes, 0
        )
