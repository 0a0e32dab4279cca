"""Space-filling orders. The partition follows the base cells' order."""

import numpy as np

from pwg.arrays import Floats, Integers


def morton_index(column: Integers, row: Integers) -> Integers:
    """The place of index pairs on the Morton (Z) curve, columns fastest. Indices are below 2³¹."""
    spread = np.array([column, row], dtype=np.int64)
    for shift in (16, 8, 4, 2, 1):
        # Runs of `shift` ones and zeros in turn.
        spread = (spread | spread << shift) & (2**64 - 1) // (2**shift + 1)
    return spread[0] | spread[1] << 1


def bisection_order(points: Floats) -> Integers:
    """The permutation that puts points, [2, point], along a Morton curve fitted to their density.

    Every run is halved across its longer extent, so equal shares of the list are compact however
    the points crowd.
    """
    count = points.shape[1]
    place = np.arange(count)
    by_axis = np.argsort(np.argsort(points, axis=1, kind="stable"), axis=1)
    order = place
    for depth in range((count - 1).bit_length()):
        run = (place << depth) // count
        starts = np.flatnonzero(np.diff(run, prepend=-1))
        placed = points[:, order]
        width, height = np.maximum.reduceat(placed, starts, 1) - np.minimum.reduceat(
            placed, starts, 1
        )
        # The margin keeps round-off from deciding the axis of a square run.
        axis = (height > 1.001 * width).astype(int)
        order = order[np.argsort(run * count + by_axis[axis[run], order])]
    return order
