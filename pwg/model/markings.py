"""The rules that choose which cells to refine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats


class Marking(NamedTuple):
    """A rule that marks cells, largest indicator first, until their weights reach a target."""

    weights: Callable[[Floats], Floats]
    """A function from the cells' squared indicators to their weights."""
    wanted: Callable[[float], float] | None
    """A function from fraction × total weight to the target weight. None marks every cell."""
    default_fraction: float = 0.25
    """The default of `adapt.fraction`."""


# Rounding first keeps the ceiling of 0.07 × 100 from being 8.
FIXED_FRACTION = Marking(np.ones_like, lambda count: np.ceil(np.round(count, 6)))
# In a symmetric problem some cells hold exactly half. The margin keeps the order of summation
# from deciding whether they suffice.
DOERFLER = Marking(np.asarray, lambda bulk: bulk * (1 - 1e-9), default_fraction=0.5)
MARKINGS = {"fraction": FIXED_FRACTION, "bulk": DOERFLER, "uniform": Marking(np.ones_like, None)}
