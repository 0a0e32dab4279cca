# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Hands arrays to kernels.h. `pwg.element.batched` checks their shapes first."""

cdef extern from "kernels.h":
    ctypedef struct Stack:
        double *data
        Py_ssize_t rows, columns, row_stride, column_stride, cell_stride

    int contract_stacks(Stack out, Stack a, Stack b, Stack weight, Py_ssize_t cells)
    int solve_stacks(Stack out, Stack matrix, Stack right, Py_ssize_t cells)


cdef Stack stack(const double[:, :, :] array) except *:
    cdef Py_ssize_t size = sizeof(double)
    cdef Py_ssize_t cell_stride = array.strides[2] // size if array.shape[2] > 1 else 0
    if cell_stride not in (0, 1):
        raise ValueError("the cells of an array must be adjacent in memory")
    return Stack(
        <double *> &array[0, 0, 0], array.shape[0], array.shape[1],
        array.strides[0] // size, array.strides[1] // size, cell_stride,
    )


def contract(out, a, b, weight):
    if contract_stacks(stack(out), stack(a), stack(b), stack(weight), out.shape[2]):
        raise MemoryError


def solve(out, matrix, right):
    if solve_stacks(stack(out), stack(matrix), stack(right), out.shape[2]):
        raise MemoryError
