"""The differential equation, its interfaces and its point sources."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.model.field import Field
from pwg.model.points import Points

Tensor = tuple[tuple[Field, Field], tuple[Field, Field]]


@dataclass(frozen=True)
class Equation:
    """-div(diffusion grad u) + div(velocity u) + reaction u = source, on one region."""

    diffusion: Field
    """The least eigenvalue of `tensor`, if there is one."""
    velocity: tuple[Field, Field]
    """Times the capacity."""
    reaction: Field
    source: Field
    exact: Field | None
    tensor: Tensor | None = None
    capacity: Field | None = None
    is_advective: bool = False
    """Whether convection is velocity · grad u."""
    is_form_chosen: bool = False

    @property
    def diffusions(self) -> tuple[Field, ...]:
        """The scalar, and the entries of any tensor."""
        return self.diffusion, *(entry for row in self.tensor or () for entry in row)

    def diffusion_across(self, points: Points, normals: Floats) -> Floats:
        """Return n·(ε n), for the diffusion ε and unit normals n."""
        if self.tensor is None:
            return self.diffusion.at(points)
        (xx, xy), (_, yy) = ([entry.at(points) for entry in row] for row in self.tensor)
        return xx * normals[0] ** 2 + 2 * xy * normals[0] * normals[1] + yy * normals[1] ** 2

    def velocity_at(self, points: Points) -> Floats:
        """Return the velocity b, with its two components on the first axis."""
        return np.array([part.at(points) for part in self.velocity])

    def normal_velocity(self, points: Points, normals: Floats) -> Floats:
        """Return b·n, for the velocity b and normals n."""
        along_x, along_y = (part.at(points) for part in self.velocity)
        return along_x * normals[0] + along_y * normals[1]


@dataclass(frozen=True)
class Interface:
    """Across it, u₁ - partition u₂ = resistance × the flux from region 1 to region 2."""

    name: str
    label: str
    resistance: Field
    partition: float
    between: tuple[str, str] | None
    where: Field | None


@dataclass(frozen=True)
class PointSource:
    label: str
    at: tuple[float, float]
    rate: float
