"""The parts of a case."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pwg.arrays import Floats
from pwg.case.formula.graph import Node

ConditionKind = Literal["value", "flux", "robin", "inflow"]


class Field(ABC):
    """A function of x and y: a number, a formula or a NumPy callable."""

    label: str
    """Where the user wrote it, for messages: "case.toml: equation.diffusion"."""
    constant: float | None
    """Its value, if it does not depend on x and y."""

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


@dataclass(frozen=True)
class Condition:
    """A boundary condition. For `robin`, `data` is the outside value."""

    name: str
    kind: ConditionKind
    data: Field
    coefficient: Field | None = None
    where: Field | None = None


@dataclass(frozen=True)
class MeshSettings:
    """Either the grid lines of a box, or a Gmsh file."""

    grid: tuple[tuple[float, ...], tuple[float, ...]] | None
    file: Path | None
    refine: int
    layers: Literal["auto", "off"] | tuple[str, ...]


@dataclass(frozen=True)
class MethodSettings:
    degree: int
    stabilizer: str


@dataclass(frozen=True)
class AdaptSettings:
    marking: str
    fraction: float
    levels: int
    tolerance: float | None
    relative_tolerance: float | None
    max_dofs: int | None
    walltime: float | None
    """In seconds."""

    @property
    def has_tolerance(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None


@dataclass(frozen=True)
class SolverSettings:
    kind: Literal["gmres", "direct"]


@dataclass(frozen=True)
class OutputSettings:
    every_level: bool
    """Whether to keep the VTKHDF file of every level, and not only of the last."""
