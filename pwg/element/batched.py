"""Linear algebra on one small matrix per cell.

Cells are on the last axis, so a matrix is [row, column, cell]. Where that axis has length 1, all
cells share the matrix. The formulas below leave the cell's index out. The compiled `_kernels` work
on several cells at once with vector instructions, and write into their first argument.
"""

import math

import numpy as np

from pwg.arrays import Floats
from pwg.element import _kernels

_DOUBLES_PER_CACHE_LINE = 8
"""The size of a cache line of 64 bytes, in array entries."""
_NO_WEIGHT = np.empty((0, 0, 1))
"""The argument that tells the kernel to use a weight of 1."""


def contract(
    a: Floats, b: Floats, weight: Floats | None = None, is_symmetric: bool = False
) -> Floats:
    """Return Σ_q a[i, q] weight[q] b[j, q], as [i, j, cell].

    With basis functions at the quadrature points q for `a` and `b`, this is a mass matrix.
    If the result is known to be symmetric, `is_symmetric` halves the work.
    """
    _, cells = np.broadcast_shapes(a.shape[1:], b.shape[1:], () if weight is None else weight.shape)
    if a.shape[1] != b.shape[1] or (weight is not None and len(weight) != a.shape[1]):
        raise ValueError("the summed axes differ in length")
    # A factor that all cells share turns the sum into an ordinary matrix product.
    if a.shape[2] == 1 and b.shape[2] == 1 and weight is not None:
        pairs = (a[:, None, :, 0] * b[None, :, :, 0]).reshape(-1, a.shape[1])
        return (pairs @ weight).reshape(len(a), len(b), cells)
    if a.shape[2] == 1:
        return (a[..., 0] @ (b if weight is None else b * weight)).swapaxes(0, 1)
    result = empty_aligned(len(a), len(b), cells)
    factor = _NO_WEIGHT if weight is None else with_contiguous_cells(weight[None])
    a, b = with_contiguous_cells(a), with_contiguous_cells(b)
    _kernels.contract(result, a, b, factor, is_symmetric and len(a) == len(b))
    return result


def multiply(a: Floats, b: Floats) -> Floats:
    """Return the matrix product a b on each cell."""
    return contract(a, b.swapaxes(0, 1))


def solve(matrix: Floats, right: Floats) -> Floats:
    """Return matrix⁻¹ right on each cell. A singular matrix gives inf or NaN."""
    (cells,) = np.broadcast_shapes(matrix.shape[2:], right.shape[2:])
    if not len(matrix) == matrix.shape[1] == len(right):
        raise ValueError("the matrix must be square, and as tall as the right-hand side")
    result = empty_aligned(*right.shape[:2], cells)
    _kernels.solve(result, with_contiguous_cells(matrix), with_contiguous_cells(right))
    return result


def inverse_form(matrix: Floats, vectors: Floats) -> Floats:
    """Return Σ_d vectors[i, d]·(matrix⁻¹ vectors[j, d]), as [i, j, cell].

    `vectors` is [i, d, row, cell], and the matrix must be symmetric and positive definite. With a
    mass matrix, and the moments of each function's gradient along x and y (d), this is a stiffness
    matrix.
    """
    (cells,) = np.broadcast_shapes(matrix.shape[2:], vectors.shape[3:])
    if not len(matrix) == matrix.shape[1] == vectors.shape[2]:
        raise ValueError("the matrix must be square, and as tall as the vectors")
    result = empty_aligned(len(vectors), len(vectors), cells)
    rows = vectors.reshape(len(vectors), -1, vectors.shape[3])
    _kernels.inverse_form(result, with_contiguous_cells(matrix), with_contiguous_cells(rows))
    return result


def eliminate(full: Floats, count: int) -> Floats:
    """Turn [[A, B], [C, D]] into [[A, A⁻¹ B], [C, D - C A⁻¹ B]] in place, and return A⁻¹.

    This is static condensation of the first `count` unknowns, which are those of A.
    """
    if not 0 < count < len(full) == full.shape[1]:
        raise ValueError("the matrix must be square, and larger than its first block")
    inverse = empty_aligned(count, count, full.shape[2])
    _kernels.eliminate(full, inverse)
    return inverse


def apply(matrix: Floats, vector: Floats) -> Floats:
    """Return the matrix-vector product Σ_j matrix[i, j] vector[j], as [i, cell]."""
    if matrix.shape[2] == 1:
        return matrix[..., 0] @ vector
    return np.einsum("ijc,jc->ic", matrix, vector)


def combine(functions: Floats, coefficients: Floats) -> Floats:
    """Return the linear combination Σ_i coefficients[i] functions[i, q], as [q, cell].

    `functions` holds their values at the points q. If there are more functions than coefficients,
    as for a polynomial of a lower degree, the last ones are left out.
    """
    return apply(functions[: len(coefficients)].swapaxes(0, 1), coefficients)


def transform(matrix: Floats, array: Floats) -> Floats:
    """Apply one matrix, which has no cell axis, to the first axis of `array`."""
    flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
    return (matrix @ flat).reshape(len(matrix), *array.shape[1:])


class Sparse:
    """A sparse matrix that all cells share, stored in compressed rows."""

    def __init__(self, dense: Floats) -> None:
        """Keep the nonzero entries of `dense`, [..., column], whose leading axes are the rows."""
        *self._shape, self._columns = dense.shape
        nonzero = np.flatnonzero(dense)
        self._entries = dense.ravel()[nonzero]
        self._entry_columns = nonzero % self._columns
        self._row_starts = np.searchsorted(nonzero, np.arange(0, dense.size + 1, self._columns))

    def times(self, vectors: Floats) -> Floats:
        """Return the matrix's product with vectors [column, cell], as [..., cell]."""
        if len(vectors) != self._columns:
            raise ValueError("the summed axes differ in length")
        result = empty_aligned(1, len(self._row_starts) - 1, vectors.shape[1])
        columns = with_contiguous_cells(vectors[None])
        _kernels.transform(result, self._row_starts, self._entry_columns, self._entries, columns)
        return result.reshape(*self._shape, -1)


def empty_aligned(*shape: int) -> Floats:
    """Return an empty array that starts on a cache line, which makes the kernels twice as fast."""
    size = math.prod(shape)
    buffer = np.empty(size + _DOUBLES_PER_CACHE_LINE)
    address = buffer.__array_interface__["data"][0]
    start = -address // buffer.itemsize % _DOUBLES_PER_CACHE_LINE
    return buffer[start : start + size].reshape(shape)


def with_contiguous_cells(array: Floats) -> Floats:
    """Return the array, or a copy, with its cells adjacent in memory, as the kernels need."""
    return array if array.strides[2] in (0, array.itemsize) else np.ascontiguousarray(array)
