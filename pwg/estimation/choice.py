"""Which cells are split next: those of the marking rule, and those that hold up the verdict."""

import numpy as np

from pwg.arrays import Flags
from pwg.estimation.assessment import Assessment
from pwg.estimation.checks import Checks
from pwg.estimation.marking import mark
from pwg.system.discretisation import Discretisation

_MISLED = 3.0
"""A higher degree that changes u by this many estimates shows that they miss the error's source."""


def choose_marks(
    discretisation: Discretisation, assessment: Assessment, checks: Checks, in_layers: Flags
) -> Flags:
    """`in_layers` are the cells at unresolved walls. Collective."""
    settings, comm = discretisation.problem.case.adapt, discretisation.comm
    voters, estimate = (
        ~assessment.at_jump & ~assessment.is_stuck,
        assessment.figures["stopping_value"],
    )
    marks = mark(comm, settings.marking, settings.fraction, assessment.squares, voters)
    if settings.marking != "uniform":
        marks &= ~assessment.is_done
    if settings.has_tolerance:
        marks |= in_layers
    if (checks.degree_change or 0) > _MISLED * estimate:
        coarseness = np.ldexp(1.0, -discretisation.cells.level)
        marks |= mark(comm, "fraction", 0.01, coarseness, voters)
    return marks & ~assessment.is_stuck
