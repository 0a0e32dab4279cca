"""The statically condensed operator: the Schur complement on the traces, and its local factors."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.batched import apply
from pwg.element.condensation import condense
from pwg.element.operators import Operators
from pwg.errors import SolveError
from pwg.fem.constraints import restrict_transpose
from pwg.fem.function import Function
from pwg.fem.loads import Load
from pwg.fem.space import Batch, Space
from pwg.mesh.maps import CellMaps
from pwg.model.equation import Equation
from pwg.parallel.collectives import failing_together

_ADD = PETSc.InsertMode.ADD_VALUES


@dataclass(frozen=True, eq=False)
class CondensedLoad:
    """Owns the right-hand side for the traces, and keeps what recovers u0 from them."""

    vector: PETSc.Vec
    particular: Floats
    """u0 for traces of 0, [cell, function]."""
    lifting: Floats
    is_transposed: bool

    def destroy(self) -> None:
        """Collective."""
        self.vector.destroy()


@dataclass(eq=False)
class _Factors:
    """Those of one batch, under their names in `Condensed`. Congruent cells share theirs."""

    matrices: dict[str, Floats]
    shape_of_cell: Integers | None

    def times(self, name: str, vectors: Floats, is_transposed: bool) -> Floats:
        matrix = self.matrices[name]
        if self.shape_of_cell is not None and matrix.shape[2] > 1:
            matrix = matrix.take(self.shape_of_cell, axis=2)
        return apply(matrix.swapaxes(0, 1) if is_transposed else matrix, vectors)


class Operator:
    """Owns the matrix, and the part of it that couples the edges' means."""

    def __init__(self, space: Space) -> None:
        """Collective."""
        self.space, row_lengths = space, space.numbering.row_lengths()
        self.matrix = self._allocate(space.degree + 1, row_lengths)
        self.mean_matrix = self._allocate(1, row_lengths)
        self._may_be_lifted = space.numbering.is_fixed.sum(axis=1) > 0
        self._lifted_blocks: list[tuple[Integers, Floats]] = []
        with failing_together(space.comm), np.errstate(all="ignore"):
            self._factors = [self._add_cells(batch) for batch in space.batches]
            for piece in space.boundary:
                if not piece.condition.is_essential:
                    cells, sides = piece.sides
                    blocks = piece.law.matrix().transpose(2, 0, 1).copy()
                    self._add(blocks, cells[:, None], sides[:, None])
        self.matrix.assemble()
        self.mean_matrix.assemble()

    def condense(self, load: Load, is_transposed: bool = False) -> CondensedLoad:
        """Eliminate u0 from a load. The caller destroys the result. Collective."""
        rows, particular = load.sides.copy(), np.empty_like(load.cells)
        with np.errstate(all="ignore"):
            for batch, factors in zip(self.space.batches, self._factors, strict=True):
                moments = np.ascontiguousarray(load.cells[batch.place].T)
                solved = factors.times("inverse", moments, is_transposed)
                name, given = ("lift", moments) if is_transposed else ("coupling", solved)
                seen = factors.times(name, given, is_transposed)
                rows[batch.place] -= seen.T.reshape(-1, *rows.shape[1:])
                particular[batch.place] = solved.T
            for cells, blocks in self._lifted_blocks:
                lifting = load.lifting[cells].reshape(len(cells), -1)
                seen = np.einsum("cji,cj->ci" if is_transposed else "cij,cj->ci", blocks, lifting)
                rows[cells] -= seen.reshape(-1, *rows.shape[1:])
        with failing_together(self.space.comm):
            self._require_finite(rows, np.arange(len(rows)))
        return CondensedLoad(self.space.summed(rows), particular, load.lifting, is_transposed)

    def recover(self, load: CondensedLoad, unknowns: PETSc.Vec) -> Function:
        """The whole solution, from that for the traces. Collective."""
        space, u0 = self.space, load.particular.copy()
        ub = space.on_sides(unknowns)
        ub += load.lifting
        for batch, factors in zip(space.batches, self._factors, strict=True):
            traces = np.ascontiguousarray(ub[batch.place].reshape(len(batch.indices), -1).T)
            if load.is_transposed:
                change = factors.times("inverse", factors.times("coupling", traces, True), True)
            else:
                change = factors.times("lift", traces, False)
            u0[batch.place] -= change.T
        return Function(space.comm, space.problem.mesh, space.cells, space.degree, u0, ub)

    def take_no_more_loads(self) -> None:
        """Free the factors that only a new load, or a transposed one, needs."""
        for factors in self._factors:
            factors.matrices = {"lift": factors.matrices["lift"]}

    def destroy(self) -> None:
        """Collective."""
        self.matrix.destroy()
        self.mean_matrix.destroy()
        self._factors.clear()

    def _allocate(self, block_size: int, row_lengths: tuple[Integers, Integers]) -> PETSc.Mat:
        matrix, blocks = PETSc.Mat().create(self.space.comm), len(row_lengths[0])
        matrix.setSizes(2 * [(blocks * block_size, None)], block_size)
        matrix.setType("baij" if block_size > 1 else "aij")
        if block_size > 1:
            matrix.setFromOptions()
        matrix.setPreallocationNNZ(row_lengths if blocks else (0, 0))
        return matrix

    def _add_cells(self, batch: Batch) -> _Factors:
        maps = self.space.maps(batch.indices)
        distinct, shape_of_cell = _congruent_cells(batch.equation, maps) or (None, None)
        shapes = maps if distinct is None else maps[distinct]
        matrices = vars(condense(Operators(shapes, batch.equation, self.space.stabilizer))).copy()
        blocks = np.ascontiguousarray(matrices.pop("schur").transpose(2, 0, 1))
        cells = batch.indices if distinct is None else batch.indices[distinct]
        self._require_finite(blocks, cells)
        if shape_of_cell is not None:
            blocks = blocks[shape_of_cell]
        if (is_lifted := self._may_be_lifted[batch.indices]).any():
            self._lifted_blocks.append((batch.indices[is_lifted], blocks[is_lifted]))
        self._add(blocks, batch.indices[:, None], np.arange(4))
        return _Factors(matrices, shape_of_cell)

    def _add(self, blocks: Floats, cells: Integers, sides: Integers) -> None:
        """Add blocks that are given in the sides' own bases. They are overwritten."""
        placement = self.space.skeleton.placement[cells, sides]
        rows = self.space.numbering.block_of_side[cells, sides]
        by_side = (*rows.shape, self.space.degree + 1)
        blocks = blocks.reshape(by_side + by_side[1:])
        restrict_transpose(blocks, placement)
        restrict_transpose(blocks.transpose(0, 3, 4, 1, 2), placement)
        self.matrix.setValuesBlockedRCV(rows, rows, blocks.reshape(len(rows), -1), _ADD)
        means = blocks[:, :, 0, :, 0].reshape(len(rows), -1)
        self.mean_matrix.setValuesRCV(rows, rows, means, _ADD)

    def _require_finite(self, by_cell: Floats, cells: Integers) -> None:
        if not (is_finite := np.isfinite(by_cell.sum(axis=(1, 2)))).all():
            x, y = self.space.maps(cells[~is_finite][:1]).coefficients[0, 0, :, 0]
            raise SolveError(f"a cell matrix near x = {x:g}, y = {y:g} is singular or overflows")


def _congruent_cells(equation: Equation, maps: CellMaps) -> tuple[Integers, Integers] | None:
    """One cell of each distinct cell matrix, and each cell's place among those.

    None if the batch has too few congruent cells, or coefficients that vary.
    """
    coefficients = equation.diffusion, *equation.velocity, equation.reaction
    if any(field.constant is None for field in coefficients):
        return None
    geometry: Floats = maps.coefficients.reshape(18, -1)[2:]
    geometry = geometry[geometry.any(axis=1)]
    order = np.lexsort(geometry)
    is_new = np.diff(geometry[:, order], prepend=np.nan).any(axis=0)
    if 2 * is_new.sum() > len(maps):
        return None
    shape_of_cell = np.empty(len(maps), dtype=np.intp)
    shape_of_cell[order] = is_new.cumsum() - 1
    return order[is_new], shape_of_cell
