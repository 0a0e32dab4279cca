"""Between the nine nodes of a curved quadrilateral and its bulges.

Nodes are in Gmsh's order: corners, middles of the sides, centre.
"""

import numpy as np

from pwg.arrays import Floats

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


def midnode_offsets_of(nodes: Floats) -> Floats:
    """[..., 5, 2] from nodes [..., 9, 2]."""
    corners = nodes[..., :4, :]
    sides = nodes[..., 4:8, :] - (corners + np.roll(corners, -1, axis=-2)) / 2
    centre = nodes[..., 8, :] - corners.mean(axis=-2) - sides.sum(axis=-2) / 2
    return np.concatenate([sides, centre[..., None, :]], axis=-2)


def straight_nodes(corners: Floats) -> Floats:
    """The nodes [..., 9, d] of straight-sided quadrilaterals with corners [..., 4, d]."""
    middles = (corners + np.roll(corners, -1, axis=-2)) / 2
    return np.concatenate([corners, middles, corners.mean(axis=-2, keepdims=True)], axis=-2)


def displacement(midnode_offsets: Floats, shares: Floats) -> Floats:
    """How far bulges [cell, 5, 2] move the points at shares [cell, point, 2] of the unit square."""
    s, t = np.moveaxis(shares, -1, 0)
    along, up = 4 * s * (1 - s), 4 * t * (1 - t)
    return (
        np.stack([along * (1 - t), up * s, along * t, up * (1 - s), along * up], -1)
        @ midnode_offsets
    )


def bilinear(corners: Floats, shares: Floats) -> Floats:
    """The points at shares [cell, point, 2] of straight-sided cells with corners [cell, 4, 2]."""
    s, t = np.moveaxis(shares, -1, 0)
    return np.stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t], -1) @ corners
