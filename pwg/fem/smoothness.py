"""Measures how fast the Legendre coefficients of a function fall with their degree."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import squares_by_degree
from pwg.fem.function import Function

_DECAY_LIMITS = 0.02, 0.9
"""The least and the greatest decay rate that is reported. Empirical."""
_DEFAULT_DECAY = 0.5
"""The rate assumed at degree 1, which has too few coefficients to measure one. Empirical."""


def decay_rate(v: Function) -> Floats:
    """Return the factor by which the coefficients fall from one degree to the next, as [cell].

    The degrees are compared in pairs, since symmetry may make every other one vanish.
    """
    squares = squares_by_degree(v.degree, v.u0)[1:]
    if len(squares) < 2:
        return np.full(len(v.cells), _DEFAULT_DECAY)
    # Compare the highest `width` degrees with as many that lie `lag` degrees lower.
    width = min(len(squares) - 1, 2)
    lag = 2 if len(squares) > 3 else 1
    top, below = (squares[: len(squares) - back][-width:].sum(axis=0) for back in (0, lag))
    ratio = top / (np.maximum(below, top) + np.finfo(float).tiny)
    return np.clip(ratio ** (0.5 / lag), *_DECAY_LIMITS)


def next_mode(squares: Floats) -> Floats:
    """Extrapolate the size of the first Legendre modes beyond a polynomial's degree.

    `squares` holds the sum of the squared coefficients of each degree, [degree, ...]. The sums
    over the last two pairs of degrees are continued as a geometric sequence that does not grow.
    """
    first = max(len(squares) - 2, 1)
    top, below = squares[first:].sum(axis=0), squares[:first][-2:].sum(axis=0)
    return top / np.sqrt(np.maximum(top, below) + np.finfo(float).tiny)
