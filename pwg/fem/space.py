"""The weak Galerkin space on one mesh: polynomials on the cells, and traces on the edges."""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.legendre import cell_dimension
from pwg.fem.constraints import restrict, restrict_transpose
from pwg.fem.numbering import Numbering
from pwg.mesh.forest.skeleton import Skeleton
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import CellMaps
from pwg.parallel.collectives import reduce_all


@dataclass(frozen=True, eq=False)
class Space:
    """The polynomials of one degree on this rank's cells and edges, independent of any equation."""

    mesh: BaseMesh
    cells: Cells
    skeleton: Skeleton
    numbering: Numbering
    degree: int

    def with_degree(self, degree: int) -> "Space":
        return replace(self, degree=degree)

    @property
    def comm(self) -> MPI.Intracomm:
        return self.skeleton.comm

    def maps(self, indices: Integers) -> CellMaps:
        """Return the geometry of some of this rank's cells. Its points can read a `Function`."""
        maps = self.cells[indices].maps(self.mesh)
        return replace(maps, indices=maps.indices._replace(on_rank=indices))

    def count(self) -> dict[str, int]:
        """Count the cells and degrees of freedom of all ranks, as history columns. Collective."""
        local = [len(self.cells), self.skeleton.is_owned.sum()]
        cells, edges = reduce_all(self.comm, local).astype(np.int64).tolist()
        traces = edges * (self.degree + 1)
        dofs = cells * cell_dimension(self.degree) + traces
        return {"cells": cells, "dofs": dofs, "trace_dofs": traces}

    def summed(self, on_sides: Floats) -> PETSc.Vec:
        """Sum rows [cell, side, coefficient] over the sides of each edge, into a new vector.

        The rows are overwritten, and the caller destroys the vector. Collective.
        """
        size = self.degree + 1
        local_size = len(self.numbering.own_edges) * size
        vector = PETSc.Vec().createMPI((local_size, None), size, self.comm)
        vector.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        restrict_transpose(on_sides, self.skeleton.placement)
        vector.setValuesBlocked(self.numbering.block_of_side, on_sides, PETSc.InsertMode.ADD_VALUES)
        vector.assemble()
        return vector

    def averaged(self, on_sides: Floats) -> PETSc.Vec:
        """Average traces [cell, side, coefficient] over the sides of each edge, into a new vector.

        Only sides that cover a whole edge count. The traces are overwritten, and the caller
        destroys the vector. Collective.
        """
        is_whole = ~self.skeleton.is_half
        counts = self.skeleton.sum_sides(is_whole)[self.skeleton.edge_of_side, 0]
        on_sides *= (is_whole / counts)[..., None]
        return self.summed(on_sides)

    def on_sides(self, vector: PETSc.Vec) -> Floats:
        """Return the traces [cell, side, coefficient] of a vector, with 0 on fixed sides.

        This is the transpose of `summed`. Collective.
        """
        edges = np.zeros((self.skeleton.count, self.degree + 1))
        edges[self.numbering.own_edges] = vector.array_r.reshape(-1, self.degree + 1)
        values = self.skeleton.spread(edges)[self.skeleton.edge_of_side]
        restrict(values, self.skeleton.placement)
        return values
