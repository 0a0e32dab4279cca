"""An order of the cells that goes with the flow. In it, incomplete LU is exact for convection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.model import Equation
from pwg.mesh._search import finishing_ranks
from pwg.mesh.base import BaseMesh
from pwg.mesh.cells import DEEPEST_LEVEL, Cells
from pwg.mesh.ordering import z_index
from pwg.mesh.sides import Sides

_GAUSS_SHARES = (1 + np.array([[-1], [1]]) / np.sqrt(3)) / 2


@dataclass(frozen=True, eq=False)
class Sweep:
    rank: Integers
    """[base cell]: its place, after those that feed it."""
    is_reversed: Flags
    """[2, base cell]: whether the flow runs against ξ, and against η."""

    @classmethod
    def of(
        cls, mesh: BaseMesh, equations: Sequence[Equation], equation_of_cell: Integers
    ) -> "Sweep":
        outflow = np.empty(mesh.cells.shape)
        for number, equation in enumerate(equations):
            flags = np.repeat(equation_of_cell[:, None] == number, 4, axis=1)
            outflow[flags] = _outflow(Sides.flagged(mesh, flags), equation)
        least = 1e-9 * np.abs(outflow).sum(axis=1)
        feeders = np.where(outflow < -least[:, None], mesh.across // 4, -1)
        strongest_first = np.take_along_axis(feeders, outflow.argsort(axis=1), axis=1)
        bottom, right, top, left = outflow.T
        through = np.array([right - left, top - bottom])
        return cls(finishing_ranks(strongest_first.astype(np.intp)), through < -least)

    def places(self, cells: Cells) -> Integers:
        """[cell, side]: numbers that grow downstream. A cell's inflow sides come first."""
        is_reversed = self.is_reversed[:, cells.base_cell]
        position = np.where(is_reversed, (1 << cells.level) - 1 - cells.position, cells.position)
        within = z_index(*position << (DEEPEST_LEVEL - cells.level))
        place = np.empty(len(cells), dtype=np.int64)
        place[np.lexsort([within, self.rank[cells.base_cell]])] = np.arange(len(cells))
        against_xi, against_eta = is_reversed
        is_outflow = np.stack([against_eta, ~against_xi, ~against_eta, against_xi], axis=1)
        return 2 * place[:, None] + is_outflow


def _outflow(sides: Sides, equation: Equation) -> Floats:
    points, normals = sides.points(_GAUSS_SHARES), sides.normals(_GAUSS_SHARES)
    along_x, along_y = (part(*points) for part in equation.velocity)
    return (along_x * normals[0] + along_y * normals[1]).sum(axis=0) * sides.length
