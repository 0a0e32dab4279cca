"""The rules that choose which cells to refine."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pwg.arrays import Floats


class Marking(NamedTuple):
    """A rule that marks cells, largest indicator first, until their weights reach a target."""

    weights: Callable[[Floats], Floats]
    """A function from the cells' squared indicators to their weights, both [cell].

    A weight of 1 marks a fraction of the cells. The squared indicator itself gives Dörfler marking.
    """
    wanted: Callable[[float], float] | None
    """A function that guards the target, `adapt.fraction` × the total weight, against round-off.

    If it is None, every cell is marked.
    """
    default_fraction: float = 0.25
    """The default of `adapt.fraction`."""


# Rounding first keeps the ceiling of 0.07 × 100 from being 8.
FIXED_FRACTION = Marking(np.ones_like, lambda count: np.ceil(np.round(count, 6)))
# In a symmetric problem a set of cells may hold exactly half the total weight. The margin of 1e-9
# keeps the order of summation from deciding whether that set reaches the target.
DOERFLER = Marking(np.asarray, lambda bulk: bulk * (1 - 1e-9), default_fraction=0.5)
MARKINGS = {"fraction": FIXED_FRACTION, "bulk": DOERFLER, "uniform": Marking(np.ones_like, None)}
