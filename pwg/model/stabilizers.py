"""The stabilizers, each with the weights of its estimator. docs/method.md has the table."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from pwg.arrays import Floats


@dataclass(frozen=True, eq=False)
class CellSizes:
    """The length and time scales of a batch of cells, which the stabilizers need."""

    diameter: Floats
    """The diameter h of each cell, [cell]."""
    side_lengths: Floats
    """The length h_E of each side, [side, cell]."""
    widths: Floats
    """The cell's width h⊥ across each side, [side, cell]: its area over the side's length."""
    crossing_rate: Floats
    """The inverse of the time that the flow takes to cross each cell, [cell]."""
    anisotropy: Floats = field(default_factory=lambda: np.ones((1, 1)))
    """The diffusion across each side over the least in any direction, [side or 1, cell]."""

    @property
    def isotropic_widths(self) -> Floats:
        """The widths in coordinates that make the diffusion isotropic: widths / √anisotropy."""
        return self.widths / np.sqrt(self.anisotropy)


@dataclass(frozen=True)
class Stabilizer(ABC):
    """The penalty on u0 - ub, and the weights of the estimator that goes with it.

    The methods' argument `diffusion` is the mean over each cell, [cell]. For `side_weight` it is
    given for each side, [side, cell].
    """

    degree: int
    length: float
    """The size L of the domain."""
    speed: float
    """The greatest speed ‖b‖ in the domain."""
    least_diffusion: float
    least_reaction: float
    """The coercivity constant c0: the least value of reaction + ½ div b, or 0 if that is negative.
    """

    controls_data_errors = False
    """Whether marking and stopping count the oscillation, and leave out jumps in the data."""
    suits_thin_cells = False
    """Whether it stays accurate on anisotropic cells, so that the mesh may be graded at walls."""

    @property
    @abstractmethod
    def sigma(self) -> float:
        """The weight σ of the L2 part of the energy norm."""

    @abstractmethod
    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """Return the penalty p on u0 - ub, [side or 1, cell]."""

    @abstractmethod
    def cell_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """Return the estimator's weight α of the cell residual, [cell]."""

    @abstractmethod
    def side_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        """Return the estimator's weight w of the flux jump, [side, cell]."""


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
        """Return the weight limited to 1/√c0, or to 1 if c0 is 0."""
        return np.minimum(weight, self.least_reaction**-0.5 if self.least_reaction else 1.0)


class Sharma(Lin):
    """The penalty exactly as Sharma's paper prints it. It locks as the diffusion tends to 0."""

    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        diameter = sizes.diameter
        aspect_ratio = diameter / sizes.side_lengths.min(axis=0)
        added = diffusion / (aspect_ratio * diameter) + (self.speed / diffusion + 1) * diameter
        return super().penalty(sizes, diffusion) + added


class Robust(Stabilizer):
    """A stabilizer that does not lock, suits stretched cells, and is independent of the units."""

    controls_data_errors = True
    suits_thin_cells = True

    @property
    def sigma(self) -> float:
        rates = self.speed / self.length, self.least_diffusion / self.length**2
        return max(*rates, self.least_reaction)

    def penalty(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        # The second term uses c0, since σ would act as a diffusion far above ε in a wall cell.
        return 2 * diffusion * sizes.anisotropy / sizes.widths + self.least_reaction * sizes.widths

    def cell_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        order = self.degree + 1
        diffusive = sizes.isotropic_widths.min(axis=0) / (order * np.sqrt(diffusion))
        return np.minimum(diffusive, np.maximum(order * sizes.crossing_rate, self.sigma) ** -0.5)

    def side_weight(self, sizes: CellSizes, diffusion: Floats) -> Floats:
        widths = sizes.isotropic_widths
        thinness = widths.min(axis=0) / widths
        return self.cell_weight(sizes, diffusion) * thinness / np.sqrt(diffusion * sizes.anisotropy)


STABILIZERS: dict[str, type[Stabilizer]] = {"robust": Robust, "sharma": Sharma, "lin": Lin}
"""The stabilizers, by their names in a case file. The first is the default."""
