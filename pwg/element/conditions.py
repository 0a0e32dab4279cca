"""Boundary conditions on the sides that carry them."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.case.model import Condition, Equation
from pwg.element import batched
from pwg.element.quadrature import Wall
from pwg.element.rules import Rule, gauss


def wall_rule(degree: int) -> Rule:
    """Boundary data may jump or hold a layer, and boundary sides are few: many points are cheap."""
    return gauss(degree + 5, pieces=2)


def outflow(wall: Wall, equation: Equation) -> Floats:
    """b·n, [point, cell]."""
    along_x, along_y = (part(*wall.points) for part in equation.velocity)
    return along_x * wall.normals[0] + along_y * wall.normals[1]


def fixed_traces(wall: Wall, condition: Condition) -> Floats:
    """The L2 projection of Dirichlet data, [trace function, cell]."""
    moments = wall.moments(condition.data(*wall.points))
    return batched.solve(wall.mass(1.0), moments[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class FluxLaw:
    """ε ∂u/∂n = supply - transfer u, the form of every condition but Dirichlet's."""

    wall: Wall
    supply: Floats
    transfer: Floats | float
    outflow: Floats
    """b·n."""

    @classmethod
    def of(cls, wall: Wall, condition: Condition, equation: Equation) -> "FluxLaw":
        data, speed = condition.data(*wall.points), outflow(wall, equation)
        if condition.kind == "flux":
            return cls(wall, data, 0.0, speed)
        transfer = condition.coefficient(*wall.points) if condition.coefficient else -speed
        return cls(wall, transfer * data, transfer, speed)

    def matrix(self) -> Floats:
        """The cell matrices hold the total flux, so the convective part is given back here."""
        return self.wall.mass(self.transfer + self.outflow)

    def load(self) -> Floats:
        return self.wall.moments(self.supply)

    def misfit(self, trace: Floats, normal_flux: Floats) -> Floats:
        """‖prescribed - computed ε ∂u/∂n‖², from coefficients [trace function, cell]."""
        basis = self.wall.trace_basis
        prescribed = self.supply - self.transfer * batched.combine(basis, trace)
        difference = prescribed - batched.combine(basis, normal_flux) / self.wall.stretch
        return np.sum(self.wall.weights * difference**2, axis=0)
