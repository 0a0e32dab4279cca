"""Measures how fast the Legendre coefficients of a function fall with their degree."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.legendre import squares_by_degree
from pwg.fem.function import Function

_DECAYS = 0.02, 0.9


def decay_rate(v: Function) -> Floats:
    """σ, [cell]. Degrees count in pairs, since symmetry may empty every other one."""
    squares = squares_by_degree(v.degree, v.u0)[1:]
    if len(squares) < 2:
        return np.full(len(v.cells), 0.5)
    width, lag = min(len(squares) - 1, 2), 2 if len(squares) > 3 else 1
    top, below = (squares[: len(squares) - back][-width:].sum(axis=0) for back in (0, lag))
    return np.clip((top / (np.maximum(below, top) + np.finfo(float).tiny)) ** (0.5 / lag), *_DECAYS)


def next_mode(squares: Floats) -> Floats:
    """Extrapolate the size of the next Legendre modes from the squares [degree, ...] below."""
    first = max(len(squares) - 2, 1)
    top, below = squares[first:].sum(axis=0), squares[:first][-2:].sum(axis=0)
    return top / np.sqrt(np.maximum(top, below) + np.finfo(float).tiny)
