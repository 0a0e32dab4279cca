"""Graph algorithms in NumPy alone, because importing SciPy's takes longer than a small solve."""

import numpy as np

from pwg.arrays import Floats, Integers


def components(count: int, first: Integers, second: Integers) -> Integers:
    """Label each of `count` nodes with the lowest node in its connected component.

    Link i joins the nodes first[i] and second[i].
    """
    label = np.arange(count)
    while len(first):
        np.minimum.at(label, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(label, further := label[label]):
            label = further
        is_apart = label[first] != label[second]
        first, second = label[first[is_apart]], label[second[is_apart]]
    return label


def potentials(count: int, first: Integers, second: Integers, rises: Floats) -> Floats:
    """Return values at `count` nodes such that value[second] - value[first] = rises.

    Only the links of a spanning forest are used. The lowest node of each component gets 0.
    """
    label, above_label = np.arange(count), np.zeros(count)
    while len(first):
        _, chosen = np.unique(np.maximum(first, second), return_index=True)
        one, other = first[chosen], second[chosen]
        label[np.maximum(one, other)] = np.minimum(one, other)
        above_label[np.maximum(one, other)] = np.sign(other - one) * rises[chosen]
        while not np.array_equal(label, further := label[label]):
            label, above_label = further, above_label + above_label[label]
        is_apart = label[first] != label[second]
        rises = (rises + above_label[first] - above_label[second])[is_apart]
        first, second = label[first[is_apart]], label[second[is_apart]]
    return above_label
