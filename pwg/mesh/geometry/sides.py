"""The geometry of chosen sides of base cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.model.points import Points

_MOST_DIRECTIONS = 64


@dataclass(frozen=True, eq=False)
class Sides:
    """Sides as parabolas, run anticlockwise round their cells by a share from 0 to 1.

    Points come from the side's own vertices, so those of a side on x = 1 have x = 1 exactly.
    Shares have axes [point, 1] if all sides have the same, and else [point, side].
    """

    mesh: BaseMesh
    cell: Integers
    side: Integers

    @classmethod
    def flagged(cls, mesh: BaseMesh, flags: Flags) -> "Sides":
        """The sides set in `flags`, [cell, 4], in the order in which `flags` selects them."""
        return cls(mesh, *np.divmod(np.flatnonzero(flags), 4))

    @classmethod
    def every(cls, mesh: BaseMesh) -> "Sides":
        """All four of each cell."""
        return cls.flagged(mesh, np.ones(mesh.cells.shape, bool))

    def __len__(self) -> int:
        return len(self.cell)

    def __getitem__(self, chosen: Integers | Flags) -> "Sides":
        return Sides(self.mesh, self.cell[chosen], self.side[chosen])

    def vertex(self, steps: int) -> Integers:
        """The vertex that many corners on from each side's start."""
        return self.mesh.cells[self.cell, (self.side + steps) % 4]

    def touched_vertices(self) -> Flags:
        """[vertex]: whether one of the sides ends there."""
        is_touched = np.zeros(len(self.mesh.vertices), bool)
        is_touched[self.vertex(0)] = is_touched[self.vertex(1)] = True
        return is_touched

    @cached_property
    def start(self) -> Floats:
        """[2, side]."""
        return self.mesh.vertices[self.vertex(0)].T

    @cached_property
    def chord(self) -> Floats:
        """[2, side]."""
        return self.mesh.vertices[self.vertex(1)].T - self.start

    @cached_property
    def midnode_offset(self) -> Floats:
        """[2, side]."""
        return self.mesh.midnode_offsets[self.cell, self.side].T

    @cached_property
    def length(self) -> Floats:
        """The length of each chord."""
        return np.hypot(*self.chord)

    @property
    def extent(self) -> float:
        """The longer side of the smallest rectangle round them, in whatever frame."""
        points = np.hstack([self.start, self.start + self.chord, self.midpoints()])
        longest = np.argsort(-self.length, kind="stable")[:_MOST_DIRECTIONS]
        along = self.chord[:, longest] / self.length[longest]
        spans = np.ptp(np.array([along.T, along.T[:, ::-1] * [-1, 1]]) @ points, axis=2)
        return float(spans[:, spans.sum(axis=0).argmin()].max())

    def points(self, share: Floats) -> Floats:
        """[2, point, side]."""
        offset = share * (self.chord[:, None] + 4 * (1 - share) * self.midnode_offset[:, None])
        return self.start[:, None] + offset

    def located(self, share: Floats) -> Points:
        """Return the same points together with their cells, for evaluating a field."""
        return self.mesh.located(self.cell, self.points(share))

    def midpoints(self) -> Floats:
        """[2, side]."""
        return self.points(np.array([[0.5]]))[:, 0]

    def normals(self, share: Floats) -> Floats:
        """Unit normals out of the cells, [2, point, side]."""
        dx, dy = self.chord[:, None] + 4 * (1 - 2 * share) * self.midnode_offset[:, None]
        return np.array([dy, -dx]) / np.hypot(dx, dy)

    def speeds(self, share: Floats) -> Floats:
        """Length per unit of share, [point, side]."""
        return np.hypot(*self.chord[:, None] + 4 * (1 - 2 * share) * self.midnode_offset[:, None])

    def heights(self) -> Floats:
        """[2, side]: how far the cell reaches from the side, at its start and at its end."""
        vertices = self.mesh.vertices
        reach = [vertices[self.vertex(near)] - vertices[self.vertex(3 - near)] for near in (0, 1)]
        return np.abs(np.einsum("esd,des->es", reach, self.normals(np.array([[0.0], [1.0]]))))


def domain_length(mesh: BaseMesh) -> float:
    """The extent of the whole boundary."""
    return Sides.flagged(mesh, mesh.across < 0).extent


def position(points: Floats) -> str:
    """The first point of [2, ...], for a message."""
    x, y = points.reshape(2, -1)[:, 0] + 0.0
    return f"({x:.6g}, {y:.6g})"
