"""The quadtree, which PETSc's DMForest holds, refines, balances and repartitions."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.arrays import Flags, Integers
from pwg.errors import PwgError
from pwg.mesh.forest.parents import Parents
from pwg.mesh.forest.skeleton import Skeleton
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.parallel.collectives import (
    failing_together,
    offset_of,
    owning,
    reduce_all,
    repartition_rows,
)
from pwg.parallel.petsc_calls import call

_REFINE = 1
"""PETSc's DM_ADAPT_REFINE, which is the value that both labels give to a flagged cell."""
_MARKS = "pwg_marks"
"""The name of the label on the cells to be split."""
_PARITY = "pwg_parity"
"""The name of the label on the cells with an odd global index."""


class Forest:
    """The owner of a DMForest, with the addresses of this rank's leaves in `cells`."""

    def __init__(self, comm: MPI.Intracomm, mesh: BaseMesh, level: int = 0) -> None:
        """Create the forest of the base mesh, refined uniformly `level` times. Collective."""
        self.comm, self.mesh = comm, mesh
        self._dm = PETSc.DM().create(comm)
        with owning(comm) as own:
            self._dm.setType("p4est")
            call("DMForestSetBaseDM", self._dm, own(_base_plex(comm, mesh)))
            call("DMForestSetPartitionOverlap", self._dm, 0)
            # A minimum keeps PETSc from building a hierarchy of coarser forests. At 0 it would
            # also label the base mesh's points, at a cost in base cells × leaves.
            call("DMForestSetMinimumRefinement", self._dm, max(level, 1))
            call("DMForestSetInitialRefinement", self._dm, level)
            call("DMForestSetMaximumRefinement", self._dm, DEEPEST_LEVEL)
            self._dm.setUp()
        count = self._count_cells()
        self.cells = _uniform_cells(offset_of(comm, count) + np.arange(count), level)

    def refine(self, marks: Flags) -> Parents:
        """Split the marked cells, restore 2:1 balance and repartition. Collective."""
        if not reduce_all(self.comm, marks.sum()):
            return Parents(self.comm, np.ones(len(self.cells), dtype=int))
        # PETSc does not say which cells it split, but children inherit labels. With old cells
        # labelled odd and even in turn, a run of four equal labels is a new family.
        indices = offset_of(self.comm, len(self.cells)) + np.arange(len(self.cells))
        self._set_label(_PARITY, indices % 2 == 1)
        self._set_label(_MARKS, marks)
        coarse = self._dm
        self._dm = coarse.adaptLabel(_MARKS)
        call("DMForestSetAdaptivityForest", self._dm, None)
        coarse.destroy()

        starts = np.flatnonzero(np.diff(self._take_parity(), prepend=-1, append=-1))
        parents = Parents(self.comm, np.diff(starts))
        with failing_together(self.comm):
            if not np.isin(parents.family_sizes, (1, 4)).all():
                raise PwgError(
                    "the mesh cannot be refined, because p4est put the four children of a cell on "
                    "different ranks. The case is not at fault; try another number of ranks"
                )
        addresses = parents.inherit(self.cells.addresses)
        quarters = parents.quarters
        split = quarters >= 0
        quarters = quarters[split]
        # An address is (base cell, level, position along ξ, position along η).
        addresses[split, 1] += 1
        addresses[split, 2:] = 2 * addresses[split, 2:] + np.stack([quarters & 1, quarters >> 1], 1)
        self.cells = Cells(addresses)
        return parents

    def refine_to(self, target: Cells) -> None:
        """Refine a uniform forest until its leaves are `target`, in any partition. Collective."""
        start = int(reduce_all(self.comm, self.cells.level.max(initial=0), MPI.MAX))
        deepest = int(reduce_all(self.comm, target.level.max(initial=0), MPI.MAX))
        for level in range(start, deepest):
            # The first target cell within each current leaf says whether that leaf must be split.
            excess = np.maximum(target.level - level, 0)
            is_first = ~(target.position & ((1 << excess) - 1)).any(axis=0)
            self.refine(repartition_rows(self.comm, excess[is_first] > 0, len(self.cells)))

    def skeleton(self) -> Skeleton:
        """Return the edges of the current leaves. The caller must destroy them. Collective."""
        with owning(self.comm) as own:
            return Skeleton(self.comm, own(self._dm.convert("plex")), self.mesh, self.cells)

    def destroy(self) -> None:
        """Free the DMForest. Collective."""
        self._dm.destroy()

    def _count_cells(self) -> int:
        with owning(self.comm) as own:
            first, end = own(self._dm.convert("plex")).getDepthStratum(2)
            return int(end - first)

    def _set_label(self, name: str, flags: Flags) -> None:
        self._dm.createLabel(name)
        cells = PETSc.IS().createGeneral(np.flatnonzero(flags).astype(PETSc.IntType), MPI.COMM_SELF)
        self._dm.getLabel(name).setStratumIS(_REFINE, cells)
        cells.destroy()

    def _take_parity(self) -> Integers:
        """Return the parity that each cell inherited, and remove both labels."""
        parity = np.zeros(self._count_cells(), dtype=np.int8)
        if self._dm.getStratumSize(_PARITY, _REFINE):
            points = self._dm.getStratumIS(_PARITY, _REFINE)
            odd = points.getIndices()
            # The label may also hold edges and vertices, which PETSc numbers after the cells.
            parity[odd[odd < len(parity)]] = 1
            points.destroy()
        for name in (_PARITY, _MARKS):
            if self._dm.hasLabel(name):
                self._dm.removeLabel(name)
        return parity


def _base_plex(comm: MPI.Intracomm, mesh: BaseMesh) -> PETSc.DM:
    """Return the base mesh as a DMPlex whose cells are all on rank 0. Collective."""
    # DMForest copies the mesh of rank 0 to the others, in the same order.
    here = slice(None if comm.rank == 0 else 0)
    cells, vertices = mesh.cells[here], mesh.vertices[here]
    if mesh.joined is not None:
        # pwg has its own geometry, so the forest need not know where a periodic copy lies.
        used, cells = np.unique(mesh.topology[here], return_inverse=True)
        vertices = mesh.vertices[used]
    cells = cells.reshape(-1, 4).astype(PETSc.IntType)
    return PETSc.DMPlex().createFromCellList(2, cells, vertices, comm=comm)


def _uniform_cells(indices: Integers, level: int) -> Cells:
    """Return the cells with the given global indices in a forest of one uniform level."""
    addresses = np.zeros((len(indices), 4), dtype=np.int32)
    addresses[:, 0], addresses[:, 1] = indices >> (2 * level), level
    # Within a base cell the order is Morton's, so the bits of the index alternate between ξ and η.
    for bit in range(2 * level):
        addresses[:, 2 + bit % 2] |= ((indices >> bit) & 1) << (bit // 2)
    return Cells(addresses)
