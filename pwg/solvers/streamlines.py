"""A coarse space for flows that circulate: the functions that are constant along streamlines.

The two-level preconditioner leaves such functions in the error. Its smoother carries them round
unchanged, and its coarse level has far more numerical diffusion than ε. So each rank adds B-splines
of its own stream function. The support of one spline is a band between two streamlines.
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
"""The degree of the B-splines. Empirical."""
_DIAGONAL_SHIFT = 1e-10
"""The relative increase of the coarse matrix's diagonal.

Where the bands outnumber the traces, the splines are linearly dependent and the matrix is singular.
"""
_MUMPS_PIVOT_CONTROL = 1
"""The index of the pivoting threshold among the controls of MUMPS, CNTL(1)."""


def streamline_basis(form: Form) -> PETSc.Mat:
    """Return a new matrix whose columns are the traces of the coarse functions. Collective."""
    variations = _variation_along_edges(form)
    with failing_together(form.comm):
        basis = _spline_basis(form, _stream_function(form, variations))
    rows, columns = basis.shape
    comm = form.comm
    global_columns = (basis.indices + offset_of(comm, columns)).astype(PETSc.IntType)
    entries = basis.indptr.astype(PETSc.IntType), global_columns, basis.data
    return PETSc.Mat().createAIJ(((rows, None), (columns, None)), csr=entries, comm=comm)


def _variation_along_edges(form: Form) -> Floats:
    """Return the stream function less its mean on each edge, as [edge, coefficient].

    It is the integral of b·n along the edge. Collective.
    """
    skeleton, degree = form.space.skeleton, form.degree + 1
    rule, scales = gauss(degree + 1), np.sqrt(2 * np.arange(degree + 1) + 1)
    # This matrix integrates a Legendre series. Clearing its first row gives the result a mean of 0.
    integral = np.polynomial.legendre.legint(np.diag(scales[:-1])) / scales[:, None]
    integral[0] = 0
    to_variation = integral @ line_projection(degree - 1, rule) / rule.weights
    on_sides = np.empty((len(form.cells), 4, degree + 1))
    with failing_together(form.comm):
        for batch in form.batches:
            perimeter = Perimeter(form.space.maps(batch.indices), form.degree, rule)
            parts = zip(batch.equation.velocity, perimeter.normals, strict=True)
            flow = sum(sample(part, perimeter) * normals for part, normals in parts)
            on_sides[batch.place] = (to_variation @ flow * SIDE_SENSE[:, None, None]).transpose(
                2, 0, 1
            )
    is_whole = ~skeleton.is_half
    on_sides *= is_whole[..., None]
    restrict_transpose(on_sides, skeleton.placement)
    sums = skeleton.sum_sides(is_whole, *np.moveaxis(on_sides, 2, 0))
    return sums[:, 1:] / sums[:, :1]


def _stream_function(form: Form, variations: Floats) -> Floats:
    """Return the stream function on this rank's edges, as [edge, coefficient].

    Each connected part of the rank's cells has its own arbitrary constant.
    """
    skeleton, count = form.space.skeleton, len(form.cells)
    on_sides = variations[skeleton.edge_of_side]
    restrict(on_sides, skeleton.placement)
    ends = on_sides @ line_values(form.degree + 1, np.array([-1.0, 1.0]))
    start, end = np.moveaxis(np.where(SIDE_SENSE[:, None] > 0, ends, ends[..., ::-1]), 2, 0)
    # These are the edges' means, less the value at the cell's first corner.
    heights = (end - start).cumsum(axis=1) - end
    cells, edges = np.repeat(np.arange(count), 4), count + skeleton.edge_of_side.ravel()
    means = potentials(count + skeleton.count, cells, edges, heights.ravel())
    return np.column_stack([means[count:], variations[:, 1:]])


def _spline_basis(form: Form, stream: Floats) -> sparse.csr_array:
    """Return the splines' traces, as [this rank's unknown, coarse function].

    A band that is not connected gives one function for each of its pieces.
    """
    own = form.space.numbering.own_edges
    order = form.degree + 1
    rule = gauss(form.degree + 2)
    values = stream[own] @ line_values(order, rule.points)
    if not len(own) or not np.ptp(values):
        return sparse.csr_array((len(own) * order, 0))
    # There are about as many bands as there are unknowns on a line across this rank's cells.
    fractions = np.linspace(0, 1, int(order * len(form.cells) ** 0.5) + 2)
    knots = np.unique([values.min(), *np.quantile(stream[own, 0], fractions[1:-1]), values.max()])
    splines = BSpline.design_matrix(
        values.ravel(), np.pad(knots, _SPLINE_DEGREE, "edge"), _SPLINE_DEGREE
    )
    projections = sparse.kron(sparse.eye_array(len(own)), line_projection(form.degree, rule), "csr")
    basis = sparse.coo_array(projections @ splines)
    bands = basis.shape[1]
    # The pieces are the components of a graph whose nodes are pairs (edge, band) and (cell, band).
    # It links each cell to its edges, band by band.
    pairs, pair_of_entry = np.unique(
        own[basis.row // order] * bands + basis.col, return_inverse=True
    )
    # The pairs are numbered from 1 here, since a sparse array may drop an entry of 0.
    pair_at = sparse.csr_array(
        (np.arange(1, len(pairs) + 1), np.divmod(pairs, bands)), (form.space.skeleton.count, bands)
    )
    on_sides = pair_at[form.space.skeleton.edge_of_side.ravel()].tocoo()
    cell_bands, cell_band = np.unique(
        on_sides.row.astype(np.int64) // 4 * bands + on_sides.col, return_inverse=True
    )
    piece = components(len(pairs) + len(cell_bands), on_sides.data - 1, len(pairs) + cell_band)[
        : len(pairs)
    ]
    pieces, column = np.unique(piece, return_inverse=True)
    return sparse.csr_array(
        (basis.data, (basis.row, column[pair_of_entry])), (basis.shape[0], len(pieces))
    )


class StreamlineCorrection:
    """A PETSc Python preconditioner: the two-level `cycle`, then a solve in the coarse space.

    It owns `cycle`.
    """

    def __init__(self, cycle: PETSc.PC, operator: Operator) -> None:
        """Build the coarse space, its Galerkin matrix and a direct solver for that. Collective."""
        comm = operator.space.comm
        self.cycle, self._matrix = cycle, operator.matrix
        self._basis = streamline_basis(operator.form)
        self._coarse = PETSc.PC().create(comm)
        with owning(comm) as own:
            unblocked = own(self._matrix.convert("aij", PETSc.Mat()))
            coarse = own(unblocked.ptap(self._basis))
            diagonal = own(coarse.getDiagonal())
            diagonal.array = np.where(diagonal.array_r, diagonal.array_r * (1 + _DIAGONAL_SHIFT), 1)
            coarse.setDiagonal(diagonal)
            self._coarse.setOperators(coarse)
        if has_mumps():
            self._coarse.setType("lu")
            self._coarse.setFactorSolverType("mumps")
            # Dependent functions leave tiny pivots. MUMPS would delay those until it overran its
            # workspace, and then return NaN. With the shifted diagonal it needs no pivoting.
            self._coarse.setFactorSetUpSolverType()
            self._coarse.getFactorMatrix().setMumpsCntl(_MUMPS_PIVOT_CONTROL, 0.0)
        else:
            self._coarse.setType("redundant")
        self._weights, self._remaining = self._basis.createVecs()
        self._moments = self._weights.duplicate()

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self.cycle.apply(residual, correction)
        self._matrix.mult(correction, self._remaining)
        self._correct(self._coarse.apply, residual, correction)

    def applyTranspose(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self.cycle.applyTranspose(residual, correction)
        self._matrix.multTranspose(correction, self._remaining)
        self._correct(self._coarse.applyTranspose, residual, correction)

    def destroy(self, pc: PETSc.PC) -> None:
        for part in (
            self.cycle,
            self._coarse,
            self._basis,
            self._weights,
            self._remaining,
            self._moments,
        ):
            part.destroy()

    def _correct(
        self, solve: Callable[..., None], residual: PETSc.Vec, correction: PETSc.Vec
    ) -> None:
        """Add the coarse solve of the residual that the cycle has left to `correction`.

        On entry, `_remaining` holds the matrix times `correction`.
        """
        self._remaining.aypx(-1, residual)
        self._basis.multTranspose(self._remaining, self._moments)
        if self._moments.getSize():
            solve(self._moments, self._weights)
            self._basis.multAdd(self._weights, correction, correction)
