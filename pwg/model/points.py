"""Points that know the cells they lie in, so that a coefficient can read data or a solution."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pwg.arrays import Flags, Floats, Integers


class CellIndices(NamedTuple):
    """The indices of a batch of cells. Each array is [cell], or None if it is not known."""

    in_input_mesh: Integers | None = None
    """The cell of the data mesh that contains each cell. Data from files are stored there."""
    on_rank: Integers | None = None
    """The index of each cell among this rank's cells, on which solutions are stored."""

    def of(self, chosen: slice | Integers | Flags) -> "CellIndices":
        """Return the indices of some of the cells."""
        return CellIndices(*(None if each is None else each[chosen] for each in self))


@dataclass(frozen=True, eq=False)
class Points:
    """The points at which a field is evaluated. The last axis runs over their cells."""

    coordinates: Floats
    """The physical coordinates x and y, [2, ..., cell]."""
    cells: CellIndices = field(default_factory=CellIndices)
    reference: Floats | None = None
    """The coordinates in the reference squares of `cells.on_rank`.

    The shape is [2, point] or [2, point, cell], where "point" stands for all the middle axes of
    `coordinates`.
    """
    cache: dict[Any, Floats] = field(default_factory=dict)
    """Values that several fields need at these points, such as both components of a velocity."""

    @classmethod
    def anywhere(cls, x: ArrayLike, y: ArrayLike) -> "Points":
        """Return points whose cells are not known, so that data from a file need a search."""
        return cls(np.array(np.broadcast_arrays(x, y), dtype=float))
