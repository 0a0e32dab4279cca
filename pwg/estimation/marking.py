"""Chooses the cells to split, by a threshold that reductions alone find."""

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.estimation.assessment import Assessment
from pwg.estimation.bars import Bar
from pwg.estimation.checks import Checks
from pwg.fem.space import Space
from pwg.model.markings import FIXED_FRACTION, MARKINGS, Marking
from pwg.parallel.collectives import reduce_all

TIE = 1e-6
"""Indicators this close to the threshold are all marked, so that round-off decides nothing."""
_DIGIT_BITS, _DIGITS = 11, 4
_MISLED = 3.0
"""A higher degree that changes u by this many estimates shows that they miss the error's source."""


def choose_marks(
    space: Space, assessment: Assessment, checks: Checks, in_layers: Flags, bars: Iterable[Bar]
) -> Flags:
    """For each tolerance that is not met; once all are, for all. Collective."""
    settings, marks = space.problem.case.adapt, np.zeros(len(space.cells), dtype=bool)
    goals = [bar for bar in bars if bar.estimate.tolerance is not None]
    pending = [bar for bar in goals if not (bar.estimate.met or bar.estimate.is_out_of_reach)]
    tolerance, error = assessment.tolerance, checks.checked_error
    is_met = (
        checks.degree_change is not None
        and (error or 0) < (tolerance or 0)
        and not reduce_all(space.comm, in_layers.sum())
    )
    if not goals or (tolerance is not None and not (is_met and pending)):
        marks = _for_energy(space, assessment, checks, in_layers)
    rule = MARKINGS[settings.marking]
    for bar in pending or (goals if tolerance is None or is_met else ()):
        voters = bar.indicators > 0
        marks |= mark(space.comm, rule, settings.fraction, bar.indicators, voters) & (
            voters | (not rule.wanted)
        )
        marks |= bar.waiting > reduce_all(space.comm, bar.indicators.max(initial=0), MPI.MAX) / 2.1
    return marks & ~assessment.is_stuck


def _for_energy(space: Space, assessment: Assessment, checks: Checks, in_layers: Flags) -> Flags:
    """Those of the rule, and those that hold up the verdict, as `in_layers` do."""
    settings, comm = space.problem.case.adapt, space.comm
    voters = ~assessment.at_jump & ~assessment.is_stuck
    rule = MARKINGS[settings.marking]
    marks = mark(comm, rule, settings.fraction, assessment.squares, voters)
    if rule.wanted:
        marks &= ~assessment.is_done
    if settings.has_tolerance:
        marks |= in_layers
    if (checks.degree_change or 0) > _MISLED * assessment.figures["stopping_value"]:
        coarseness = np.ldexp(1.0, -space.cells.level)
        marks |= mark(comm, FIXED_FRACTION, 0.01, coarseness, voters)
    return marks


def mark(comm: MPI.Intracomm, rule: Marking, share: float, squares: Floats, voters: Flags) -> Flags:
    """Flag all cells that reach the threshold, which the `voters` alone set. Collective."""
    if rule.wanted is None:
        return np.ones(len(squares), dtype=bool)
    weights = rule.weights(squares[voters])
    wanted = rule.wanted(share * float(reduce_all(comm, weights.sum())))
    return squares >= threshold(comm, squares[voters], weights, wanted) * (1 - TIE) ** 2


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
