"""How often each cell is to be split in one step: as a whole, and towards each of its corners.

Marks are an array [cell, 5]. Column 0 counts the splits of the whole cell, and column 1 + c those
of whichever part holds corner c. Both happen at once, so the larger count is that corner's.
"""

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.forest.parents import Parents

_CORNER_OF_QUARTER = np.array([0, 1, 3, 2])
"""The parent's corner that each child contains, for children in Morton order."""


def as_marks(splits: Flags | Integers) -> Integers:
    """Return the marks that split each whole cell `splits` times, and no more at its corners."""
    marks = np.zeros((len(splits), 5), dtype=np.uint8)
    marks[:, 0] = splits
    return marks


def after_one_round(marks: Integers, parents: Parents) -> Integers:
    """Return the marks that remain on the new cells after one refinement. Collective."""
    remaining = np.maximum(parents.inherit(marks), 1) - 1
    # Only the child at a corner keeps that corner's count.
    remaining[:, 1:] *= _CORNER_OF_QUARTER[parents.quarters, None] == np.arange(4)
    return remaining


def added_cells(marks: Integers) -> float:
    """Return the number of cells that the marks add on this rank, before 2:1 balancing."""
    whole = marks[:, :1].astype(float)
    # Splitting a whole cell n times leaves 4^n cells. Each further split at a corner adds three.
    return float((4**whole - 1).sum() + 3 * (marks[:, 1:] - whole).clip(0).sum())
