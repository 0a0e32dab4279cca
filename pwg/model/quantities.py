"""The figures that a case can ask for: quantities of interest."""

from dataclasses import dataclass

from pwg.model.field import Field


@dataclass(frozen=True)
class Kind:
    key: str
    supports: tuple[str, ...]
    """What it can be taken on: "position", "curve" or "region"."""
    options: tuple[str, ...] = ()
    is_mean: bool = False
    """Whether it is divided by what it would be for u = 1."""
    parts: tuple[int, int] = (0, 0)
    """How much it holds of the numerical flux, and of the convective one."""
    sense: int = 0
    """1 for a maximum, and -1 for a minimum."""


_ANYWHERE = "region", "curve"
KINDS = {
    kind.key: kind
    for kind in (
        Kind("flux", ("curve",), ("part", "out_of"), parts=(1, 0)),
        Kind("point", ("position",), is_mean=True),
        Kind("mean", _ANYWHERE, ("weight",), is_mean=True),
        Kind("integral", _ANYWHERE, ("weight",)),
        Kind("bulk", ("curve",), ("out_of",), is_mean=True, parts=(0, 1)),
        Kind("maximum", _ANYWHERE, sense=1),
        Kind("minimum", _ANYWHERE, sense=-1),
    )
}
FLUX_PARTS = {"total": (1, 0), "diffusive": (1, -1), "convective": (0, 1)}


@dataclass(frozen=True)
class Quantity:
    name: str
    label: str
    """Where the user wrote it, for messages."""
    kind: Kind
    target: str | tuple[float, float]
    """A point, or the name of a curve or a region."""
    out_of: str | None
    weight: Field | None
    tolerance: float | None
    relative_tolerance: float | None
    definition: str
    """The same text for all spellings, and for all tolerances."""

    @property
    def steers(self) -> bool:
        return self.tolerance is not None or self.relative_tolerance is not None

    def tolerance_on(self, value: float) -> float | None:
        """Where both tolerances are given, either will do."""
        relative = (self.relative_tolerance or 0) * abs(value)
        return max(self.tolerance or 0, relative) if self.steers else None
