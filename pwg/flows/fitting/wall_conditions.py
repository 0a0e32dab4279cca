"""Which boundary sides no flow crosses, and on which it does not slip either."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.axisymmetry import sides_on_axis
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curves import stretches
from pwg.mesh.geometry.sides import Sides


@dataclass(frozen=True, eq=False)
class Rim:
    """The boundary of the cells that a flow fills. Arrays are [side]."""

    mesh: BaseMesh
    named_walls: Flags | None
    """[cell, 4], if the user has named them."""

    @cached_property
    def sides(self) -> Sides:
        return Sides.flagged(self.mesh, self.mesh.across < 0)

    @cached_property
    def on_axis(self) -> Flags:
        return sides_on_axis(self.mesh)[self.mesh.across < 0]

    @cached_property
    def _stretch(self) -> Integers:
        members = [flags[self.mesh.across < 0] for flags in self.mesh.side_groups.values()]
        kinds = np.unique(np.array([self.on_axis, *members]), axis=1, return_inverse=True)[1]
        return stretches(self.sides, kinds.ravel())

    def summed(self, values: Floats) -> Floats:
        """Over the stretch that each side is in: from corner to corner, within one group."""
        return np.bincount(self._stretch, values).astype(float)[self._stretch]

    @cached_property
    def _areas(self) -> Floats:
        return self.sides.length * self.mesh.axisymmetric_weights(self.sides.midpoints())

    def leaks(self, flow_rates: Floats, speed: float) -> Floats:
        """The net flow across each side's stretch, as a share of the throughflow."""
        through = max(np.abs(flow_rates).sum() / 2, 0.02 * speed * self._areas.sum())
        return np.abs(self.summed(flow_rates)) / (through or 1)

    def walls(self, flow_rates: Floats, is_at_rest: Flags, is_exact: Flags, speed: float) -> Flags:
        """A stretch is one if little crosses it, against the throughflow and the typical `speed`.

        `is_exact` says where the data lie on the rim itself, and not some way in.
        """
        if self.named_walls is not None:
            return self.named_walls[self.mesh.across < 0] | self.on_axis
        rates = np.where(is_at_rest, 0, flow_rates)
        speeds = np.abs(rates) / self._areas.clip(np.finfo(float).tiny)
        fastest = np.zeros(len(rates))
        np.maximum.at(fastest, self._stretch, speeds)
        is_slow = fastest[self._stretch] <= np.where(is_exact, 0.01, 0.2) * speed
        is_sealed = is_slow & (self.leaks(rates, speed) <= np.where(is_exact, 0.005, 0.05))
        return is_sealed | is_at_rest | (speeds <= 1e-5 * speed) | self.on_axis
