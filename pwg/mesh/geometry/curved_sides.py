"""Converts between the nine nodes of a curved quadrilateral and its midnode offsets.

Nodes are in Gmsh's order: corners, middles of the sides, centre. `BaseMesh.midnode_offsets` defines
the offsets. A cell that follows a true curve has 9 × 9 fine nodes, of which those nine are a part.
Local coordinates here lie in the unit square [0, 1]².
"""

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.geometry.maps import in_basis

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
"""The corners of the unit square, anticlockwise, [4, 2]."""
FINE_DEGREE = 8
"""The degree of a cell that follows a true curve. It holds an arc of 22° to rounding."""
_FINE_LINE = np.sin(np.pi * np.linspace(-0.5, 0.5, FINE_DEGREE + 1))
FINE_NODES = np.stack(np.meshgrid(*2 * [(_FINE_LINE + 1) / 2], indexing="ij"), -1).reshape(-1, 2)
"""The local coordinates of the fine nodes, [node, 2]: Chebyshev points, η running fastest."""
FINE_TO_MONOMIALS = np.linalg.inv(np.vander(_FINE_LINE, increasing=True))
"""The matrix [power, node] from values at the fine nodes of [-1, 1] to monomial coefficients."""
_FINE_GAP_PRODUCTS = (_FINE_LINE[:, None] - _FINE_LINE + np.eye(FINE_DEGREE + 1)).prod(axis=1)
_NINE_AMONG_FINE = [0, 72, 80, 8, 36, 76, 44, 4, 40]
_NEWTON_STEPS = 20
"""The most steps that are taken to invert a bilinear map."""


def curvature_of(nodes: Floats) -> tuple[Floats, Floats]:
    """Return the midnode offsets and the fine offsets of cells with fine `nodes`, [cell, 81, 2].

    The nodes may as well be displacements from any straight-sided cell.
    """
    nine = nodes[:, _NINE_AMONG_FINE]
    midnode_offsets = midnode_offsets_of(nine)
    fine = nodes - bilinear(nine[:, :4], FINE_NODES) - displacement(midnode_offsets, FINE_NODES)
    fine[:, _NINE_AMONG_FINE] = 0
    return midnode_offsets, fine.reshape(-1, FINE_DEGREE + 1, FINE_DEGREE + 1, 2)


def fine_shape_functions(local: Floats) -> Floats:
    """Return the Lagrange polynomials of the fine nodes along one axis, as [*local.shape, node]."""
    distances = (2 * local - 1) - _FINE_LINE.reshape(-1, *[1] * local.ndim)
    # Each polynomial is the product of the distances to the nodes before its own and after it.
    before, after = np.ones((2, *distances.shape))
    for node in range(FINE_DEGREE):
        before[node + 1] = before[node] * distances[node]
        after[-2 - node] = after[-1 - node] * distances[-1 - node]
    return np.moveaxis(before * after, 0, -1) / _FINE_GAP_PRODUCTS


def fine_displacement(fine_offsets: Floats, local: Floats) -> Floats:
    """Return how far fine offsets [cell, 9, 9, 2] move the points at `local`, [cell, point, 2]."""
    moved = np.zeros((len(fine_offsets), local.shape[-2], 2))
    for cells in np.array_split(
        curved := np.flatnonzero(fine_offsets.any(axis=(1, 2, 3))), 1 + len(curved) // 256
    ):
        at = np.broadcast_to(local, moved.shape)[cells]
        along_xi, along_eta = (fine_shape_functions(at[..., axis]) for axis in (0, 1))
        rows = fine_offsets[cells].reshape(len(cells), FINE_DEGREE + 1, 2 * FINE_DEGREE + 2)
        on_lines = (along_xi @ rows).reshape(*along_eta.shape, 2)
        moved[cells] = (along_eta[..., None, :] @ on_lines)[..., 0, :]
    return moved


def midnode_offsets_of(nodes: Floats) -> Floats:
    """Return the midnode offsets [..., 5, 2] of quadrilaterals with the nodes [..., 9, 2]."""
    corners = nodes[..., :4, :]
    sides = nodes[..., 4:8, :] - (corners + np.roll(corners, -1, axis=-2)) / 2
    centre = nodes[..., 8, :] - corners.mean(axis=-2) - sides.sum(axis=-2) / 2
    return np.concatenate([sides, centre[..., None, :]], axis=-2)


def straight_nodes(corners: Floats) -> Floats:
    """Return the nodes [..., 9, d] of straight-sided quadrilaterals with corners [..., 4, d]."""
    middles = (corners + np.roll(corners, -1, axis=-2)) / 2
    return np.concatenate([corners, middles, corners.mean(axis=-2, keepdims=True)], axis=-2)


def displacement(midnode_offsets: Floats, local: Floats) -> Floats:
    """Return how far midnode offsets [cell, 5, 2] move the points at `local`, [cell, point, 2]."""
    s, t = np.moveaxis(local, -1, 0)
    bubble_s, bubble_t = 4 * s * (1 - s), 4 * t * (1 - t)
    shape_functions = np.stack(
        [bubble_s * (1 - t), bubble_t * s, bubble_s * t, bubble_t * (1 - s), bubble_s * bubble_t],
        -1,
    )
    return shape_functions @ midnode_offsets


def bilinear(corners: Floats, local: Floats) -> Floats:
    """Return the points at `local`, [cell, point, 2], of straight cells, [cell, corner, 2]."""
    s, t = np.moveaxis(local, -1, 0)
    return np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], -1) @ corners


def inverse_bilinear(corners: Floats, points: Floats, guesses: Floats) -> Floats:
    """Return the local coordinates of `points` in straight cells, by Newton's method.

    The shapes are as in `bilinear`, and `guesses` are local coordinates to start from.
    """
    first, second, third, fourth = (corners[:, None, corner].T for corner in range(4))
    twist, local = first - second + third - fourth, guesses.T
    for _ in range(_NEWTON_STEPS):
        along_s, along_t = second - first + local[1] * twist, fourth - first + local[0] * twist
        misses = points.T - first - local[0] * (second - first) - local[1] * along_t
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.nan_to_num(in_basis(misses, along_s, along_t))
        local = (local + steps).clip(0, 1)
        if np.abs(steps).max(initial=0) < 1e-7:
            break
    return local.T
