"""The downwind ordering of the cells. In it, incomplete LU is exact for convection."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Integers
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.mesh.geometry.ordering import morton_index
from pwg.mesh.geometry.sides import Sides
from pwg.problem.analysis._toposort import finishing_order
from pwg.problem.layout.coefficients import normal_velocity
from pwg.problem.layout.layout import Layout


@dataclass(frozen=True, eq=False)
class DownwindOrder:
    base_place: Integers
    """[base cell]: its place, after those that feed it."""
    is_reversed: Flags
    """[2, base cell]: whether the flow runs against ξ, and against η."""
    has_cycles: bool
    """Whether the flow circulates, so that no order is downwind throughout."""

    @classmethod
    def of(cls, layout: Layout) -> "DownwindOrder":
        mesh, sides = layout.mesh, Sides.every(layout.mesh)
        flow_rates = (normal_velocity(layout, sides).mean(axis=0) * sides.length).reshape(-1, 4)
        least = 1e-9 * np.abs(flow_rates).sum(axis=1)
        feeders = np.where(flow_rates < -least[:, None], mesh.across // 4, -1)
        strongest_first = np.take_along_axis(feeders, flow_rates.argsort(axis=1), axis=1)
        bottom, right, top, left = flow_rates.T
        through = np.array([right - left, top - bottom])
        place = finishing_order(strongest_first.astype(np.intp))
        has_cycles = ((feeders >= 0) & (place[feeders] > place[:, None])).any()
        return cls(place, through < -least, bool(has_cycles))

    def places(self, cells: Cells) -> Integers:
        """[cell, side]: numbers that grow downstream. A cell's inflow sides come first."""
        is_reversed = self.is_reversed[:, cells.base_cell]
        position = np.where(is_reversed, (1 << cells.level) - 1 - cells.position, cells.position)
        within = morton_index(*position << (DEEPEST_LEVEL - cells.level))
        place = np.empty(len(cells), dtype=np.int64)
        place[np.lexsort([within, self.base_place[cells.base_cell]])] = np.arange(len(cells))
        against_xi, against_eta = is_reversed
        is_outflow = np.stack([against_eta, ~against_xi, ~against_eta, against_xi], axis=1)
        return 2 * place[:, None] + is_outflow
