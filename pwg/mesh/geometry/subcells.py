"""Parts of cells, or of their sides, for searches that are finer than the mesh."""

from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.maps import CellMaps, cross
from pwg.mesh.geometry.sides import Sides

_SIDE_CENTRES = np.array([[0.0, 1.0, 0.0, -1.0], [-1.0, 0.0, 1.0, 0.0]])
"""The reference coordinates of the middles of the sides, [2, side]."""


@dataclass(frozen=True, eq=False)
class Subcells:
    """Parts of cells (dimension 2) or of sides (dimension 1), as images of the reference square.

    The maps of dimension 1 depend on ξ alone.
    """

    maps: CellMaps
    dimension: int = 2

    @classmethod
    def on_sides(cls, maps: CellMaps, sides: Integers) -> "Subcells":
        """Return one side of each cell, as subcells of dimension 1."""
        centre = _SIDE_CENTRES[:, sides]
        side = maps.restricted(centre, 1 - np.abs(centre))
        terms = side.coefficients
        # The right and left sides run along η, so their two coordinates are swapped.
        along_xi = np.where(sides % 2, terms.swapaxes(0, 1), terms)
        return cls(replace(side, coefficients=along_xi), 1)

    @classmethod
    def along(cls, sides: Sides) -> "Subcells":
        """Return sides of the base mesh as subcells of dimension 1."""
        return cls.on_sides(sides.mesh.maps[sides.cell], sides.side)

    def __len__(self) -> int:
        return len(self.maps)

    def __getitem__(self, chosen: slice | Integers | Flags) -> "Subcells":
        return Subcells(self.maps[chosen], self.dimension)

    @property
    def centres(self) -> Floats:
        """The centre of each subcell, [2, subcell]."""
        return self.maps.coefficients[0, 0]

    @property
    def spans(self) -> Floats:
        """Vectors [i, 2, subcell] such that each point is centre + Σ t_i span_i, with |t_i| ≤ 1."""
        coefficients = self.maps.coefficients
        terms = coefficients[:3, :3].reshape(9, 2, -1)[1:]
        if len(coefficients) > 3:
            # The small terms of higher degree are bounded together, along x and along y.
            rest = np.abs(coefficients[3:]).sum(axis=(0, 1)) + np.abs(coefficients[:3, 3:]).sum(
                axis=(0, 1)
            )
            terms = np.concatenate([terms, np.eye(2)[..., None] * rest])
        return terms[terms.any(axis=(1, 2))]

    @property
    def sizes(self) -> Floats:
        """The area or length of each subcell by the midpoint rule, with any axisymmetric weight."""
        return 2**self.dimension * self.jacobians(np.zeros((2, 1)))[0]

    def jacobians(self, reference: Floats) -> Floats:
        """Return the area or length element times any axisymmetric weight, [point, subcell]."""
        along_xi, along_eta = self.maps.tangents(reference)
        plane = cross(along_xi, along_eta) if self.dimension == 2 else np.hypot(*along_xi)
        return plane * self.maps.axisymmetric_weights(reference)

    def reach_within(self, distance: float) -> Floats:
        """Return the fraction of each half width that stays `distance` inside the boundary.

        The shape is [2, subcell]. It allows for the rounding of coordinates, and is at least 3/4.
        """
        terms = self.maps.coefficients
        gap = distance + 1e-15 * np.abs(terms[0, 0]).max(axis=0)
        half_widths = np.hypot(*np.stack([terms[1, 0], terms[0, 1]], axis=1))
        return 1 - gap / np.maximum(half_widths, 4 * gap)

    def restricted(self, centre: Floats, half_width: Floats) -> "Subcells":
        """Return the part centre ± half_width of each subcell, in its reference coordinates."""
        return Subcells(self.maps.restricted(centre, half_width), self.dimension)

    def sections(self, count: int) -> tuple[Floats, Floats]:
        """Return the reference centres [2, part] and half widths [2, 1] of `count` equal parts."""
        along = round(count ** (1 / self.dimension))
        line = (2 * np.arange(along) + 1) / along - 1
        grid = np.meshgrid(line, line if self.dimension == 2 else np.zeros(1))
        return np.reshape(grid, (2, -1)), np.full((2, 1), 1 / along)

    def divided(self, count: int) -> "Subcells":
        """Return each subcell cut into `count` equal parts, which are consecutive."""
        centres, half_width = self.sections(count)
        parts = self[np.arange(len(self)).repeat(centres.shape[1])]
        return parts.restricted(np.tile(centres, len(self)), half_width)
