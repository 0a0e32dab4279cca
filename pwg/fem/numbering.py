"""The numbers of the edges that carry unknowns. They are the same for every degree."""

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Flags, Integers
from pwg.mesh.forest.skeleton import Skeleton
from pwg.parallel.collectives import offset_of, reduce_all


class Numbering:
    """Each edge without Dirichlet data holds one block of trace degrees of freedom."""

    def __init__(self, skeleton: Skeleton, is_fixed: Flags, places: Integers) -> None:
        """Each rank numbers its own edges by the `places` of their sides. Collective."""
        self._skeleton, self.is_fixed = skeleton, is_fixed
        least = np.full(skeleton.count, np.iinfo(places.dtype).max)
        np.minimum.at(least, skeleton.edge_of_side.ravel(), places.ravel())
        own = np.flatnonzero((skeleton.sum_sides(is_fixed)[:, 0] == 0) & skeleton.is_owned)
        self.own_edges = own = own[np.argsort(least[own], kind="stable")]
        table = np.full((skeleton.count, 2), -1.0)
        table[own, 0] = offset_of(skeleton.comm, len(own)) + np.arange(len(own))
        table[own, 1] = skeleton.comm.rank
        numbers, owners = skeleton.spread(table).T.astype(PETSc.IntType)
        self.block_of_side = numbers[skeleton.edge_of_side]
        """[cell, side]; -1, which PETSc skips, where the trace is fixed."""
        self._owner_of_side = owners[skeleton.edge_of_side]

    def row_lengths(self) -> tuple[Integers, Integers]:
        """How many blocks each local block row has in and off this rank's columns. Collective."""
        owners, local = self._owner_of_side, len(self.own_edges)
        alike = np.sum([owners == owners[:, [side]] for side in range(4)], axis=0)
        free = (~self.is_fixed).sum(axis=1, keepdims=True)
        counts = self._skeleton.sum_sides(alike - 1, free - alike)[self.own_edges]
        # The two fine cells at a hanging edge both count the edge between them.
        elsewhere = int(reduce_all(self._skeleton.comm, local)) - local
        near, far = np.minimum(counts, [local - 1, elsewhere]).T.astype(PETSc.IntType)
        return near + 1, far
