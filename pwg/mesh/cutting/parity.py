"""Chooses edges to halve, so that every polygon has an even number of sides."""

import numpy as np

from pwg.arrays import Flags, Floats, Integers


def even_cuts(owner: Integers, edge: Integers, is_cut: Flags, costs: Floats) -> Flags:
    """Return the edges to halve: those of `is_cut`, and few others, of low cost.

    `owner` and `edge` give the polygon and the edge of each side. The further cuts form paths,
    each from a polygon with an odd number of sides to another, or to the boundary. In graph theory
    this is a T-join; the one found lies in Mehlhorn's approximate Steiner tree of the odd polygons.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, dijkstra, minimum_spanning_tree

    is_odd = np.append(np.bincount(owner, 1 + is_cut[edge]) % 2 == 1, False)
    if not is_odd.any():
        return is_cut
    size, outside = len(is_odd), len(is_odd) - 1
    low, high = np.full(len(is_cut), outside), np.zeros(len(is_cut), int)
    np.minimum.at(low, edge, owner)
    np.maximum.at(high, edge, owner)
    high[low == high] = outside

    # Of several edges between the same polygons, only the cheapest is a link of the graph.
    free = np.flatnonzero(~is_cut)
    free = free[np.argsort(costs[free], kind="stable")]
    keys, first = np.unique(low[free] * size + high[free], return_index=True)
    links = free[first]
    low, high, costs = low[links].astype(np.int32), high[links].astype(np.int32), costs[links]

    distances, previous, _ = dijkstra(
        csr_array((costs, (low, high)), (size, size)),
        directed=False,
        indices=np.append(np.flatnonzero(is_odd), outside),
        min_only=True,
        return_predecessors=True,
    )
    distances[np.isinf(distances)] = 0
    is_on_path = (previous[low] == high) | (previous[high] == low)
    weights = np.where(is_on_path, costs.min() / 2, distances[low] + costs + distances[high])
    tree = minimum_spanning_tree(csr_array((weights, (low, high)), (size, size)))
    parent = breadth_first_order(tree, outside, directed=False)[1].astype(int)

    child = np.flatnonzero((_subtree_sums(parent, is_odd) % 2 == 1) & (parent >= 0))
    pairs = np.minimum(child, parent[child]) * size + np.maximum(child, parent[child])
    is_cut = is_cut.copy()
    is_cut[links[np.searchsorted(keys, pairs)]] = True
    return is_cut


def _subtree_sums(parent: Integers, flags: Flags) -> Floats:
    """Return how many flagged nodes each node's subtree has. A root's parent is negative."""
    sums, ancestor = flags.astype(float), parent.copy()
    # Each pass doubles the number of generations that have been counted.
    while len(nodes := np.flatnonzero(ancestor >= 0)):
        sums += np.bincount(ancestor[nodes], sums[nodes], len(sums))
        ancestor[nodes] = ancestor[ancestor[nodes]]
    return sums
