"""Which cells to split. Unlike pwg, it takes no notice of ties, oscillation or jumps in data."""

import math

import numpy as np

from verification.second_implementation.arrays import Floats, Integers

DEFAULT_FRACTIONS = {"fraction": 0.25, "bulk": 0.5, "uniform": 1.0}


def marked(squared_indicators: Floats, marking: str, fraction: float) -> Integers:
    """`fraction` is the share of η² if the marking is "bulk", and otherwise that of the cells."""
    worst_first = np.argsort(-squared_indicators, kind="stable")
    if marking == "bulk":
        held = np.cumsum(squared_indicators[worst_first])
        return worst_first[: 1 + np.searchsorted(held, fraction * squared_indicators.sum())]
    return worst_first[: math.ceil(fraction * len(worst_first))]
