"""The addresses of a rank's cells within the base mesh."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import CellMaps

DEEPEST_LEVEL = 29
"""The deepest level of refinement that p4est allows."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Leaves of the forest, in its order: by base cell, then in Morton order, ξ fastest.

    The ranks' cells, one after another, make the same list on any number of ranks.
    """

    addresses: Integers
    """Each cell's base cell, level, and position along ξ and η, as int32 [cell, 4]."""

    @classmethod
    def roots(cls, count: int) -> "Cells":
        """Return the `count` unrefined base cells."""
        addresses = np.zeros((count, 4), dtype=np.int32)
        addresses[:, 0] = np.arange(count)
        return cls(addresses)

    def __len__(self) -> int:
        return len(self.addresses)

    def __getitem__(self, cells: slice | Integers | Flags) -> "Cells":
        return Cells(self.addresses[cells])

    @property
    def base_cell(self) -> Integers:
        return self.addresses[:, 0]

    @property
    def level(self) -> Integers:
        return self.addresses[:, 1]

    @property
    def position(self) -> Integers:
        """The column and row of each cell in its base cell, from 0 to 2^level - 1, [2, cell]."""
        return self.addresses[:, 2:].T

    def maps(self, mesh: BaseMesh) -> CellMaps:
        """Return the exact maps from the reference square onto the cells."""
        half_width = np.ldexp(np.ones((2, len(self))), -self.level)
        centre = (2.0 * self.position + 1) * half_width - 1
        return mesh.maps[self.base_cell].restricted(centre, half_width)

    def on_base_corners(self) -> Flags:
        """Return whether each corner is also that corner of the base cell, [cell, 4]."""
        on_sides = self.on_base_sides()
        return on_sides & np.roll(on_sides, 1, axis=1)

    def sides_among(self, base_sides: Flags) -> Flags:
        """Return whether each side lies on a flagged side of the base mesh, [cell, 4]."""
        return base_sides[self.base_cell] & self.on_base_sides()

    def within(self, support: Flags) -> tuple[Integers, ...]:
        """Return the indices of what lies in a flagged part of the base mesh.

        Flags [base cell] give (cells,), and flags [base cell, 4] give (cells, sides).
        """
        flags = self.sides_among(support) if support.ndim == 2 else support[self.base_cell]
        return np.nonzero(flags)

    def on_base_sides(self) -> Flags:
        """Return whether each side lies on the same side of the base cell, [cell, 4]."""
        along_xi, along_eta = self.position
        last = (1 << self.level) - 1
        return np.stack([along_eta == 0, along_xi == last, along_eta == last, along_xi == 0], 1)
