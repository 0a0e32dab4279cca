"""Space-filling orders. The partition follows the base cells' order."""

import numpy as np

from pwg.arrays import Floats, Integers

_SQUARE_MARGIN = 1.001
"""A run is halved in y only if its height / width exceeds this, so round-off decides no tie."""


def morton_index(column: Integers, row: Integers) -> Integers:
    """Return the place of cells on the Morton (Z) curve, columns fastest. Indices are below 2³¹."""
    spread = np.array([column, row], dtype=np.int64)
    for shift in (16, 8, 4, 2, 1):
        # The mask has alternating runs of `shift` ones and `shift` zeros.
        mask = (2**64 - 1) // (2**shift + 1)
        spread = (spread | spread << shift) & mask
    return spread[0] | spread[1] << 1


def bisection_order(points: Floats) -> Integers:
    """Return the permutation that orders points, [2, point], by recursive coordinate bisection.

    Every run of points is halved across its longer extent, so equal parts of the list are compact
    in space however the points cluster.
    """
    count = points.shape[1]
    place = np.arange(count)
    rank_by_axis = np.argsort(np.argsort(points, axis=1, kind="stable"), axis=1)
    order = place
    for depth in range((count - 1).bit_length()):
        run = (place << depth) // count
        starts = np.flatnonzero(np.diff(run, prepend=-1))
        placed = points[:, order]
        low = np.minimum.reduceat(placed, starts, 1)
        high = np.maximum.reduceat(placed, starts, 1)
        width, height = high - low
        axis = (height > _SQUARE_MARGIN * width).astype(int)
        order = order[np.argsort(run * count + rank_by_axis[axis[run], order])]
    return order
