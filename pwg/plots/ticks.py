"""Labels for logarithmic axes. Matplotlib's own go through its TeX parser, which is slow."""

import math

from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def label_decades(axis: Axis) -> None:
    """Label a logarithmic axis with powers of ten. Call this once the axis has its limits."""
    low, high = axis.get_view_interval()
    if high < 100 * low:  # Powers of ten alone would give too few ticks.
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(_label)
    axis.set_minor_locator(NullLocator())


def _label(value: float, _: float | None) -> str:
    """Return a tick's label, such as "10³" or "2×10⁻⁴"."""
    power = math.floor(math.log10(value) + 1e-9)
    digit = f"{value / 10.0**power:.3g}×".removeprefix("1×")
    return f"{digit}10{str(power).translate(_SUPERSCRIPTS)}"
