"""The differential equation, and the fields that are its coefficients."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pwg.arrays import Floats
from pwg.formula.graph import Node


class Field(ABC):
    """A function of x and y: a number, a formula or a NumPy callable."""

    label: str
    """Where the user wrote it, for messages: "case.toml: equation.diffusion"."""
    constant: float | None
    """Its value, if it does not depend on x and y."""

    def __repr__(self) -> str:
        return f"<field {self.label}>"

    @property
    def formula(self) -> Node | None:
        """Its expression graph, unless it is a function that cannot be traced."""
        return None

    @abstractmethod
    def __call__(self, x: Floats, y: Floats) -> Floats:
        """Values in the shape of `x`, maybe read-only. Any not finite are an InputError."""

    @abstractmethod
    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Values and both derivatives, in the shape of `x`. Singular points give inf or NaN."""


@dataclass(frozen=True)
class Equation:
    """-div(diffusion grad u) + div(velocity u) + reaction u = source, on one region."""

    diffusion: Field
    velocity: tuple[Field, Field]
    reaction: Field
    source: Field
    exact: Field | None
