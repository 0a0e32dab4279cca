"""Converts between the nine nodes of a curved quadrilateral and its midnode offsets.

Nodes are in Gmsh's order: corners, middles of the sides, centre. `BaseMesh.midnode_offsets` defines
the offsets. Local coordinates here lie in the unit square [0, 1]².
"""

import numpy as np

from pwg.arrays import Floats

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
"""The corners of the unit square, anticlockwise, [4, 2]."""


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
