"""A coarse space for flows that circulate: the functions that are constant along streamlines.

A sweep carries them round unchanged, and the edges' means smear them far more than ε does, so both
leave them in the error. Each rank takes B-splines of its own stream function, one for each band.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc
from scipy import sparse
from scipy.interpolate import BSpline

from pwg.arrays import Floats
from pwg.element.legendre import line_values
from pwg.element.quadrature import Perimeter
from pwg.element.rules import gauss, line_projection
from pwg.element.sampling import sample
from pwg.fem.constraints import restrict, restrict_transpose
from pwg.fem.form import Form
from pwg.fem.operator import Operator
from pwg.mesh.geometry.graphs import components, potentials
from pwg.mesh.geometry.maps import SIDE_SENSE
from pwg.parallel.collectives import failing_together, offset_of, owning
from pwg.parallel.stack import has_mumps

_SPLINE_DEGREE = 5
_SHIFT = 1e-10
"""On the coarse diagonal. Where bands outnumber the traces, their functions are not independent."""
_PIVOT_THRESHOLD = 1
"""The number of that control in MUMPS."""


def streamline_basis(form: Form) -> PETSc.Mat:
    """A new matrix, whose columns are the traces of those functions. Collective."""
    rises = _rises_along_edges(form)
    with failing_together(form.comm):
        basis = _bands(form, _stream_function(form, rises))
    (rows, columns), comm = basis.shape, form.comm
    places = (basis.indices + offset_of(comm, columns)).astype(PETSc.IntType)
    entries = basis.indptr.astype(PETSc.IntType), places, basis.data
    return PETSc.Mat().createAIJ(((rows, None), (columns, None)), csr=entries, comm=comm)


def _rises_along_edges(form: Form) -> Floats:
    """The stream function less its mean on each edge, [edge, coefficient]. Collective."""
    skeleton, degree = form.space.skeleton, form.degree + 1
    rule, scales = gauss(degree + 1), np.sqrt(2 * np.arange(degree + 1) + 1)
    integral = np.polynomial.legendre.legint(np.diag(scales[:-1])) / scales[:, None]
    integral[0] = 0
    to_rises = integral @ line_projection(degree - 1, rule) / rule.weights
    on_sides = np.empty((len(form.cells), 4, degree + 1))
    with failing_together(form.comm):
        for batch in form.batches:
            perimeter = Perimeter(form.space.maps(batch.indices), form.degree, rule)
            parts = zip(batch.equation.velocity, perimeter.normals, strict=True)
            flow = sum(sample(part, perimeter) * normals for part, normals in parts)
            on_sides[batch.place] = (to_rises @ flow * SIDE_SENSE[:, None, None]).transpose(2, 0, 1)
    is_whole = ~skeleton.is_half
    on_sides *= is_whole[..., None]
    restrict_transpose(on_sides, skeleton.placement)
    sums = skeleton.sum_sides(is_whole, *np.moveaxis(on_sides, 2, 0))
    return sums[:, 1:] / sums[:, :1]


def _stream_function(form: Form, rises: Floats) -> Floats:
    """Its coefficients on this rank's edges. Each connected part has its own constant."""
    skeleton, count = form.space.skeleton, len(form.cells)
    on_sides = rises[skeleton.edge_of_side]
    restrict(on_sides, skeleton.placement)
    ends = on_sides @ line_values(form.degree + 1, np.array([-1.0, 1.0]))
    start, end = np.moveaxis(np.where(SIDE_SENSE[:, None] > 0, ends, ends[..., ::-1]), 2, 0)
    # Each edge's mean, above the value at the cell's first corner.
    heights = (end - start).cumsum(axis=1) - end
    cells, edges = np.repeat(np.arange(count), 4), count + skeleton.edge_of_side.ravel()
    levels = potentials(count + skeleton.count, cells, edges, heights.ravel())
    return np.column_stack([levels[count:], rises[:, 1:]])


def _bands(form: Form, stream: Floats) -> sparse.csr_array:
    """[this rank's unknown, function]. A band that falls apart gives a function for each piece."""
    own, order, rule = form.space.numbering.own_edges, form.degree + 1, gauss(form.degree + 2)
    values = stream[own] @ line_values(order, rule.points)
    if not len(own) or not np.ptp(values):
        return sparse.csr_array((len(own) * order, 0))
    shares = np.linspace(0, 1, int(order * len(form.cells) ** 0.5) + 2)
    knots = np.unique([values.min(), *np.quantile(stream[own, 0], shares[1:-1]), values.max()])
    splines = BSpline.design_matrix(
        values.ravel(), np.pad(knots, _SPLINE_DEGREE, "edge"), _SPLINE_DEGREE
    )
    projections = sparse.kron(sparse.eye_array(len(own)), line_projection(form.degree, rule), "csr")
    basis = sparse.coo_array(projections @ splines)
    bands = basis.shape[1]
    # Each pair of an edge and a band is joined to that band in the edge's cells.
    pairs, pair_of_entry = np.unique(
        own[basis.row // order] * bands + basis.col, return_inverse=True
    )
    pair_at = sparse.csr_array(
        (np.arange(1, len(pairs) + 1), np.divmod(pairs, bands)), (form.space.skeleton.count, bands)
    )
    on_sides = pair_at[form.space.skeleton.edge_of_side.ravel()].tocoo()
    hubs, hub = np.unique(
        on_sides.row.astype(np.int64) // 4 * bands + on_sides.col, return_inverse=True
    )
    piece = components(len(pairs) + len(hubs), on_sides.data - 1, len(pairs) + hub)[: len(pairs)]
    pieces, column = np.unique(piece, return_inverse=True)
    return sparse.csr_array(
        (basis.data, (basis.row, column[pair_of_entry])), (basis.shape[0], len(pieces))
    )


class StreamlineCorrection:
    """The context of a PETSc preconditioner in Python: `cycle`, which it owns, and then this."""

    def __init__(self, cycle: PETSc.PC, operator: Operator) -> None:
        """Collective."""
        self.cycle, self._matrix, comm = cycle, operator.matrix, operator.space.comm
        self._basis, self._coarse = streamline_basis(operator.form), PETSc.PC().create(comm)
        with owning(comm) as own:
            coarse = own(own(self._matrix.convert("aij", PETSc.Mat())).ptap(self._basis))
            diagonal = own(coarse.getDiagonal())
            diagonal.array = np.where(diagonal.array_r, diagonal.array_r * (1 + _SHIFT), 1)
            coarse.setDiagonal(diagonal)
            self._coarse.setOperators(coarse)
        if has_mumps():
            self._coarse.setType("lu")
            self._coarse.setFactorSolverType("mumps")
            # Dependent functions leave tiny pivots. MUMPS would put those off until it overran
            # its workspace, and then return NaN. The shift lets it take them as they come.
            self._coarse.setFactorSetUpSolverType()
            self._coarse.getFactorMatrix().setMumpsCntl(_PIVOT_THRESHOLD, 0.0)
        else:
            self._coarse.setType("redundant")
        self._weights, self._left = self._basis.createVecs()
        self._moments = self._weights.duplicate()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self.cycle.apply(residual, correction)
        self._matrix.mult(correction, self._left)
        self._correct(self._coarse.apply, residual, correction)

    def applyTranspose(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self.cycle.applyTranspose(residual, correction)
        self._matrix.multTranspose(correction, self._left)
        self._correct(self._coarse.applyTranspose, residual, correction)

    def destroy(self, pc: PETSc.PC) -> None:
        for part in self.cycle, self._coarse, self._basis, self._weights, self._left, self._moments:
            part.destroy()

    def _correct(self, solve: Callable[..., None], residual: PETSc.Vec, found: PETSc.Vec) -> None:
        self._left.aypx(-1, residual)
        self._basis.multTranspose(self._left, self._moments)
        if self._moments.getSize():
            solve(self._moments, self._weights)
            self._basis.multAdd(self._weights, found, found)
