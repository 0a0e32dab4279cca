"""The differential equation, its interfaces and its point sources."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.model.field import Field
from pwg.model.points import Points

Tensor = tuple[tuple[Field, Field], tuple[Field, Field]]


@dataclass(frozen=True)
class Equation:
    """The equation -div(diffusion grad u) + div(velocity u) + reaction u = source, on a region."""

    diffusion: Field
    """The scalar diffusion, or the least eigenvalue of `tensor` if there is one."""
    velocity: tuple[Field, Field]
    """The convection field b, which is the user's velocity times the capacity."""
    reaction: Field
    source: Field
    exact: Field | None
    """The exact solution, if the user gave one."""
    tensor: Tensor | None = None
    """The diffusion tensor, by rows, if the diffusion is anisotropic."""
    capacity: Field | None = None
    is_advective: bool = False
    """Whether the convection term is velocity · grad u, instead of div(velocity u)."""
    is_form_chosen: bool = False
    """Whether the user set `form`, instead of leaving it at its default."""

    @property
    def diffusions(self) -> tuple[Field, ...]:
        """The scalar diffusion, followed by the four entries of the tensor if there is one."""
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
    """An inner curve across which u jumps.

    There u₁ - partition × u₂ = resistance × the flux from region 1 to region 2.
    """

    name: str
    label: str
    resistance: Field
    partition: float
    between: tuple[str, str] | None
    """The names of regions 1 and 2."""
    where: Field | None
    """A formula that is nonzero at the midpoints of the interface's edges."""


@dataclass(frozen=True)
class PointSource:
    """A Dirac source of strength `rate` at the point `at`."""

    label: str
    at: tuple[float, float]
    rate: float
