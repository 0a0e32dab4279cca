"""A quantity's value on one level, with its error bar."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pwg.model.quantities import Quantity


@dataclass(frozen=True, kw_only=True)
class QuantityEstimate:
    """A quantity's computed value, with its error bar and tolerance."""

    value: float
    error: float | None
    """The error bar, or None while there is none. `reason` then says why."""
    tolerance: float | None = None
    """The absolute tolerance that the error bar must meet, if one was set."""
    place: tuple[float, float] | None = None
    """The point (x, y) at which a maximum or a minimum lies."""
    reason: str = ""
    """A phrase that says why there is no error bar."""
    remarks: tuple[str, ...] = ()
    """Sentences on what the bar does not cover."""
    input_errors: Mapping[str, float] = field(default_factory=dict, hash=False)
    """By cause, such as "data:FILE", how far what pwg was given may move the value.

    Each is an estimate, and no part of the error bar.
    """
    # The remaining fields are for pwg's own use.
    irreducible_error: float = field(default=0.0, repr=False)
    """The part of the bar that no refinement can remove."""
    limiting_cause: str = field(default="", repr=False)
    """A phrase that names what keeps the error from falling. Empty while refinement still helps."""
    definition: str = field(default="", repr=False)
    """A text that defines the quantity, by which a resumed run tells whether it has changed."""
    error_history: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    """This level's pair (error estimate, value), if any. It is kept even if there is no bar."""

    @property
    def met(self) -> bool | None:
        """Whether there is an error bar within the tolerance, or None if no tolerance was set."""
        if self.tolerance is None:
            return None
        return self.error is not None and self.error <= self.tolerance

    @property
    def large_input_errors(self) -> dict[str, float]:
        """The input errors that exceed the tolerance."""
        limit = math.inf if self.tolerance is None else self.tolerance
        return {cause: size for cause, size in self.input_errors.items() if size > limit}

    @property
    def is_tolerance_unreachable(self) -> bool:
        """Whether no further refinement can make the quantity meet its tolerance."""
        is_limited = self.error is None or self.irreducible_error >= (self.tolerance or 0)
        return bool(self.limiting_cause) and is_limited and not self.met

    def with_tolerance_of(self, quantity: Quantity) -> "QuantityEstimate":
        """Return a copy with the absolute tolerance that `quantity` asks for at this value."""
        return replace(self, tolerance=quantity.tolerance_on(self.value))

    def __str__(self) -> str:
        """Return "value ± bar", with the value rounded to the bar's leading digit.

        The bar is rounded up, and includes the error of rounding the value.
        """
        if self.error is None:
            return f"{self.value:.6g} (no bar)"
        if not self.error:
            return f"{self.value!r} ± 0"
        power = math.floor(math.log10(self.error))
        shown = round(self.value, -power) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
        units = math.ceil((self.error + abs(shown - self.value)) / 10.0**power)
        decimals = max(-power, 0)
        if -4 < power < 3:
            bar = f"{units * 10.0**power:.{decimals}f}"
        else:
            bar = f"{units}e{power}" if units < 10 else f"{units / 10:g}e{power + 1}"
        leading = math.floor(math.log10(abs(shown))) if shown else 0
        if -5 < leading < 9 and shown and power < 3:
            return f"{shown:.{decimals}f} ± {bar}"
        digits = f"{shown / 10.0**leading:.{max(leading - power, 0)}f}e{leading}" if shown else "0"
        return f"{digits} ± {bar}"


def describe_cause(cause: str) -> str:
    """Return a phrase for a key of `input_errors`."""
    if cause == "shape":
        return "the gap between the mesh's edges and the smooth curves that its nodes suggest"
    return f"the spacing and errors of the data in {cause.removeprefix('data:')}"
