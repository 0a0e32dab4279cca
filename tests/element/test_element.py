"""The basis, the weak operators and the cell matrices, against their mathematics."""

import numpy as np
import pytest

from pwg.element.condensation import cell_matrices
from pwg.element.legendre import cell_derivatives, cell_dimension, cell_values
from pwg.element.operators import Operators
from pwg.element.rules import gauss, lobatto, square
from pwg.mesh.geometry.base import BaseMesh
from pwg.model.stabilizers import STABILIZERS, CellSizes
from tests.support.solving import box_case, polynomial

DEGREES = range(1, 9)


def random_cells(count=5, stretch=1.0, midnode_offset=0.0):
    random = np.random.default_rng(0)
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + random.uniform(-0.2, 0.2, (count, 4, 2))
    vertices = corners.reshape(-1, 2) * [1, 1 / stretch]
    midnode_offsets = random.uniform(-midnode_offset, midnode_offset, (count, 5, 2))
    return BaseMesh(vertices, np.arange(4 * count).reshape(-1, 4), midnode_offsets, {}, {}).maps


def operators_on(maps, degree, stabilizer="robust", **equation):
    case = box_case({"diffusion": 1, "exact": 0, **equation})
    return Operators(maps, case.equation, STABILIZERS[stabilizer](degree, 1.0, 1.0, 1e-3, 0.0))


@pytest.mark.parametrize("degree", DEGREES)
def test_the_basis_is_orthonormal(degree):
    rule = square(gauss(degree + 1), gauss(degree + 1))
    values = cell_values(degree, rule.points)
    gram = values * rule.weights / 4 @ values.T
    np.testing.assert_allclose(gram, np.eye(cell_dimension(degree)), atol=1e-13)


@pytest.mark.parametrize("degree", DEGREES)
def test_the_derivatives_of_the_basis(degree):
    points = np.random.default_rng(0).uniform(-1, 1, (2, 7))
    for direction, matrix in zip(1e-6 * np.eye(2)[..., None], cell_derivatives(degree)):
        change = cell_values(degree, points + direction) - cell_values(degree, points - direction)
        slopes = matrix @ cell_values(degree - 1, points)
        np.testing.assert_allclose(slopes, change / 2e-6, atol=1e-7)


@pytest.mark.parametrize(("rule", "power"), [(gauss(3), 4), (gauss(3, 4), 4), (lobatto(5), 6)])
def test_rules_are_exact_up_to_their_degree(rule, power):
    assert rule.weights @ rule.points**power == pytest.approx(2 / (power + 1), rel=1e-14)


@pytest.mark.parametrize("stretch", [1, 1e8])
@pytest.mark.parametrize("degree", DEGREES)
def test_the_weak_gradient_of_a_polynomial_is_its_gradient(degree, stretch):
    formula = polynomial(degree).replace("y", f"({stretch}*y)")
    operators = operators_on(random_cells(stretch=stretch), degree, exact=formula)
    exact, interior = operators.equation.exact, operators.interior
    values, *slopes = exact.with_gradient(*interior.points.coordinates)
    moments = np.stack(operators.gradient_from_cell(values[None]), axis=1)
    for side, on_side in enumerate(exact.at(operators.perimeter.points)):
        moments += operators.gradient_from_side(side, on_side[None])
    gradient = interior.project(moments[:, :, 0])
    for direction, slope in enumerate(slopes):
        computed = interior.values(gradient[:, direction])
        np.testing.assert_allclose(computed, slope, atol=1e-10 * abs(slope).max())


@pytest.mark.parametrize("midnode_offset", [0, 0.05])
@pytest.mark.parametrize("stabilizer", STABILIZERS)
@pytest.mark.parametrize("degree", [1, 3, 6])
def test_diffusion_is_symmetric_and_only_constants_have_no_energy(
    degree, stabilizer, midnode_offset
):
    operators = operators_on(
        random_cells(midnode_offset=midnode_offset), degree, stabilizer, diffusion="2 + x*y"
    )
    matrices = cell_matrices(operators).transpose(2, 0, 1)
    np.testing.assert_allclose(matrices, matrices.swapaxes(1, 2), atol=1e-9)
    count = cell_dimension(degree)
    constant = np.zeros(matrices.shape[1])
    constant[0] = constant[count :: degree + 1] = 1
    np.testing.assert_allclose(matrices @ constant, 0, atol=1e-9)
    assert np.linalg.eigvalsh(matrices)[:, 1].min() > 1e-3


@pytest.mark.parametrize("degree", [1, 4])
def test_upwinding_keeps_the_cell_block_coercive_without_diffusion(degree):
    operators = operators_on(random_cells(), degree, diffusion=1e-14, velocity=["1 + y", "2 - x"])
    count = cell_dimension(degree)
    blocks = cell_matrices(operators)[:count, :count].transpose(2, 0, 1)
    assert np.linalg.eigvalsh(blocks + blocks.swapaxes(1, 2)).min() > 0


def test_the_penalties_and_weights_on_a_rectangle():
    # 0.4 × 0.3, with diameter 0.5; ε = 0.01, ‖b‖ = 2, L = 4, c0 = 0, k = 1.
    lengths, diffusion = np.array([[0.4], [0.3], [0.4], [0.3]]), np.array([0.01])
    sizes = CellSizes(np.array([0.5]), lengths, 0.12 / lengths, np.array([5.0]))
    lin, sharma, robust = (
        STABILIZERS[name](1, 4, 2, 0.01, 0) for name in ("lin", "sharma", "robust")
    )
    assert lin.penalty(sizes, diffusion) == pytest.approx(0.02)
    assert sharma.penalty(sizes, diffusion) == pytest.approx(0.02 + 0.012 + 201 * 0.5)
    assert lin.cell_weight(sizes, diffusion) == pytest.approx(1)
    assert lin.side_weight(sizes, diffusion) == pytest.approx(10)
    assert robust.penalty(sizes, diffusion)[:2, 0] == pytest.approx([0.02 / 0.3, 0.05])
    reacting = STABILIZERS["robust"](1, 4, 2, 0.01, 3)
    assert reacting.penalty(sizes, diffusion)[1, 0] == pytest.approx(0.05 + 3 * 0.4)
    assert robust.cell_weight(sizes, diffusion) == pytest.approx(0.1**0.5)
    assert robust.side_weight(sizes, diffusion)[:2, 0] == pytest.approx([10**0.5, 0.75 * 10**0.5])
