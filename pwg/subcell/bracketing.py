"""Brackets points on many lines at once, like bisection but with many sections to a step."""

from collections.abc import Callable

import numpy as np

from pwg.arrays import Floats, Integers

SECTIONS = 16
"""The number of sections into which each step cuts an interval."""
_FRACTIONS = np.linspace(0, 1, SECTIONS + 1)[:, None]
"""The ends of the sections, as fractions of their interval."""

Choose = Callable[[Integers, Floats], tuple[Integers, Integers]]
"""A function that chooses the sections that may hold what is sought.

It takes each interval's line, and the ends of its sections as [SECTIONS + 1, interval]. It returns
the section and the interval of each choice.
"""


def narrow_down(
    ends: Floats, resolution: Floats | float, choose: Choose
) -> tuple[Integers, Floats]:
    """Cut intervals until all that are kept are shorter than the resolution, or none is kept.

    `ends` is [2, line], and `resolution` is one number or one for each line. Return the line of
    each interval that is left, and its ends.
    """
    line = np.arange(ends.shape[1])
    finest = resolution + np.zeros(ends.shape[1])
    while np.any(ends[1] - ends[0] > finest[line]):
        section_ends = (1 - _FRACTIONS) * ends[0] + _FRACTIONS * ends[1]
        section, kept = choose(line, section_ends)
        line, ends = line[kept], section_ends[[section, section + 1], kept]
    return line, ends
