"""The stabilizers, each with the weights of its estimator. docs/method.md has the table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pwg.arrays import Floats


@dataclass(frozen=True, eq=False)
class CellSizes:
    diameter: Floats
    side_lengths: Floats
    """[side, cell]."""
    widths: Floats
    """[side, cell]: the area over the side's length."""
    crossing_rate: Floats
    """One over the time that the flow needs to cross the cell."""
    anisotropy: Floats = field(default_factory=lambda: np.ones((1, 1)))
    """[side or 1, cell]: the diffusion across each side, over the least in any direction."""

    @property
    def isotropic_widths(self) -> Floats:
        """Those that the least diffusion would cross in the same time."""
        return self.widths / np.sqrt(self.anisotropy)


@dataclass(frozen=True)
class Stabilizer(ABC):
    """`diffusion` is the mean over the cell, [cell], or for a side's weight [side, cell]."""

    degree: int
    length: float
    speed: float
    least_diffusion: float
    least_reaction: float

    controls_data_errors = False
    """Whether marking and stopping count the oscillation, and leave out jumps in the data."""
    suits_thin_cells = False

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The weight of the L2 part of the energy norm."""

    @abstractmethod
    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """p, [side or 1, cell]."""

    @abstractmethod
    def cell_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """α_T."""

    @abstractmethod
    def side_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """w_E, [side, cell]."""


class Lin(Stabilizer):
    """Lin, Ye, Zhang and Zhu's penalty, with Sharma's estimator."""

    @property
    def sigma(self) -> float:
        return 1.0

    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        return diffusion * sizes.anisotropy / sizes.diameter

    def cell_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        return self._capped(sizes.diameter / np.sqrt(diffusion))

    def side_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        root = np.sqrt(diffusion * sizes.anisotropy)
        return self._capped(sizes.side_lengths / root) / root

    def _capped(self, weight: Floats) -> Floats:
        return np.minimum(weight, self.least_reaction**-0.5 if self.least_reaction else 1.0)


class Sharma(Lin):
    """Sharma's penalty, as printed."""

    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        diameter = sizes.diameter
        shape = diameter / sizes.side_lengths.min(axis=0)
        added = diffusion / (shape * diameter) + (self.speed / diffusion + 1) * diameter
        return super().penalty(sizes, diffusion) + added


class Robust(Stabilizer):
    """Free of locking, right on stretched cells, and independent of the units."""

    controls_data_errors = suits_thin_cells = True

    @property
    def sigma(self) -> float:
        rates = self.speed / self.length, self.least_diffusion / self.length**2
        return max(*rates, self.least_reaction)

    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        # With σ in place of c0, the second term would be a diffusion far above ε in a wall cell.
        return 2 * diffusion * sizes.anisotropy / sizes.widths + self.least_reaction * sizes.widths

    def cell_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        order = self.degree + 1
        diffusive = sizes.isotropic_widths.min(axis=0) / (order * np.sqrt(diffusion))
        return np.minimum(diffusive, np.maximum(order * sizes.crossing_rate, self.sigma) ** -0.5)

    def side_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        thinness = (widths := sizes.isotropic_widths).min(axis=0) / widths
        return self.cell_weight(sizes, diffusion) * thinness / np.sqrt(diffusion * sizes.anisotropy)


STABILIZERS: dict[str, type[Stabilizer]] = {"robust": Robust, "sharma": Sharma, "lin": Lin}
"""The first is the default."""
