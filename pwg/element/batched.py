"""Linear algebra on one small matrix per cell.

Cells are on the last axis. Where that axis has length 1, all cells share the matrix.
"""

import numpy as np

from pwg.arrays import Floats
from pwg.element import _kernels

_NO_WEIGHT = np.empty((0, 0, 1))


def contract(a: Floats, b: Floats, weight: Floats | None = None) -> Floats:
    """Σ_q a[i, q] weight[q] b[j, q], as [i, j, cell]."""
    _, cells = np.broadcast_shapes(a.shape[1:], b.shape[1:], () if weight is None else weight.shape)
    if a.shape[1] != b.shape[1] or (weight is not None and len(weight) != a.shape[1]):
        raise ValueError("the summed axes differ in length")
    if a.shape[2] == 1 and b.shape[2] == 1 and weight is not None:
        pairs = (a[:, None, :, 0] * b[None, :, :, 0]).reshape(-1, a.shape[1])
        return (pairs @ weight).reshape(len(a), len(b), cells)
    if a.shape[2] == 1:
        return (a[..., 0] @ (b if weight is None else b * weight)).swapaxes(0, 1)
    result = np.empty((len(a), len(b), cells))
    factor = _NO_WEIGHT if weight is None else _adjacent(weight[None])
    _kernels.contract(result, _adjacent(a), _adjacent(b), factor)
    return result


def multiply(a: Floats, b: Floats) -> Floats:
    """The matrix product."""
    return contract(a, b.swapaxes(0, 1))


def solve(matrix: Floats, right: Floats) -> Floats:
    """matrix⁻¹ right."""
    (cells,) = np.broadcast_shapes(matrix.shape[2:], right.shape[2:])
    if not len(matrix) == matrix.shape[1] == len(right):
        raise ValueError("the matrix must be square, and as tall as the right-hand side")
    result = np.empty((*right.shape[:2], cells))
    _kernels.solve(result, _adjacent(matrix), _adjacent(right))
    return result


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


def _adjacent(array: Floats) -> Floats:
    return array if array.strides[2] in (0, array.itemsize) else np.ascontiguousarray(array)
