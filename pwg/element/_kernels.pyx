# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Passes NumPy arrays to the C routines. The callers in Python must check the shapes first."""

cdef extern from "series.h":
    ctypedef struct Stack:
        double *data
        Py_ssize_t rows, columns, row_stride, column_stride, cell_stride

    int contract_stacks(Stack out, Stack a, Stack b, Stack weight, int is_symmetric, Py_ssize_t cells)
    int transform_stack(
        Stack out, const Py_ssize_t *starts, const Py_ssize_t *places, const double *entries,
        Stack vectors, Py_ssize_t cells,
    )
    int sum_series(
        Stack out, Stack given, Stack coordinates, int degree, int wants_moments, Py_ssize_t cells
    )
    int solve_stacks(Stack out, Stack matrix, Stack right, Py_ssize_t cells)

cdef extern from "schur.h":
    int inverse_form_stacks(Stack out, Stack matrix, Stack vectors, Py_ssize_t cells)
    int eliminate_stacks(Stack full, Stack inverse, Py_ssize_t cells)


cdef Stack stack(const double[:, :, :] array) except *:
    cdef Py_ssize_t size = sizeof(double)
    cdef Py_ssize_t cell_stride = array.strides[2] // size if array.shape[2] > 1 else 0
    if cell_stride not in (0, 1):
        raise ValueError("the cells of an array must be adjacent in memory")
    return Stack(
        <double *> &array[0, 0, 0], array.shape[0], array.shape[1],
        array.strides[0] // size, array.strides[1] // size, cell_stride,
    )


def contract(out, a, b, weight, is_symmetric):
    if contract_stacks(stack(out), stack(a), stack(b), stack(weight), is_symmetric, out.shape[2]):
        raise MemoryError


def solve(out, matrix, right):
    if solve_stacks(stack(out), stack(matrix), stack(right), out.shape[2]):
        raise MemoryError


def transform(
    out, const Py_ssize_t[::1] starts, const Py_ssize_t[::1] places, const double[::1] entries, vectors
):
    if transform_stack(stack(out), &starts[0], &places[0], &entries[0], stack(vectors), out.shape[2]):
        raise MemoryError


def series(out, given, coordinates, degree, wants_moments):
    if sum_series(stack(out), stack(given), stack(coordinates), degree, wants_moments, out.shape[2]):
        raise MemoryError


def inverse_form(out, matrix, vectors):
    if inverse_form_stacks(stack(out), stack(matrix), stack(vectors), out.shape[2]):
        raise MemoryError


def eliminate(full, inverse):
    if eliminate_stacks(stack(full), stack(inverse), full.shape[2]):
        raise MemoryError
