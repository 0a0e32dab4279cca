"""A quantity's value on one level, with its error bar."""

import math
from dataclasses import dataclass, field, replace

from pwg.model.quantities import Quantity


@dataclass(frozen=True, kw_only=True)
class QuantityEstimate:
    value: float
    error: float | None
    """The bar. While there is none, `reason` says why."""
    tolerance: float | None = None
    place: tuple[float, float] | None = None
    """Of a maximum or a minimum."""
    reason: str = ""
    remarks: tuple[str, ...] = ()
    """Sentences on what the bar does not cover."""
    # The rest is for pwg's own use.
    irreducible_error: float = field(default=0.0, repr=False)
    """The part of the bar that no refinement can remove."""
    limiting_cause: str = field(default="", repr=False)
    """What that is due to, once little else is left."""
    definition: str = field(default="", repr=False)
    error_history: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    """One pair: the estimate of the error, even if it is too large for a bar, and the value."""

    @property
    def met(self) -> bool | None:
        """None without a tolerance."""
        if self.tolerance is None:
            return None
        return self.error is not None and self.error <= self.tolerance

    @property
    def is_out_of_reach(self) -> bool:
        return (
            bool(self.limiting_cause)
            and (self.error is None or self.irreducible_error >= (self.tolerance or 0))
            and not self.met
        )

    def with_tolerance_of(self, quantity: Quantity) -> "QuantityEstimate":
        return replace(self, tolerance=quantity.tolerance_on(self.value))

    def __str__(self) -> str:
        """With only the digits that the bar supports. The bar is rounded up, and covers theirs."""
        if self.error is None:
            return f"{self.value:.6g} (no bar)"
        if not self.error:
            return f"{self.value!r} ± 0"
        power = math.floor(math.log10(self.error))
        shown = round(self.value, -power) + 0.0
        units = math.ceil((self.error + abs(shown - self.value)) / 10.0**power)
        bar = f"{units}e{power}" if units < 10 else f"{units / 10:g}e{power + 1}"
        if -4 < power < 3:
            bar = f"{units * 10.0**power:.{max(-power, 0)}f}"
        leading = math.floor(math.log10(abs(shown))) if shown else 0
        if -5 < leading < 9 and shown and power < 3:
            return f"{shown:.{max(-power, 0)}f} ± {bar}"
        digits = f"{shown / 10.0**leading:.{max(leading - power, 0)}f}e{leading}" if shown else "0"
        return f"{digits} ± {bar}"
