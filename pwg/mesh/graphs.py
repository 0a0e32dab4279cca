"""Connected parts of a graph. Importing SciPy's routine takes longer than a small solve."""

import numpy as np

from pwg.arrays import Integers


def components(count: int, first: Integers, second: Integers) -> Integers:
    """For each of `count` nodes, the least node that the links first-second join it to."""
    label = np.arange(count)
    while len(first):
        np.minimum.at(label, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(label, further := label[label]):
            label = further
        is_apart = label[first] != label[second]
        first, second = label[first[is_apart]], label[second[is_apart]]
    return label
