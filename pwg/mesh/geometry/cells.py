"""The addresses of a rank's cells within the base mesh."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import CellMaps

DEEPEST_LEVEL = 29
"""p4est's limit."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Leaves of the forest, in its order: by base cell, then in Morton order, ξ fastest.

    The ranks' cells, one after another, make the same list on any number of ranks.
    """

    addresses: Integers
    """[cell, 4], int32: base cell, level, and position along ξ and η, from 0 to 2^level - 1."""

    @classmethod
    def roots(cls, count: int) -> "Cells":
        """The base cells themselves."""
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
        """[2, cell]."""
        return self.addresses[:, 2:].T

    def maps(self, mesh: BaseMesh) -> CellMaps:
        """The exact geometry of the cells."""
        half_width = np.ldexp(np.ones((2, len(self))), -self.level)
        centre = (2.0 * self.position + 1) * half_width - 1
        return mesh.maps[self.base_cell].restricted(centre, half_width)

    def on_base_corners(self) -> Flags:
        """[cell, 4]: whether each corner is the same corner of the base cell."""
        on_sides = self.on_base_sides()
        return on_sides & np.roll(on_sides, 1, axis=1)

    def sides_among(self, base_sides: Flags) -> Flags:
        """[cell, 4]: the sides that lie on flagged sides of the base cells."""
        return base_sides[self.base_cell] & self.on_base_sides()

    def within(self, support: Flags) -> tuple[Integers, ...]:
        """The cells in flagged base cells; or the cells and sides on flagged base sides."""
        return np.nonzero(
            self.sides_among(support) if support.ndim == 2 else support[self.base_cell]
        )

    def on_base_sides(self) -> Flags:
        """[cell, 4]: whether each side lies on the same side of the base cell."""
        along_xi, along_eta = self.position
        last = (1 << self.level) - 1
        return np.stack([along_eta == 0, along_xi == last, along_eta == last, along_xi == 0], 1)
