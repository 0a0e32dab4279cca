"""The quantities of interest that a case can ask for."""

from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter

from pwg.formula.graph import Node, Variable, variables_of
from pwg.model.field import Field


@dataclass(frozen=True)
class Kind:
    """A kind of quantity, such as a flux or a mean, described by its properties."""

    key: str
    """The kind's key in a case file."""
    supports: tuple[str, ...]
    """The sets on which it can be evaluated: "position", "curve" or "region"."""
    options: tuple[str, ...] = ()
    """The further keys that it accepts in a case file."""
    is_mean: bool = False
    """Whether it is normalised: divided by its own value for u = 1."""
    parts: tuple[int, int] = (0, 0)
    """The coefficients of the total numerical flux and of the convective flux in the quantity."""
    sense: int = 0
    """The direction of an extremum: 1 for a maximum, -1 for a minimum, and 0 for other kinds."""


_REGION_OR_CURVE = "region", "curve"
KINDS = {
    kind.key: kind
    for kind in (
        Kind("flux", ("curve",), ("part", "out_of"), parts=(1, 0)),
        Kind("point", ("position",), ("side",), is_mean=True),
        Kind("mean", _REGION_OR_CURVE, ("weight",), is_mean=True),
        Kind("integral", _REGION_OR_CURVE, ("weight",)),
        Kind("bulk", ("curve",), ("out_of",), is_mean=True, parts=(0, 1)),
        Kind("maximum", _REGION_OR_CURVE, sense=1),
        Kind("minimum", _REGION_OR_CURVE, sense=-1),
        Kind("formula", ()),
    )
}
FLUX_PARTS = {"total": (1, 0), "diffusive": (1, -1), "convective": (0, 1)}
"""The value of `Kind.parts` for each choice of a flux's `part`."""


@dataclass(frozen=True)
class Quantity:
    """A quantity of interest, as the case defines it."""

    name: str
    label: str
    """Where the user wrote it, for messages."""
    kind: Kind
    target: str | tuple[float, float]
    """A point, or the name of a curve or a region."""
    out_of: str | None
    """The region out of which the flux through a curve counts as positive."""
    weight: Field | None
    tolerance: float | None
    relative_tolerance: float | None
    definition: str
    """A canonical text for comparing quantities, which ignores spelling and tolerances."""
    side: str | None = None
    """The region whose value counts, for a point on an interface."""
    formula: Node | None = None
    """The formula of a quantity that is made of others. Its variables have their names."""

    @property
    def operands(self) -> dict[str, Variable]:
        """The quantities that its formula uses, as variables by name."""
        used = variables_of([self.formula]) if self.formula else ()
        return {each.name: each for each in sorted(used, key=lambda each: each.name)}

    @property
    def steers(self) -> bool:
        """Whether the quantity has a tolerance, and so drives the refinement."""
        return self.tolerance is not None or self.relative_tolerance is not None

    def tolerance_on(self, value: float) -> float | None:
        """Return the absolute error allowed in `value`, or None if there is no tolerance.

        If both tolerances are given, the looser one applies.
        """
        relative = (self.relative_tolerance or 0) * abs(value)
        return max(self.tolerance or 0, relative) if self.steers else None


def evaluation_order(quantities: Mapping[str, Quantity]) -> list[str]:
    """Return the names so that each comes after those it uses, or raise graphlib's CycleError."""
    uses = {name: quantity.operands for name, quantity in quantities.items()}
    return list(TopologicalSorter(uses).static_order())
