"""The loop that all adaptive quadratures share: integrate on pieces, and divide inaccurate ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from pwg.arrays import Flags, Floats, Integers

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Pieces:
    """Rectangles in the reference squares of some cells."""

    cells: Integers
    """The cell that each rectangle lies in, [piece]. Its reference square is [-1, 1]²."""
    centre: Floats
    """The reference coordinates of each rectangle's centre, [2, piece]."""
    half_width: Floats
    """Half of each rectangle's extent along ξ and η, [2, piece]."""

    @classmethod
    def whole(cls, cells: Integers) -> "Pieces":
        """Return one piece for each cell, which covers it."""
        return cls(cells, np.zeros((2, len(cells))), np.ones((2, len(cells))))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: slice | Flags | Integers) -> "Pieces":
        return Pieces(self.cells[chosen], self.centre[:, chosen], self.half_width[:, chosen])

    def divided(self, axis: int, counts: Integers | int) -> tuple["Pieces", Integers]:
        """Cut each piece into `counts` equal parts along ξ (`axis` 0) or η (1).

        Return the parts, and the index of the piece that each comes from.
        """
        counts = np.broadcast_to(counts, len(self))
        origin = np.arange(len(self)).repeat(counts)
        parts = self[origin]
        index_in_piece = np.arange(len(origin)) - (counts.cumsum() - counts)[origin]
        parts.half_width[axis] /= counts[origin]
        parts.centre[axis] += parts.half_width[axis] * (2 * index_in_piece + 1 - counts[origin])
        return parts, origin


class Round(NamedTuple, Generic[Result]):
    """One round of an adaptive quadrature. The flags are [piece]."""

    pieces: Pieces
    result: Result
    """What `integrate` returned for all these pieces. Only the final ones are to be summed."""
    is_final: Flags
    """The pieces that are not divided again. Over all rounds they cover each cell once."""
    is_given_up: Flags
    """The final pieces that are still not accurate."""


def adaptive_rounds(
    cells: Integers,
    integrate: Callable[[Pieces, int], tuple[Result, Flags]],
    divide: Callable[[Pieces, Result, Flags], Pieces],
    max_rounds: int,
    max_pieces: int,
) -> Iterator[Round[Result]]:
    """Yield the rounds of an adaptive quadrature on some cells.

    `integrate` takes pieces and the round's number. It returns its result, and flags the pieces
    that are not accurate. `divide` takes the pieces, that result and the flags of those to divide,
    and returns their parts. The loop gives up on a cell that has more than `max_pieces` flagged at
    a time, and on all after `max_rounds` divisions.
    """
    pieces = Pieces.whole(cells)
    for number in range(max_rounds + 1):
        result, is_inaccurate = integrate(pieces, number)
        cell_index = pieces.cells - cells.min()
        inaccurate_in_cell = np.bincount(cell_index, is_inaccurate)[cell_index]
        is_divided = is_inaccurate & (inaccurate_in_cell <= max_pieces) & (number < max_rounds)
        yield Round(pieces, result, ~is_divided, is_inaccurate & ~is_divided)
        if not is_divided.any():
            return
        pieces = divide(pieces, result, is_divided)
