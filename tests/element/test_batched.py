"""The compiled kernels against NumPy."""

import numpy as np
import pytest

from pwg.element import batched


@pytest.mark.parametrize("cells", [1, 3, 16, 37])
@pytest.mark.parametrize("shared", ["", "a", "b", "ab"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_contraction(cells, shared, is_weighted):
    random = np.random.default_rng(cells)
    for rows, columns, depth in random.integers(1, 12, (6, 3)):
        a = random.normal(size=(rows, depth, 1 if "a" in shared else cells))
        b = random.normal(size=(columns, depth, 1 if "b" in shared else cells))
        weight = random.normal(size=(depth, cells)) if is_weighted else None
        expected = (a[:, None] * b[None] * (1 if weight is None else weight)).sum(axis=2)
        np.testing.assert_allclose(batched.contract(a, b, weight), expected, atol=1e-13)


def test_strided_arrays_give_the_same_product():
    random = np.random.default_rng(0)
    a, b = random.normal(size=(40, 5, 3)).T, random.normal(size=(5, 9, 80))[:, ::2, ::2]
    np.testing.assert_allclose(batched.multiply(a, b), np.einsum("ikc,kjc->ijc", a, b), atol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 10, 45])
@pytest.mark.parametrize("cells", [1, 21])
def test_solving_pivots_where_the_diagonal_is_zero(size, cells):
    random = np.random.default_rng(size)
    matrix = random.normal(size=(size, size, cells))
    if size > 1:
        matrix[range(size), range(size), ::2] = 0
    right = random.normal(size=(size, 3, cells))
    expected = np.linalg.solve(matrix.transpose(2, 0, 1), right.transpose(2, 0, 1))
    np.testing.assert_allclose(
        batched.solve(matrix, right), expected.transpose(1, 2, 0), atol=1e-9 * abs(expected).max()
    )


def test_a_singular_matrix_spoils_only_its_own_cell():
    matrix = np.repeat(np.eye(2)[..., None], 5, axis=2)
    matrix[1, 1, 3] = 0
    finite = np.isfinite(batched.solve(matrix, np.ones((2, 1, 5)))).all(axis=(0, 1))
    assert finite.tolist() == [True, True, True, False, True]


def test_shapes_that_do_not_fit_never_reach_the_kernels():
    with pytest.raises(ValueError, match="differ"):
        batched.contract(np.ones((2, 1, 4)), np.ones((2, 3, 4)))
    with pytest.raises(ValueError, match="square"):
        batched.solve(np.ones((2, 2, 4)), np.ones((3, 1, 4)))


@pytest.mark.parametrize("size, count", [(1, 3), (6, 13), (36, 81)])
@pytest.mark.parametrize("cells", [1, 21, 48])
def test_the_inverse_form_is_that_of_a_solve(size, count, cells):
    random = np.random.default_rng(size)
    root = random.normal(size=(size, 2 * size, cells))
    matrix = batched.contract(root, root, is_symmetric=True)
    np.testing.assert_allclose(matrix, np.einsum("iqc,jqc->ijc", root, root), atol=1e-12)
    vectors = random.normal(size=(count, 2, size, cells))
    inverse = np.linalg.inv(matrix.transpose(2, 0, 1))
    expected = np.einsum("idac,cab,jdbc->ijc", vectors, inverse, vectors, optimize=True)
    np.testing.assert_allclose(batched.inverse_form(matrix, vectors), expected, atol=1e-9)


@pytest.mark.parametrize("count, rest", [(3, 8), (45, 36)])
@pytest.mark.parametrize("cells", [1, 21, 48])
def test_elimination_leaves_the_schur_complement(count, rest, cells):
    full = np.random.default_rng(count).normal(size=(count + rest, count + rest, cells))
    full[0, 0] = 0
    expected = full.transpose(2, 0, 1).copy()
    inverse = np.linalg.inv(expected[:, :count, :count])
    expected[:, :count, count:] = extension = inverse @ expected[:, :count, count:]
    expected[:, count:, count:] -= expected[:, count:, :count] @ extension
    np.testing.assert_allclose(
        batched.eliminate(full, count), inverse.transpose(1, 2, 0), atol=1e-7
    )
    np.testing.assert_allclose(full, expected.transpose(1, 2, 0), atol=1e-7)
