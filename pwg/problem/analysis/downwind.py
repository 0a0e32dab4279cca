"""Orders the cells downwind, since incomplete LU is then exact for pure convection."""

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
    """An order of the base cells, and a direction within each, that follow the flow."""

    base_place: Integers
    """The place of each base cell in the order, after the cells upstream of it, [base cell]."""
    is_reversed: Flags
    """Whether the flow runs against each reference coordinate, ξ and η, [2, base cell]."""
    has_cycles: bool
    """Whether the flow circulates, so that no order is downwind throughout."""

    @classmethod
    def of(cls, layout: Layout) -> "DownwindOrder":
        """Sort the base cells topologically, by the mean flow through their sides."""
        mesh, sides = layout.mesh, Sides.every(layout.mesh)
        flow_rates = (normal_velocity(layout, sides).mean(axis=0) * sides.length).reshape(-1, 4)
        round_off = 1e-9 * np.abs(flow_rates).sum(axis=1)
        upstream = np.where(flow_rates < -round_off[:, None], mesh.across // 4, -1)
        strongest_first = np.take_along_axis(upstream, flow_rates.argsort(axis=1), axis=1)
        bottom, right, top, left = flow_rates.T
        through = np.array([right - left, top - bottom])
        place = finishing_order(strongest_first.astype(np.intp))
        has_cycles = ((upstream >= 0) & (place[upstream] > place[:, None])).any()
        return cls(place, through < -round_off, bool(has_cycles))

    def sort_keys(self, cells: Cells) -> Integers:
        """Return sort keys that grow downstream, [cell, side]. A cell's inflow sides come first."""
        is_reversed = self.is_reversed[:, cells.base_cell]
        position = np.where(is_reversed, (1 << cells.level) - 1 - cells.position, cells.position)
        within = morton_index(*position << (DEEPEST_LEVEL - cells.level))
        place = np.empty(len(cells), dtype=np.int64)
        place[np.lexsort([within, self.base_place[cells.base_cell]])] = np.arange(len(cells))
        against_xi, against_eta = is_reversed
        is_outflow = np.stack([against_eta, ~against_xi, ~against_eta, against_xi], axis=1)
        return 2 * place[:, None] + is_outflow
