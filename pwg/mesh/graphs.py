"""Connected parts of a graph."""

import numpy as np

from pwg.arrays import Integers


def components(count: int, first: Integers, second: Integers) -> Integers:
    """A label for each of `count` nodes, shared by those that the links first-second join."""
    # Most runs never come here, and the import is slow.
    from scipy.sparse import coo_matrix, csgraph

    links = coo_matrix((np.ones(len(first), bool), (first, second)), shape=(count, count))
    labels: Integers = csgraph.connected_components(links, directed=False)[1]
    return labels
