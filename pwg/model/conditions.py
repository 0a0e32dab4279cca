"""The boundary conditions. Each has the form ε ∂u/∂n = supply - transfer u."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pwg.arrays import Floats
from pwg.model.field import Field
from pwg.model.points import Points

_OR = ", or `total_flux = 0` for a closed wall"


@dataclass(frozen=True)
class Condition(ABC):
    """The methods take points on the boundary, and b·n at them."""

    name: str
    data: Field
    coefficient: Field | None = None
    where: Field | None = None
    offset: float = 0.0
    """What has been taken off u, if `data` is a flux."""

    kind: ClassVar[str]
    """Its key in a case file."""
    term: ClassVar[str]
    parts: ClassVar[tuple[str, ...]] = ()
    """The keys of `data` and `coefficient`, if it is written as a table."""
    is_essential: ClassVar[bool] = False
    gives_value: ClassVar[bool] = True
    """Whether `data` is a value of u, and not a flux."""
    follows_flow: ClassVar[bool] = False
    """Whether it prescribes the convective flux too, so that its transfer is -b·n."""
    wrong_flow: ClassVar[tuple[int, str] | None] = None
    """The sign of a b·n that is at odds with it, and what to tell the user."""

    @abstractmethod
    def transfer(self, points: Points, normal_velocity: Floats) -> Floats: ...

    def supply(self, points: Points, normal_velocity: Floats) -> Floats:
        data, transfer = self.data.at(points), self.transfer(points, normal_velocity)
        return transfer * data if self.gives_value else data - transfer * self.offset

    @property
    def is_insulating(self) -> bool:
        return not (self.gives_value or self.follows_flow) and self.data.constant == 0


class Dirichlet(Condition):
    kind, term, is_essential = "value", "Dirichlet", True

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return np.full_like(normal_velocity, np.inf)


class Neumann(Condition):
    kind, term, gives_value = "flux", "Neumann", False
    wrong_flow = (
        -1,
        f"enters. That is ill-posed at high Péclet numbers; use `value` or `inflow`{_OR}",
    )

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return np.zeros_like(normal_velocity)


class Robin(Condition):
    kind, term, parts = "robin", "Robin", ("value", "coefficient")

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        assert self.coefficient
        return self.coefficient.at(points)


class Danckwerts(Condition):
    kind, term, follows_flow = "inflow", "Danckwerts", True
    wrong_flow = 1, f"leaves. u piles up there; use `flux = 0` for an outlet{_OR}"

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return -normal_velocity


class TotalFlux(Condition):
    kind, term, gives_value, follows_flow = "total_flux", "total flux", False, True

    def transfer(self, points: Points, normal_velocity: Floats) -> Floats:
        return -normal_velocity


CONDITIONS: dict[str, type[Condition]] = {
    each.kind: each for each in (Dirichlet, Neumann, Robin, Danckwerts, TotalFlux)
}
