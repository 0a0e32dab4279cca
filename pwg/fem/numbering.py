"""The global numbering of the edges that carry unknowns. It is the same for every degree."""

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Flags, Integers
from pwg.mesh.forest.skeleton import Skeleton
from pwg.parallel.collectives import offset_of, reduce_all


class Numbering:
    """The numbers of the blocks of unknowns. Each edge without Dirichlet data has one block."""

    def __init__(self, skeleton: Skeleton, is_dirichlet: Flags, sort_keys: Integers) -> None:
        """Number each rank's own edges in the order of the least sort key of their sides.

        `is_dirichlet`, which flags Dirichlet data, and `sort_keys` are [cell, side]. Collective.
        """
        self._skeleton, self.is_dirichlet = skeleton, is_dirichlet
        edge_keys = np.full(skeleton.count, np.iinfo(sort_keys.dtype).max)
        np.minimum.at(edge_keys, skeleton.edge_of_side.ravel(), sort_keys.ravel())
        own = np.flatnonzero((skeleton.sum_sides(is_dirichlet)[:, 0] == 0) & skeleton.is_owned)
        own = own[np.argsort(edge_keys[own], kind="stable")]
        self.own_edges = own
        """The edges whose unknowns this rank owns, in the order of their blocks."""
        # The owner of each edge sends the block's number and its own rank to the other ranks.
        table = np.full((skeleton.count, 2), -1.0)
        table[own, 0] = offset_of(skeleton.comm, len(own)) + np.arange(len(own))
        table[own, 1] = skeleton.comm.rank
        numbers, owners = skeleton.spread(table).T.astype(PETSc.IntType)
        self.block_of_side = numbers[skeleton.edge_of_side]
        """The block of each side, [cell, side]. A fixed trace has -1, which PETSc skips."""
        self._owner_of_side = owners[skeleton.edge_of_side]

    def row_lengths(self) -> tuple[Integers, Integers]:
        """Count the blocks of each local block row, for PETSc's preallocation. Collective.

        The first count is of those in this rank's columns, and the second of the rest.
        """
        owners, local = self._owner_of_side, len(self.own_edges)
        # A cell couples each of its sides to all its other free sides. Those with the same owner
        # fall in that rank's diagonal part of the matrix.
        with_same_owner = np.sum([owners == owners[:, [side]] for side in range(4)], axis=0)
        free = (~self.is_dirichlet).sum(axis=1, keepdims=True)
        counts = self._skeleton.sum_sides(with_same_owner - 1, free - with_same_owner)[
            self.own_edges
        ]
        # The two fine cells at a hanging edge both count the edge between them, so a count may
        # exceed the number of columns.
        elsewhere = int(reduce_all(self._skeleton.comm, local)) - local
        diagonal, off_diagonal = np.minimum(counts, [local - 1, elsewhere]).T.astype(PETSc.IntType)
        return diagonal + 1, off_diagonal
