"""Narrows down places on many lines at once, by cutting intervals and keeping some sections."""

from collections.abc import Callable

import numpy as np

from pwg.arrays import Floats, Integers

SECTIONS = 16
_STEPS = np.linspace(0, 1, SECTIONS + 1)[:, None]

Choose = Callable[[Integers, Floats], tuple[Integers, Integers]]
"""Takes each interval's line, and the ends of its sections as [SECTIONS + 1, interval]. Returns the
section and the interval of each part that may hold what is sought."""


def narrow_down(
    ends: Floats, resolution: Floats | float, choose: Choose
) -> tuple[Integers, Floats]:
    """Cut intervals until all that are kept are below the resolution, or until none is kept.

    `ends` is [2, line], and `resolution` is for all lines or for each. Return the line of each
    interval that is left, and its ends.
    """
    line, finest = np.arange(ends.shape[1]), resolution + np.zeros(ends.shape[1])
    while np.any(ends[1] - ends[0] > finest[line]):
        places = (1 - _STEPS) * ends[0] + _STEPS * ends[1]
        section, kept = choose(line, places)
        line, ends = line[kept], places[[section, section + 1], kept]
    return line, ends
