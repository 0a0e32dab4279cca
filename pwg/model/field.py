"""The interface of a coefficient: a function of x and y, and perhaps of other variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from types import MappingProxyType
from typing import Any, Protocol, TypeVar, cast

from pwg.arrays import Floats
from pwg.formula.graph import Node, Variable
from pwg.model.points import Points

Holder = TypeVar("Holder")


class Input(Protocol):
    """Values that a formula can read at points: a discrete function, or data from a file."""

    def at(self, points: Points) -> Floats: ...


State = Mapping[Variable, float | Input]
"""What some variables stand for."""


class Field(ABC):
    """A coefficient or a datum of the problem: a number, a formula or a NumPy callable."""

    label: str
    """Where the user wrote it, for messages: "case.toml: equation.diffusion"."""
    constant: float | None
    """Its value, if that is the same everywhere."""
    variables: frozenset[Variable] = frozenset()
    """What it depends on besides x and y. `given` must supply each before it can be evaluated."""
    is_solenoidal = False
    """Whether it is a component of a velocity that was made divergence-free."""

    def __repr__(self) -> str:
        return f"<field {self.label}>"

    @property
    def formula(self) -> Node | None:
        """Its expression graph, if it has one and that depends on x and y alone."""
        return None

    @property
    def is_opaque(self) -> bool:
        """Whether it is a Python function that is known by its values alone."""
        return self.formula is None

    @property
    def key(self) -> str:
        """The label without the name of the case."""
        return self.label.rpartition(": ")[2]

    @abstractmethod
    def at(self, points: Points) -> Floats:
        """Return its values, which may be read-only. One that is not finite is an InputError."""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        """Return its values at points whose cells are not known."""
        return self.at(Points.anywhere(x, y))

    @abstractmethod
    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return its values and both derivatives. Singular points give infinity or NaN.

        So do all points of an opaque function, for which `gradient_within` takes differences.
        """

    def given(self, state: State) -> "Field":
        """Return the field in which the variables of `state` stand for its values."""
        return self

    def confined_to(self, extent: Floats) -> "Field":
        """Return the field for a mesh whose least and greatest x and y are `extent`, [2, 2]."""
        return self


def map_fields(holder: Holder, change: Callable[[Field], Field]) -> Holder:
    """Return a copy of nested dataclasses, tuples and mappings, with every field changed."""
    found: Any = holder
    if isinstance(holder, Field):
        found = change(holder)
    elif type(holder) is tuple:
        found = tuple(map_fields(each, change) for each in found)
    elif isinstance(holder, Mapping):
        found = MappingProxyType({key: map_fields(each, change) for key, each in holder.items()})
    elif is_dataclass(holder) and not isinstance(holder, type):
        parts = {each.name: getattr(holder, each.name) for each in fields(holder)}
        found = replace(holder, **map_fields(parts, change))
    return cast(Holder, found)
