"""The differential equation, and the fields that are its coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pwg.arrays import Floats, Integers
from pwg.formula.graph import Node


class Field(ABC):
    """A function of x and y: a number, a formula or a NumPy callable."""

    label: str
    """Where the user wrote it, for messages: "case.toml: equation.diffusion"."""
    constant: float | None
    """Its value, if it does not depend on x and y."""

    is_from_file = False
    is_solenoidal = False
    """Whether it is a component of a velocity that was made divergence-free."""

    def __repr__(self) -> str:
        return f"<field {self.label}>"

    @property
    def formula(self) -> Node | None:
        """Its expression graph, unless it is a function that cannot be traced."""
        return None

    @property
    def is_opaque(self) -> bool:
        """Whether it is a Python function that is known by its values alone."""
        return not (self.formula or self.is_from_file)

    @property
    def key(self) -> str:
        """The label without the name of the case."""
        return self.label.rpartition(": ")[2]

    @abstractmethod
    def __call__(self, x: Floats, y: Floats) -> Floats:
        """Values in the shape of `x`, maybe read-only. Any not finite are an InputError."""

    def within(self, hosts: Integers | None, x: Floats, y: Floats) -> Floats:
        """The same, where the last axis runs over `hosts`, which are cells of the user's mesh."""
        return self(x, y)

    @abstractmethod
    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Values and both derivatives, in the shape of `x`. Singular points give inf or NaN.

        So do all points of a function that cannot be traced: `gradient_within` serves for those.
        """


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

    def diffusion_across(self, hosts: Integers | None, points: Floats, normals: Floats) -> Floats:
        """n·(ε n), for unit normals."""
        if self.tensor is None:
            return self.diffusion.within(hosts, *points)
        (xx, xy), (_, yy) = ([entry.within(hosts, *points) for entry in row] for row in self.tensor)
        return xx * normals[0] ** 2 + 2 * xy * normals[0] * normals[1] + yy * normals[1] ** 2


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
