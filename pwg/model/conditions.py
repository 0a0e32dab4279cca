"""The boundary conditions. Each has the form ε ∂u/∂n = supply - transfer × u.

Here ε is the diffusion, b the velocity, and n the outward normal.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pwg.arrays import Floats
from pwg.model.field import Field
from pwg.model.points import Points

_CLOSED_WALL = "`total_flux = 0` for a closed wall"


@dataclass(frozen=True)
class Condition(ABC):
    """A condition on one named boundary. Its methods take boundary points, and b·n at them."""

    name: str
    data: Field
    """The prescribed value or flux, g."""
    coefficient: Field | None = None
    """The transfer coefficient r of a Robin condition."""
    where: Field | None = None
    """A formula that is nonzero on the part of the boundary to which the condition applies."""
    offset: float = 0.0
    """The constant that was subtracted from u. It is needed only if `data` is a flux."""

    kind: ClassVar[str]
    """The condition's key in a case file."""
    term: ClassVar[str]
    """The condition's mathematical name, for messages."""
    parts: ClassVar[tuple[str, ...]] = ()
    """The keys of `data` and `coefficient`, if the condition is written as a table."""
    is_essential: ClassVar[bool] = False
    """Whether it fixes the traces, instead of adding a term to the form."""
    gives_value: ClassVar[bool] = True
    """Whether `data` is a value of u, and not a flux."""
    follows_flow: ClassVar[bool] = False
    """Whether it prescribes the convective flux too, so that its transfer is -b·n."""
    wrong_flow: ClassVar[tuple[int, str] | None] = None
    """The sign of b·n for which the condition is unsuitable, and the end of the warning.

    The text completes "where the flow ...".
    """

    @abstractmethod
    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        """Return the coefficient of -u in ε ∂u/∂n = supply - transfer × u."""

    def supply(self, points: Points, normal_velocity: Floats) -> Floats:
        """Return the term without u in ε ∂u/∂n = supply - transfer × u."""
        data = self.data.at(points)
        transfer = self.transfer(points, normal_velocity)
        return transfer * data if self.gives_value else data - transfer * self.offset

    @property
    def is_insulating(self) -> bool:
        """Whether the condition is `flux = 0`."""
        return not (self.gives_value or self.follows_flow) and self.data.constant == 0


class Dirichlet(Condition):
    """The condition u = g, which is the limit of an infinite transfer coefficient."""

    kind = "value"
    term = "Dirichlet"
    is_essential = True

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return np.full_like(normal_velocity, np.inf)


class Neumann(Condition):
    """The condition ε ∂u/∂n = g."""

    kind = "flux"
    term = "Neumann"
    gives_value = False
    wrong_flow = (
        -1,
        "enters. That is ill-posed at high Péclet numbers; "
        f"use `value` or `inflow`, or {_CLOSED_WALL}",
    )

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return np.zeros_like(normal_velocity)


class Robin(Condition):
    """The condition ε ∂u/∂n = r (g - u)."""

    kind = "robin"
    term = "Robin"
    parts = ("value", "coefficient")

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        assert self.coefficient
        return self.coefficient.at(points)


class Danckwerts(Condition):
    """The inflow condition ε ∂u/∂n = (b·n)(u - g)."""

    kind = "inflow"
    term = "Danckwerts"
    follows_flow = True
    wrong_flow = 1, f"leaves. u piles up there; use `flux = 0` for an outlet, or {_CLOSED_WALL}"

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return -normal_velocity


class TotalFlux(Condition):
    """The condition ε ∂u/∂n - (b·n) u = g."""

    kind = "total_flux"
    term = "total flux"
    gives_value = False
    follows_flow = True

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return -normal_velocity


CONDITIONS: dict[str, type[Condition]] = {
    each.kind: each for each in (Dirichlet, Neumann, Robin, Danckwerts, TotalFlux)
}
