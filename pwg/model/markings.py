"""The marking rules. Each takes the largest indicators until they weigh what it wants."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats


class Marking(NamedTuple):
    weights: Callable[[Floats], Floats]
    """Of the cells, from their squared indicators."""
    wanted: Callable[[float], float] | None
    """From the user's share of the total weight. None splits every cell."""
    usual_fraction: float = 0.25


# Rounding first keeps 0.07 × 100 from becoming 8.
FIXED_FRACTION = Marking(np.ones_like, lambda count: np.ceil(np.round(count, 6)))
# The margin keeps an exact half of a symmetric problem from hanging on the order of the sum.
DOERFLER = Marking(np.asarray, lambda bulk: bulk * (1 - 1e-9), usual_fraction=0.5)
MARKINGS = {"fraction": FIXED_FRACTION, "bulk": DOERFLER, "uniform": Marking(np.ones_like, None)}
