"""Boundary conditions on the sides that carry them."""

import numpy as np

from pwg.arrays import Floats
from pwg.element import batched
from pwg.element.quadrature import Wall
from pwg.model.conditions import Condition
from pwg.model.equation import Equation


def normal_velocity(wall: Wall, equation: Equation) -> Floats:
    """b·n, [point, cell]."""
    along_x, along_y = (part.within(wall.hosts, *wall.points) for part in equation.velocity)
    return along_x * wall.normals[0] + along_y * wall.normals[1]


def fixed_traces(wall: Wall, condition: Condition) -> Floats:
    """The L2 projection of Dirichlet data, [trace function, cell]."""
    return wall.project(condition.data.within(wall.hosts, *wall.points))


class FluxLaw:
    """ε ∂u/∂n = supply - transfer u: a natural boundary condition at a wall's points."""

    def __init__(self, wall: Wall, condition: Condition, equation: Equation) -> None:
        self.wall, flow = wall, normal_velocity(wall, equation)
        self._carried = 0.0 if equation.is_advective else flow
        self.supply = condition.supply(wall.points, flow)
        self.transfer = condition.transfer(wall.points, flow)

    def matrix(self) -> Floats:
        """Conservative cell matrices hold the total flux, whose convective part is given back."""
        return self.wall.mass(self.transfer + self._carried)

    def load(self) -> Floats:
        return self.wall.moments(self.supply)

    def misfit(self, trace: Floats, normal_flux: Floats) -> Floats:
        """‖prescribed - computed ε ∂u/∂n‖², from coefficients [trace function, cell]."""
        basis = self.wall.trace_basis
        prescribed = self.supply - self.transfer * batched.combine(basis, trace)
        difference = prescribed - batched.combine(basis, normal_flux) / np.where(
            self.wall.stretch > 0, self.wall.stretch, np.inf
        )
        return np.sum(self.wall.weights * difference**2, axis=0)
