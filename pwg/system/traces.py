"""The trace unknowns: their numbers, and the way between edges and the cells' sides."""

from functools import cache

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.conditions import fixed_traces
from pwg.element.legendre import line_values
from pwg.element.rules import gauss, line_projection
from pwg.mesh.skeleton import PLACEMENTS
from pwg.parallel import failing_together, reduce_all
from pwg.system.discretisation import Discretisation


class Traces:
    """Each edge without Dirichlet data holds one block of degree + 1 unknowns."""

    def __init__(self, discretisation: Discretisation) -> None:
        """Collective."""
        self.skeleton = skeleton = discretisation.skeleton
        self.block_size = discretisation.degree + 1
        self.is_fixed = np.zeros(skeleton.edge_of_side.shape, dtype=bool)
        self.fixed_values = np.zeros((*self.is_fixed.shape, self.block_size))
        """[cell, side, coefficient]: the Dirichlet data, and zero on other sides."""
        with failing_together(skeleton.comm):
            for piece in discretisation.boundary:
                if piece.condition.kind == "value":
                    self.is_fixed[piece.sides] = True
                    self.fixed_values[piece.sides] = fixed_traces(piece.wall, piece.condition).T
            places = discretisation.problem.sweep.places(discretisation.cells)
        is_free = skeleton.sum_sides(self.is_fixed)[:, 0] == 0
        self._held = skeleton.owned_in_order(is_free, places)
        self.local_blocks = len(self._held)
        numbers, owners = skeleton.number(self._held)
        self.block_of_side = numbers[skeleton.edge_of_side]
        """[cell, side]; -1, which PETSc skips, where the trace is fixed."""
        self._owner_of_side = owners[skeleton.edge_of_side]

    def row_lengths(self) -> tuple[Integers, Integers]:
        """How many blocks each local block row has in and off this rank's columns. Collective."""
        owners = self._owner_of_side
        alike = np.sum([owners == owners[:, [side]] for side in range(4)], axis=0)
        free = (~self.is_fixed).sum(axis=1, keepdims=True)
        counts = self.skeleton.sum_sides(alike - 1, free - alike)[self._held]
        # The two fine cells at a hanging edge both count the edge between them.
        elsewhere = int(reduce_all(self.skeleton.comm, self.local_blocks)) - self.local_blocks
        near, far = np.minimum(counts, [self.local_blocks - 1, elsewhere]).T.astype(PETSc.IntType)
        return near + 1, far

    def on_sides(self, vector: PETSc.Vec) -> Floats:
        """The traces [cell, side, coefficient], Dirichlet data included. Collective."""
        edges = np.zeros((self.skeleton.count, self.block_size))
        edges[self._held] = vector.array_r.reshape(-1, self.block_size)
        values = self.skeleton.spread(edges)[self.skeleton.edge_of_side]
        restrict(values, self.skeleton.placement)
        values[self.is_fixed] = self.fixed_values[self.is_fixed]
        return values


def restrict(values: Floats, placement: Integers) -> None:
    """Turn edge coefficients [..., coefficient] into those of the sides, in place."""
    moved = np.nonzero(placement)
    matrices = _restrictions(values.shape[-1] - 1)[placement[moved]]
    values[moved] = np.einsum("sij,sj->si", matrices, values[moved])


def gather(rows: Floats, placement: Integers) -> None:
    """The transpose of `restrict`, on rows [*placement.shape, coefficient, ...], in place."""
    moved = np.nonzero(placement)
    chosen = rows[moved]
    order = chosen.shape[1]
    matrices = _restrictions(order - 1)[placement[moved]].swapaxes(1, 2)
    columns = chosen.reshape(len(chosen), order, int(np.prod(chosen.shape[2:])))
    rows[moved] = (matrices @ columns).reshape(chosen.shape)


@cache
def _restrictions(degree: int) -> Floats:
    """[placement, side coefficient, edge coefficient]."""
    rule = gauss(degree + 1)
    start, end = PLACEMENTS.T[..., None]
    on_edge = (start + end + (end - start) * rule.points) / 2
    matrices = np.einsum("iq,jpq->pij", line_projection(degree, rule), line_values(degree, on_edge))
    # Their zeros and ones must be exact, or a constant would leak into the other coefficients.
    return np.where(np.abs(matrices - matrices.round()) < 1e-13, matrices.round(), matrices)
