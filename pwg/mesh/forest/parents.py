"""How the cells of one mesh lie in those of the mesh before."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.arrays import Integers
from pwg.parallel.collectives import fetch_rows


@dataclass(frozen=True, eq=False)
class Parents:
    """Where each of this rank's cells came from in the last refinement."""

    comm: MPI.Intracomm
    family_sizes: Integers
    """For each old cell that ended up here: 1 if it was kept, 4 if it was split."""

    @property
    def quarters(self) -> Integers:
        """Which quarter of its parent each cell is, ξ fastest; -1 for a cell that was kept."""
        sizes = self.family_sizes
        within = np.arange(sizes.sum()) - np.repeat(sizes.cumsum() - sizes, sizes)
        return np.where(np.repeat(sizes, sizes) == 4, within, -1)

    def inherit(self, rows: NDArray[Any]) -> NDArray[Any]:
        """Give each new cell the row of the old cell that it lies in. Collective."""
        return np.repeat(fetch_rows(self.comm, rows, len(self.family_sizes)), self.family_sizes, 0)
