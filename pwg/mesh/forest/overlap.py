"""Finds the overlapping cells of two forests on one base mesh, however each is partitioned."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from pwg.arrays import Integers
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.parallel.collectives import exchange_rows

_KEY = np.dtype([("base_cell", ">u4"), ("morton", ">u8")])
"""The layout of a sort key. It is big-endian, so that keys compare correctly as bytes."""
_SPREADING_MASKS = {
    16: 0x0000FFFF0000FFFF,
    8: 0x00FF00FF00FF00FF,
    4: 0x0F0F0F0F0F0F0F0F,
    2: 0x3333333333333333,
    1: 0x5555555555555555,
}
"""The shifts and masks that put a 0 between the bits of an integer, for its Morton index."""


def fetch_overlapping(
    comm: MPI.Intracomm, source: Cells, rows: NDArray[Any], target: Cells
) -> tuple[Cells, NDArray[Any]]:
    """Return the source cells of all ranks that overlap this rank's target cells. Collective.

    `rows` has one row for each source cell, and the rows of those cells are returned too.
    """
    if comm.size == 1:
        return source, rows
    ends = np.concatenate([_keys(target[:1]), _keys(target[-1:], is_last=True)])
    wanted = np.zeros((comm.size, 2), ends.dtype)
    comm.Allgather([np.resize(ends, 2), MPI.BYTE], [wanted, MPI.BYTE])
    first = np.searchsorted(_keys(source, is_last=True), wanted[:, 0])
    counts = np.searchsorted(_keys(source), wanted[:, 1], "right") - first
    # The last key of a cell is never 0, so a rank that asks up to 0 has no cells.
    counts[wanted[:, 1] == b""] = 0
    sent = _ranges(first, counts)
    addresses, rows = exchange_rows(comm, counts, source.addresses[sent], rows[sent])
    return Cells(addresses), rows


def overlapping_pairs(source: Cells, target: Cells) -> tuple[Integers, Integers]:
    """Return the source cell and the target cell of every pair in which one holds the other."""
    starts = _keys(source)
    first = np.searchsorted(starts, _keys(target), "right") - 1
    counts = np.searchsorted(starts, _keys(target, is_last=True), "right") - first
    return _ranges(first, counts), np.arange(len(target)).repeat(counts)


def _keys(cells: Cells, is_last: bool = False) -> NDArray[np.bytes_]:
    """Return keys that sort in the forest's order, for each cell's first or last finest part."""
    depth = DEEPEST_LEVEL + 1 - cells.level.astype(np.int64)
    position = ((cells.position.astype(np.int64) + is_last) << depth) - is_last
    for shift, mask in _SPREADING_MASKS.items():
        position = (position | position << shift) & mask
    keys = np.empty(len(cells), _KEY)
    keys["base_cell"], keys["morton"] = cells.base_cell, position[0] | position[1] << 1
    return keys.view(f"S{_KEY.itemsize}")


def _ranges(first: Integers, counts: Integers) -> Integers:
    """Join the ranges of `counts` numbers that begin at `first`."""
    return np.arange(counts.sum()) + (first - counts.cumsum() + counts).repeat(counts)
