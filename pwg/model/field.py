"""The interface of a coefficient: a function of x and y, and perhaps of other variables."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from types import MappingProxyType
from typing import Any, Protocol, TypeVar, cast

from pwg.arrays import Floats
from pwg.formula.graph import Node, Variable
from pwg.model.points import Points

Container = TypeVar("Container")


class Input(Protocol):
    """Values that a formula can read at points: a discrete function, or data from a file."""

    def at(self, points: Points) -> Floats: ...


State = Mapping[Variable, float | Input]
"""The number or the input that each of some variables stands for."""


class Field(ABC):
    """A coefficient or a datum of the problem: a number, a formula or a NumPy callable."""

    label: str
    """Where the user wrote it, for messages: "case.toml: equation.diffusion"."""
    constant: float | None
    """The field's value if that is the same everywhere, or else None."""
    variables: frozenset[Variable] = frozenset()
    """The variables other than x and y. `given` must supply each before the field is evaluated."""
    is_solenoidal = False
    """Whether it is a component of a velocity that was made divergence-free."""

    def __repr__(self) -> str:
        return f"<field {self.label}>"

    @property
    def formula(self) -> Node | None:
        """The field's expression graph, if it has one that depends on x and y alone."""
        return None

    @property
    def is_opaque(self) -> bool:
        """Whether it is a Python function that cannot be traced, so only its values are known."""
        return self.formula is None

    @property
    def key(self) -> str:
        """The label without the name of the case."""
        return self.label.rpartition(": ")[2]

    @abstractmethod
    def at(self, points: Points) -> Floats:
        """Return its values, which may be read-only. Raise an InputError if one is not finite."""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        """Return its values at points whose cells are not known."""
        return self.at(Points.anywhere(x, y))

    @abstractmethod
    def with_gradient(self, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return its values and its derivatives by x and y. Singular points give infinity or NaN.

        An opaque function has NaN derivatives everywhere. `gradient_within` takes finite
        differences for it.
        """

    def given(self, state: State) -> "Field":
        """Return the field with the variables in `state` replaced by their values."""
        return self

    def confined_to(self, extent: Floats) -> "Field":
        """Return a field that keeps rounded points within the bounding box of a mesh.

        `extent` is [[least x, greatest x], [least y, greatest y]]. Only Python functions need this.
        """
        return self


def map_fields(container: Container, change: Callable[[Field], Field]) -> Container:
    """Return a copy of nested dataclasses, tuples and mappings, with every `Field` changed."""
    result: Any = container
    if isinstance(container, Field):
        result = change(container)
    elif type(container) is tuple:
        result = tuple(map_fields(each, change) for each in result)
    elif isinstance(container, Mapping):
        result = MappingProxyType(
            {key: map_fields(each, change) for key, each in container.items()}
        )
    elif is_dataclass(container) and not isinstance(container, type):
        parts = {each.name: getattr(container, each.name) for each in fields(container)}
        result = replace(container, **map_fields(parts, change))
    return cast(Container, result)
