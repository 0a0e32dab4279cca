"""The condensed system: each rank adds the blocks of its cells."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.batched import apply
from pwg.element.condensation import condense
from pwg.element.conditions import FluxLaw
from pwg.element.operators import Operators
from pwg.element.source import Source, integrate_source
from pwg.errors import SolveError
from pwg.parallel import failing_together
from pwg.system.discretisation import Batch, Discretisation
from pwg.system.traces import Traces, gather

_ADD = PETSc.InsertMode.ADD_VALUES


@dataclass(frozen=True, eq=False)
class Recovery:
    """What a batch keeps from assembly to find its cell unknowns after the solve."""

    source: Source
    from_source: Floats
    lift: Floats
    shape_of_cell: Integers | None

    def cell_part(self, traces: Floats) -> Floats:
        """[function, cell], from traces [side, coefficient, cell]."""
        lift = _per_cell(self.lift, self.shape_of_cell)
        return self.from_source - apply(lift, traces.reshape(-1, traces.shape[-1]))


class System:
    """Owns the matrix, the part of it that couples the edges' means, and the load."""

    def __init__(self, discretisation: Discretisation, traces: Traces) -> None:
        """Collective."""
        self.comm, self._traces = discretisation.comm, traces
        self._discretisation = discretisation
        row_lengths = traces.row_lengths()
        self.matrix = self._allocate(traces.block_size, row_lengths)
        self.mean_matrix = self._allocate(1, row_lengths)
        self.load = self.matrix.createVecLeft()
        self.load.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
        with failing_together(self.comm), np.errstate(all="ignore"):
            self.recoveries = [self._add_cells(batch) for batch in discretisation.batches]
            self._add_flux_conditions()
        for part in (self.matrix, self.mean_matrix, self.load):
            part.assemble()

    def destroy(self) -> None:
        """Collective."""
        for part in (self.matrix, self.mean_matrix, self.load):
            part.destroy()

    def _allocate(self, block_size: int, row_lengths: tuple[Integers, Integers]) -> PETSc.Mat:
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(2 * [(self._traces.local_blocks * block_size, None)], block_size)
        matrix.setType("baij" if block_size > 1 else "aij")
        if block_size > 1:
            matrix.setFromOptions()
        matrix.setPreallocationNNZ(row_lengths if self._traces.local_blocks else (0, 0))
        return matrix

    def _add_cells(self, batch: Batch) -> Recovery:
        discretisation, traces = self._discretisation, self._traces
        maps = discretisation.maps(batch.indices)
        distinct, shape_of_cell = discretisation.shapes(batch, maps) or (None, None)
        shapes = maps if distinct is None else maps[distinct]
        condensed = condense(Operators(shapes, batch.equation, discretisation.stabilizer))
        source = integrate_source(maps, batch.equation.source, discretisation.degree)
        from_source = apply(_per_cell(condensed.inverse, shape_of_cell), source.moments)

        loads = -apply(_per_cell(condensed.drain, shape_of_cell), from_source).T.copy()
        blocks = np.ascontiguousarray(condensed.matrix.transpose(2, 0, 1))
        if not (np.isfinite(blocks).all() and np.isfinite(loads).all()):
            x, y = maps.coefficients[0, 0, :, np.argmin(np.isfinite(loads).all(axis=1))]
            raise SolveError(f"a cell matrix near x = {x:g}, y = {y:g} is singular or overflows")
        if shape_of_cell is not None:
            blocks = blocks[shape_of_cell]
        walled = np.flatnonzero(traces.is_fixed[batch.indices].any(axis=1))
        data = traces.fixed_values[batch.indices[walled]].reshape(-1, loads.shape[1])
        loads[walled] -= np.einsum("cij,cj->ci", blocks[walled], data)
        self._add(blocks, loads, batch.indices[:, None], np.arange(4))
        return Recovery(source, from_source, condensed.lift, shape_of_cell)

    def _add_flux_conditions(self) -> None:
        for piece in self._discretisation.boundary:
            if piece.condition.kind != "value":
                law = FluxLaw.of(piece.wall, piece.condition, piece.equation)
                cells, sides = piece.sides
                blocks = law.matrix().transpose(2, 0, 1).copy()
                self._add(blocks, law.load().T.copy(), cells[:, None], sides[:, None])

    def _add(self, blocks: Floats, loads: Floats, cells: Integers, sides: Integers) -> None:
        """Add blocks that are given in the sides' own bases. They are overwritten."""
        placement = self._traces.skeleton.placement[cells, sides]
        rows = self._traces.block_of_side[cells, sides]
        by_side = (*rows.shape, self._traces.block_size)
        blocks = blocks.reshape(by_side + by_side[1:])
        gather(blocks, placement)
        gather(blocks.transpose(0, 3, 4, 1, 2), placement)
        gather(loads.reshape(by_side), placement)
        self.matrix.setValuesBlockedRCV(rows, rows, blocks.reshape(len(rows), -1), _ADD)
        means = blocks[:, :, 0, :, 0].reshape(len(rows), -1)
        self.mean_matrix.setValuesRCV(rows, rows, means, _ADD)
        self.load.setValuesBlocked(rows, loads, _ADD)


def _per_cell(matrices: Floats, shape_of_cell: Integers | None) -> Floats:
    if shape_of_cell is None or matrices.shape[2] == 1:
        return matrices
    return matrices.take(shape_of_cell, axis=2)
