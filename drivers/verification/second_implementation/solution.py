"""A discrete function."""

from dataclasses import dataclass

import numpy as np

from verification.second_implementation.arrays import Floats
from verification.second_implementation.element import Element
from verification.second_implementation.mesh import Mesh


@dataclass(frozen=True)
class Solution:
    mesh: Mesh
    element: Element
    unknowns: Floats
    """[cell, unknown]."""

    @property
    def inner(self) -> Floats:
        """u0, [cell, mode]."""
        return self.unknowns[:, : self.element.modes]

    @property
    def weak_gradient(self) -> Floats:
        """[direction, cell, low mode]."""
        on_unit_square = self.unknowns @ self.element.weak_gradient.transpose(0, 2, 1)
        return on_unit_square / self.mesh.width[:, None]

    @property
    def dofs(self) -> int:
        return self.inner.size + len(self.mesh.is_boundary) * self.element.trace_modes

    @property
    def integral(self) -> float:
        return float(self.inner[:, 0] @ self.mesh.width**2)

    def at(self, x: float, y: float) -> float:
        """u0 at a point of the unit square; where cells meet, the mean of theirs."""
        local = (np.array([[x], [y]]) - self.mesh.corner) / self.mesh.width  # [direction, cell]
        has_point = ((local >= 0) & (local <= 1)).all(axis=0)
        terms = self.element.basis_at(local[:, has_point]) * self.inner[has_point]
        return float(terms.sum(axis=1).mean())
