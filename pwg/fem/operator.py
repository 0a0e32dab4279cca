"""The statically condensed operator: the Schur complement on the traces, and its local factors.

A cell's matrix is [[A, B], [C, D]], where the first block belongs to the cell polynomial u0 and the
second to the traces ub on its four sides. The local factors are called "interior" (A), "inverse"
(A⁻¹), "extension" (A⁻¹ B), "coupling" (C) and "schur" (D - C A⁻¹ B).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.batched import apply
from pwg.element.condensation import condense
from pwg.element.legendre import cell_dimension
from pwg.errors import SolveError
from pwg.fem.constraints import restrict_transpose
from pwg.fem.form import Batch, Form
from pwg.fem.function import Function
from pwg.fem.load import Load
from pwg.mesh.geometry.maps import CellMaps
from pwg.parallel.collectives import failing_together

_ADD = PETSc.InsertMode.ADD_VALUES
_ALL = slice(None)
_MIN_ENTRIES_PER_SHAPE = 8000
"""The work from which congruent cells are multiplied shape by shape. Empirical.

With fewer matrix entries to copy for each shape, it is faster to give each cell its own copy.
"""


@dataclass(frozen=True, eq=False)
class CondensedLoad:
    """A load with u0 eliminated. It owns the right-hand side vector of the traces."""

    vector: PETSc.Vec
    particular: Floats
    """The u0 that solves each cell's equations if all traces are 0, [cell, function]."""
    lifting: Floats
    """The known part of the traces, such as Dirichlet data, [cell, side, coefficient]."""
    is_transposed: bool
    """Whether it was condensed for the transposed matrix, as an adjoint problem needs."""

    def destroy(self) -> None:
        """Free the vector. Collective."""
        self.vector.destroy()


@dataclass(frozen=True, eq=False)
class _Factors:
    """The local factors of one batch. Congruent cells share theirs."""

    matrices: dict[str, Floats]
    """The factors by name, each [row, column, cell], or [row, column, shape] if they are shared."""
    shape_of_cell: Integers | None
    """The index of each cell's matrix on the last axis, or None if each cell has its own."""

    def times(
        self,
        name: str,
        vectors: Floats,
        is_transposed: bool = False,
        cells: slice | Integers = _ALL,
    ) -> Floats:
        """Multiply vectors [column, cell], one for each of `cells`, by the factor called `name`."""
        matrix = self.matrices[name].swapaxes(0, 1) if is_transposed else self.matrices[name]
        # A last axis of length 1 means that all cells share one matrix.
        if matrix.shape[2] == 1:
            return apply(matrix, vectors)
        if self.shape_of_cell is None:
            return apply(matrix[..., cells], vectors)
        shapes = self.shape_of_cell[cells]
        if matrix[..., 0].size * len(shapes) < _MIN_ENTRIES_PER_SHAPE * matrix.shape[2]:
            return apply(matrix.take(shapes, axis=2), vectors)
        result = np.empty((len(matrix), len(shapes)))
        for shape, shared in enumerate(np.ascontiguousarray(matrix.transpose(2, 0, 1))):
            of_shape = np.flatnonzero(shapes == shape)
            result[:, of_shape] = shared @ vectors.take(of_shape, axis=1)
        return result

    def eliminate(
        self, load: Load, place: slice | Integers, is_transposed: bool
    ) -> tuple[Floats, Floats]:
        """Eliminate u0 from a load on the batch's cells, whose indices on this rank are `place`.

        With f and g the load on the cell and on its sides, return g - C A⁻¹ f less the Schur
        complement times the lifting, [cell, side, coefficient], and A⁻¹ f, [cell, function].
        """
        moments, lifting = _by_column(load.cells[place]), load.lifting[place]
        particular = self.times("inverse", moments, is_transposed)
        if is_transposed:
            on_traces = self.times("extension", moments, True)
        else:
            on_traces = self.times("coupling", particular)
        # Only the few cells with a nonzero lifting need the product with the Schur complement.
        lifted = np.unique(np.flatnonzero(lifting) // lifting[0].size)
        if len(lifted):
            known_traces = _by_column(lifting[lifted])
            on_traces[:, lifted] += self.times("schur", known_traces, is_transposed, lifted)
        return load.sides[place] - on_traces.T.reshape(lifting.shape), particular.T


class Operator:
    """The condensed matrix of a form, with the local factors that recover u0.

    It owns two PETSc matrices: `matrix`, and `mean_matrix`, the part of it that couples the edges'
    means. That part is the coarse matrix of the two-level preconditioner.
    """

    def __init__(self, form: Form, single_load: Load | None = None) -> None:
        """Assemble the statically condensed matrix. Collective.

        With `single_load`, condense that load during assembly and discard most local factors,
        which saves memory. The operator can then be solved for that load alone, and only once.
        """
        self.form, self.space = form, form.space
        row_lengths = form.space.numbering.row_lengths()
        self._single_load = single_load
        self.matrix = self._allocate(form.degree + 1, row_lengths)
        self.mean_matrix = self._allocate(1, row_lengths)
        self._factors: list[_Factors] = []
        self._eliminated = single_load and (
            np.empty_like(single_load.sides),
            np.empty_like(single_load.cells),
        )
        """The results of `_Factors.eliminate` for `single_load`, until `condense` takes them."""
        with failing_together(form.comm), np.errstate(all="ignore"):
            for batch in form.batches:
                factors = self._add_cells(batch)
                if single_load and self._eliminated:
                    rows, particular = self._eliminated
                    rows[batch.place], particular[batch.place] = factors.eliminate(
                        single_load, batch.place, False
                    )
                    # A view would keep the whole cell matrix in memory.
                    extension = factors.matrices["extension"].copy()
                    factors = replace(factors, matrices={"extension": extension})
                self._factors.append(factors)
            for piece in form.boundary:
                if not piece.condition.is_essential:
                    cells, sides = piece.sides
                    # A natural condition adds a weighted mass matrix on each of its sides.
                    blocks = piece.law.matrix().transpose(2, 0, 1).copy()
                    self._add(blocks, cells[:, None], sides[:, None])
        self.matrix.assemble()
        self.mean_matrix.assemble()

    def condense(self, load: Load, is_transposed: bool = False) -> CondensedLoad:
        """Eliminate u0 from a load. The caller destroys the result. Collective."""
        is_already_condensed = self._eliminated and load is self._single_load and not is_transposed
        if self._single_load and not is_already_condensed:
            raise ValueError("this operator was assembled for a single solve with another load")
        rows, particular = self._eliminated or (
            np.empty_like(load.sides),
            np.empty_like(load.cells),
        )
        with failing_together(self.space.comm), np.errstate(all="ignore"):
            if not self._eliminated:
                for batch, factors in zip(self.form.batches, self._local_factors()):
                    rows[batch.place], particular[batch.place] = factors.eliminate(
                        load, batch.place, is_transposed
                    )
            self._require_finite(rows, np.arange(len(rows)))
        self._eliminated = None
        return CondensedLoad(self.space.summed(rows), particular, load.lifting, is_transposed)

    def recover(self, load: CondensedLoad, unknowns: PETSc.Vec) -> Function:
        """Return u0 and ub, given the solution for the traces. It overwrites `load`. Collective."""
        space, u0 = self.space, load.particular
        ub = space.on_sides(unknowns)
        ub += load.lifting
        for batch, factors in zip(self.form.batches, self._local_factors(), strict=True):
            traces = _by_column(ub[batch.place])
            if load.is_transposed:
                change = factors.times("inverse", factors.times("coupling", traces, True), True)
            else:
                change = factors.times("extension", traces, False)
            u0[batch.place] -= change.T
        return Function(space.comm, space.mesh, space.cells, space.degree, u0, ub)

    def apply(self, v: Function, is_transposed: bool = False) -> tuple[Floats, Floats]:
        """Multiply `v` by the uncondensed cell matrices, without summing over the sides of an edge.

        Return the rows of the cells, [cell, function], and of the sides, [cell, side, coefficient].
        """
        cells, sides = np.empty_like(v.u0), np.empty_like(v.traces)
        for place, factors, v0, vb in self._by_batch(v):
            inner: Floats
            if is_transposed:
                inner = factors.times("interior", v0, True) + factors.times("coupling", vb, True)
                outer = factors.times("extension", inner, True)
            else:
                # With w = v0 + A⁻¹ B vb, the rows are A w and C w + (D - C A⁻¹ B) vb.
                w: Floats = v0 + factors.times("extension", vb)
                inner, outer = factors.times("interior", w), factors.times("coupling", w)
            outer += factors.times("schur", vb, is_transposed)
            cells[place], sides[place] = inner.T, outer.T.reshape(-1, *sides.shape[1:])
        return cells, sides

    def magnitudes(self, v: Function) -> tuple[Floats, Floats]:
        """Estimate the size of the terms that `apply` sums, which sets its rounding error."""
        cells, sides = np.empty_like(v.u0), np.empty_like(v.traces)
        for place, factors, v0, vb in self._by_batch(abs(v)):
            sizes = {name: np.abs(factors.matrices[name]) for name in ("interior", "schur")}
            absolute = replace(factors, matrices=sizes)
            cells[place] = absolute.times("interior", v0).T
            sides[place] = absolute.times("schur", vb).T.reshape(-1, *sides.shape[1:])
        return cells, sides

    def apply_conditions(self, v: Function) -> Floats:
        """Return what the natural boundary conditions add to the rows of the sides in `apply`."""
        sides = np.zeros_like(v.traces)
        for piece in self.form.boundary:
            if not piece.condition.is_essential:
                sides[piece.sides] = apply(piece.law.matrix(), v.traces[piece.sides].T).T
        return sides

    def _by_batch(self, v: Function) -> Iterator[tuple[slice | Integers, _Factors, Floats, Floats]]:
        """Yield each batch's cells and factors, with v0 and vb as [coefficient, cell]."""
        for batch, factors in zip(self.form.batches, self._local_factors(), strict=True):
            place = batch.place
            yield place, factors, _by_column(v.u0[place]), _by_column(v.traces[place])

    @property
    def factor_bytes(self) -> float:
        """The most memory that the local factors take on an average rank. All ranks agree on it."""
        cell, traces = cell_dimension(self.space.degree), 4 * (self.space.degree + 1)
        cells_per_rank = self.mean_matrix.getSize()[0] / 2 / self.space.comm.size
        return float(8 * cells_per_rank * (2 * cell * (cell + traces) + traces**2))

    def release_factors(self) -> None:
        """Free the local factors. They are computed again when they are next needed."""
        self._factors.clear()

    def _local_factors(self) -> list[_Factors]:
        if not self._factors:
            with np.errstate(all="ignore"):
                self._factors += (self._factorise(batch)[0] for batch in self.form.batches)
        return self._factors

    def destroy(self) -> None:
        """Free the matrices and the local factors. Collective."""
        self.matrix.destroy()
        self.mean_matrix.destroy()
        self._factors.clear()

    def _allocate(self, block_size: int, row_lengths: tuple[Integers, Integers]) -> PETSc.Mat:
        """Return an empty matrix with one block row for each edge that has unknowns. Collective.

        `row_lengths` counts each row's blocks in this rank's columns, and in those of other ranks.
        """
        matrix, blocks = PETSc.Mat().create(self.space.comm), len(row_lengths[0])
        matrix.setSizes(2 * [(blocks * block_size, None)], block_size)
        matrix.setType("baij" if block_size > 1 else "aij")
        if block_size > 1:
            # The user's PETSc options apply to the full matrix, but not to that of the means.
            matrix.setFromOptions()
        matrix.setPreallocationNNZ(row_lengths if blocks else (0, 0))
        return matrix

    def _factorise(self, batch: Batch) -> tuple[_Factors, Integers]:
        """Return a batch's local factors, and the cell for which each of them was computed."""
        maps = self.space.maps(batch.indices)
        distinct, shape_of_cell = _congruent_cells(batch, maps) or (None, None)
        shapes = maps if distinct is None else maps[distinct]
        factors = _Factors(vars(condense(self.form.operators(batch, shapes))), shape_of_cell)
        return factors, batch.indices if distinct is None else batch.indices[distinct]

    def _add_cells(self, batch: Batch) -> _Factors:
        """Add a batch's Schur complements to the matrix, and return its local factors."""
        factors, cells = self._factorise(batch)
        blocks = np.copy(factors.matrices["schur"].transpose(2, 0, 1), order="C")
        self._require_finite(blocks, cells)
        if factors.shape_of_cell is not None:
            blocks = blocks[factors.shape_of_cell]
        self._add(blocks, batch.indices[:, None], np.arange(4))
        return factors

    def _add(self, blocks: Floats, cells: Integers, sides: Integers) -> None:
        """Add blocks [cell, row, column] to both matrices, at the traces of the given sides.

        The blocks are in the sides' own bases. They are changed in place to the edges' bases, which
        differ where a side runs against its edge or covers half of a hanging edge.
        """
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
        """Raise a SolveError with the position of the first cell whose entries are not finite."""
        if not (is_finite := np.isfinite(by_cell.sum(axis=(1, 2)))).all():
            x, y = self.space.maps(cells[~is_finite][:1]).centres[:, 0]
            raise SolveError(
                f"a cell matrix near x = {x:g}, y = {y:g} is singular or overflows, so the "
                "problem cannot be solved. Check the coefficients and the data there for "
                "extreme values, and their units"
            )


def _by_column(rows: Floats) -> Floats:
    """Turn an array [cell, ...] into a contiguous one [entry, cell]."""
    return np.ascontiguousarray(rows.reshape(len(rows), -1).T)


def _congruent_cells(batch: Batch, maps: CellMaps) -> tuple[Integers, Integers] | None:
    """Group the cells that have the same cell matrix.

    Return one cell of each group, and the group of each cell. Return None if coefficients vary, if
    the cells have special sides between regions (`borders`), or if the groups would hold fewer than
    two cells on average.
    """
    coefficients = *batch.equation.diffusions, *batch.equation.velocity, batch.equation.reaction
    if batch.borders or any(field.constant is None for field in coefficients):
        return None
    # The first two terms of a map are the cell's centre, which matters only as the radius in a body
    # of revolution.
    geometry: Floats = maps.coefficients.reshape(-1, len(maps))[2:]
    if maps.axisymmetry:
        geometry = np.vstack([geometry, maps.centres[maps.axisymmetry.radial]])
    geometry = geometry[geometry.any(axis=1)]
    order = np.lexsort(geometry)
    is_new = np.diff(geometry[:, order], prepend=np.nan).any(axis=0)
    if 2 * is_new.sum() > len(maps):
        return None
    shape_of_cell = np.empty(len(maps), dtype=np.intp)
    shape_of_cell[order] = is_new.cumsum() - 1
    return order[is_new], shape_of_cell
