"""Connected parts of a graph. Importing SciPy's routine takes longer than a small solve."""

import numpy as np

from pwg.arrays import Floats, Integers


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


def potentials(count: int, first: Integers, second: Integers, rises: Floats) -> Floats:
    """Values at the nodes that rise by so much from first to second, along a spanning forest."""
    label, above = np.arange(count), np.zeros(count)
    while len(first):
        _, chosen = np.unique(np.maximum(first, second), return_index=True)
        one, other = first[chosen], second[chosen]
        label[np.maximum(one, other)] = np.minimum(one, other)
        above[np.maximum(one, other)] = np.sign(other - one) * rises[chosen]
        while not np.array_equal(label, further := label[label]):
            label, above = further, above + above[label]
        is_apart = label[first] != label[second]
        rises = (rises + above[first] - above[second])[is_apart]
        first, second = label[first[is_apart]], label[second[is_apart]]
    return above
