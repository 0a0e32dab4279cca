"""Linear algebra on one small matrix per cell.

Cells are on the last axis. Where that axis has length 1, all cells share the matrix.
"""

import math

import numpy as np

from pwg.arrays import Floats
from pwg.element import _kernels

_LINE = 8
_NO_WEIGHT = np.empty((0, 0, 1))


def contract(
    a: Floats, b: Floats, weight: Floats | None = None, is_symmetric: bool = False
) -> Floats:
    """Σ_q a[i, q] weight[q] b[j, q], as [i, j, cell]. One known to be symmetric costs half."""
    _, cells = np.broadcast_shapes(a.shape[1:], b.shape[1:], () if weight is None else weight.shape)
    if a.shape[1] != b.shape[1] or (weight is not None and len(weight) != a.shape[1]):
        raise ValueError("the summed axes differ in length")
    if a.shape[2] == 1 and b.shape[2] == 1 and weight is not None:
        pairs = (a[:, None, :, 0] * b[None, :, :, 0]).reshape(-1, a.shape[1])
        return (pairs @ weight).reshape(len(a), len(b), cells)
    if a.shape[2] == 1:
        return (a[..., 0] @ (b if weight is None else b * weight)).swapaxes(0, 1)
    result = aligned(len(a), len(b), cells)
    factor = _NO_WEIGHT if weight is None else adjacent(weight[None])
    _kernels.contract(result, adjacent(a), adjacent(b), factor, is_symmetric and len(a) == len(b))
    return result


def multiply(a: Floats, b: Floats) -> Floats:
    """The matrix product."""
    return contract(a, b.swapaxes(0, 1))


def solve(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹ right."""
    (cells,) = np.broadcast_shapes(matrix.shape[2:], right.shape[2:])
    if not len(matrix) == matrix.shape[1] == len(right):
        raise ValueError("the matrix must be square, and as tall as the right-hand side")
    result = aligned(*right.shape[:2], cells)
    _kernels.solve(result, adjacent(matrix), adjacent(right))
    return result


def inverse_form(matrix: Floats, vectors: Floats) -> Floats:
    """Σ_d vectors[i, d]·(A⁻¹ vectors[j, d]), as [i, j, cell]. It needs A = Aᵀ > 0."""
    (cells,) = np.broadcast_shapes(matrix.shape[2:], vectors.shape[3:])
    if not len(matrix) == matrix.shape[1] == vectors.shape[2]:
        raise ValueError("the matrix must be square, and as tall as the vectors")
    result = aligned(len(vectors), len(vectors), cells)
    rows = vectors.reshape(len(vectors), -1, vectors.shape[3])
    _kernels.inverse_form(result, adjacent(matrix), adjacent(rows))
    return result


def eliminate(full: Floats, count: int) -> Floats:
    """Turn [[A, B], [C, D]] into [[A, A⁻¹ B], [C, D - C A⁻¹ B]] in place, and give A⁻¹."""
    if not 0 < count < len(full) == full.shape[1]:
        raise ValueError("the matrix must be square, and larger than its first block")
    inverse = aligned(count, count, full.shape[2])
    _kernels.eliminate(full, inverse)
    return inverse


def apply(matrix: Floats, vector: Floats) -> Floats:
    """Σ_j matrix[i, j] vector[j], as [i, cell]."""
    if matrix.shape[2] == 1:
        return matrix[..., 0] @ vector
    return np.einsum("ijc,jc->ic", matrix, vector)


def combine(functions: Floats, coefficients: Floats) -> Floats:
    """Σ_i coefficients[i] functions[i, q], as [q, cell]. Functions past the last are left out."""
    return apply(functions[: len(coefficients)].swapaxes(0, 1), coefficients)


def transform(matrix: Floats, array: Floats) -> Floats:
    """One plain matrix, applied to the first axis of `array`."""
    flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
    return (matrix @ flat).reshape(len(matrix), *array.shape[1:])


class Sparse:
    """A plain matrix with few entries, [..., column]."""

    def __init__(self, dense: Floats) -> None:
        *self._shape, self._columns = dense.shape
        found = np.flatnonzero(dense)
        self._entries, self._places = dense.ravel()[found], found % self._columns
        self._starts = np.searchsorted(found, np.arange(0, dense.size + 1, self._columns))

    def times(self, vectors: Floats) -> Floats:
        """From [column, cell] to [..., cell]."""
        if len(vectors) != self._columns:
            raise ValueError("the summed axes differ in length")
        result = aligned(1, len(self._starts) - 1, vectors.shape[1])
        _kernels.transform(
            result, self._starts, self._places, self._entries, adjacent(vectors[None])
        )
        return result.reshape(*self._shape, -1)


def aligned(*shape: int) -> Floats:
    """An empty array that starts on a cache line. The kernels pass over one twice as fast."""
    size = math.prod(shape)
    room = np.empty(size + _LINE)
    start = -room.__array_interface__["data"][0] // room.itemsize % _LINE
    return room[start : start + size].reshape(shape)


def adjacent(array: Floats) -> Floats:
    """With its cells next to each other in memory, as the kernels need them."""
    return array if array.strides[2] in (0, array.itemsize) else np.ascontiguousarray(array)
