"""The edges that carry traces, and how the cells' sides lie on them."""

from functools import cache

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import PwgError
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import SIDE_AXIS, SIDE_ENDS
from pwg.parallel import petsc_calls

PLACEMENTS = np.array([[-1, 1], [1, -1], [-1, 0], [0, -1], [0, 1], [1, 0]])
"""The ways that a side can lie on its edge: the edge's parameter at the side's two ends."""
_FIRST_HALF = 2
"""The index of the first placement that covers only half of an edge."""


class Skeleton:
    """This rank's edges: those that its cells touch. A hanging edge counts once, as a whole."""

    def __init__(self, comm: MPI.Intracomm, plex: PETSc.DM, mesh: BaseMesh, cells: Cells) -> None:
        """Read the edges from `plex`, the DMPlex of the forest with these cells. Collective."""
        self.comm = comm
        first, end = plex.getDepthStratum(1) if len(cells) else (0, 0)
        cones = petsc_calls.cones(plex)
        parents = _edge_parents(plex, cones, len(cells), first, end)
        self.count = end - first - len(parents)
        sides = cones[: 4 * len(cells)].reshape(-1, 4) - first
        self.edge_of_side: Integers = np.concatenate([np.arange(self.count), parents])[sides]
        """The edge that each side lies on, [cell, side]."""
        self.is_half: Flags = sides >= self.count
        """Whether each side is one of the two fine sides of a hanging edge, [cell, side]."""
        self.placement = _placements(mesh, cells, self.is_half)
        """How each side lies on its edge, as an index into `PLACEMENTS`, [cell, side]."""
        self._star_forest, self.is_owned = _edge_star_forest(plex, first, self.count)

    def spread(self, values: Floats) -> Floats:
        """Copy each owner's rows [edge, column] to the other ranks, in place. Collective."""
        unit = _row_type(values.shape[1])
        self._star_forest.bcastBegin(unit, values, values, MPI.REPLACE)
        self._star_forest.bcastEnd(unit, values, values, MPI.REPLACE)
        return values

    def sum_sides(self, *columns: Floats | Flags) -> Floats:
        """Sum arrays [cell, side] over all sides on each edge, as [edge, column]. Collective."""
        sums = np.empty((self.count, len(columns)))
        for index, column in enumerate(columns):
            sums[:, index] = np.bincount(self.edge_of_side.ravel(), column.ravel(), self.count)
        unit = _row_type(len(columns))
        self._star_forest.reduceBegin(unit, sums, sums, MPI.SUM)
        self._star_forest.reduceEnd(unit, sums, sums, MPI.SUM)
        return self.spread(sums)

    def destroy(self) -> None:
        """Free the star forest that links the ranks' edges. Collective."""
        self._star_forest.destroy()


@cache
def _row_type(columns: int) -> MPI.Datatype:
    """Return the MPI datatype of a row of `columns` doubles."""
    # PETSc cannot sum a contiguous type of length one.
    return MPI.DOUBLE if columns == 1 else MPI.DOUBLE.Create_contiguous(columns).Commit()


def _edge_parents(plex: PETSc.DM, cones: Integers, cells: int, first: int, end: int) -> Integers:
    """Return the whole edge of each half edge.

    PETSc numbers the half edges after the whole ones. Its list of parents has those of the half
    edges first, two for each hanging edge, and then those of the hanging vertices.
    """
    parents = petsc_calls.tree_parents(plex)
    parents = parents[: 2 * len(parents) // 3] - first
    ends = cones[4 * cells :].reshape(-1, 2)
    halves = ends[end - first - len(parents) :]
    if not (halves[:, :, None] == ends[parents, None]).any(axis=(1, 2)).all():
        raise PwgError(
            "this version of PETSc numbers hanging edges in a way that pwg does not know, so the "
            "refined mesh cannot be used. Use a version that docs/installing.md names"
        )
    return parents


def _placements(mesh: BaseMesh, cells: Cells, is_half: Flags) -> Integers:
    """Return the index into `PLACEMENTS` of each side, [cell, side]."""
    # Edges run as the sides do inside a base cell, and towards the higher vertex between two.
    ends = mesh.topology[:, SIDE_ENDS]
    is_reversed = cells.on_base_sides() & (ends[..., 0] > ends[..., 1])[cells.base_cell]
    second_half = (cells.position[SIDE_AXIS].T & 1) ^ is_reversed
    return (is_reversed + is_half * (_FIRST_HALF + 2 * second_half)).astype(np.int8)


def _edge_star_forest(plex: PETSc.DM, first: int, count: int) -> tuple[PETSc.SF, Flags]:
    """Return the star forest of the whole edges, and whether this rank owns each. Collective.

    It is a part of the DMPlex's point star forest, with the edges numbered from 0.
    """
    points = plex.getPointSF()
    size, leaves, remotes = points.getGraph()
    remote_index = np.arange(size, dtype=float) - first
    points.bcastBegin(MPI.DOUBLE, remote_index, remote_index, MPI.REPLACE)
    points.bcastEnd(MPI.DOUBLE, remote_index, remote_index, MPI.REPLACE)
    kept = (leaves >= first) & (leaves < first + count)
    leaves = leaves[kept]
    roots = np.stack([remotes.reshape(-1, 2)[kept, 0], remote_index[leaves]], axis=1)
    edges = PETSc.SF().create(plex.comm)
    edges.setGraph(count, leaves - first, roots.astype(PETSc.IntType))
    is_owned = np.ones(count, dtype=bool)
    is_owned[leaves - first] = False
    return edges, is_owned
