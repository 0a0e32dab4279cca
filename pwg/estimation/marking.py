"""Chooses the cells to split, by a threshold that reductions alone find."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.parallel import reduce_all

TIE = 1e-6
"""Indicators this close to the threshold are all marked, so that round-off decides nothing."""
_DIGIT_BITS, _DIGITS = 11, 4


def _by_count(comm: MPI.Intracomm, squares: Floats, share: float) -> float:
    # Rounding first keeps 0.07 × 100 from becoming 8.
    wanted = np.ceil(np.round(share * reduce_all(comm, len(squares)), 6))
    return threshold(comm, squares, np.ones_like(squares), float(wanted))


def _by_bulk(comm: MPI.Intracomm, squares: Floats, share: float) -> float:
    # The margin keeps an exact half of a symmetric problem from hanging on the order of the sum.
    wanted = share * (1 - 1e-9) * reduce_all(comm, squares.sum())
    return threshold(comm, squares, squares, float(wanted))


RULES: dict[str, Callable[[MPI.Intracomm, Floats, float], float]] = {
    "fraction": _by_count,
    "bulk": _by_bulk,
    "uniform": lambda comm, squares, share: 0.0,
}


def mark(comm: MPI.Intracomm, rule: str, share: float, squares: Floats, voters: Flags) -> Flags:
    """Flag all cells that reach the threshold, which the `voters` alone set. Collective."""
    return squares >= RULES[rule](comm, squares[voters], share) * (1 - TIE) ** 2


def threshold(comm: MPI.Intracomm, values: Floats, weights: Floats, wanted: float) -> float:
    """The largest t such that the values ≥ t weigh at least `wanted`, to 1e-9. Collective.

    Floats that are not negative sort as their bit patterns do, so histograms find t digit by digit.
    """
    patterns = np.abs(values).view(np.int64)
    found = 0
    for digit in range(1, _DIGITS + 1):
        shift = 63 - digit * _DIGIT_BITS
        digits = (patterns >> shift) & (2**_DIGIT_BITS - 1)
        histogram = reduce_all(comm, np.bincount(digits, weights, 2**_DIGIT_BITS))
        from_here_up = histogram[::-1].cumsum()[::-1]
        chosen = max(int(np.count_nonzero(from_here_up >= min(wanted, from_here_up[0]))) - 1, 0)
        wanted -= from_here_up[chosen] - histogram[chosen]
        found |= chosen << shift
        patterns, weights = patterns[digits == chosen], weights[digits == chosen]
    return float(np.int64(found).view(np.float64)) if from_here_up[0] > 0 else 0.0
