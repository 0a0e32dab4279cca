# cython: language_level=3, boundscheck=False, wraparound=False
"""Depth-first search, which has no vectorised form."""

import numpy as np


def finishing_order(const Py_ssize_t[:, :] links):
    """Number the nodes so that each follows those it links to, except where that closes a cycle.

    `links` is [node, link], with -1 for none. Nodes that no link orders keep their order.
    """
    cdef Py_ssize_t count = links.shape[0], done = 0, depth, root, node, linked
    result = np.empty(count, dtype=np.intp)
    cdef Py_ssize_t[:] places = result, path = np.empty(count, dtype=np.intp)
    cdef Py_ssize_t[:] followed = np.full(count, -1, dtype=np.intp)
    for root in range(count):
        if followed[root] >= 0:
            continue
        path[0], followed[root], depth = root, 0, 0
        while depth >= 0:
            node = path[depth]
            if followed[node] == links.shape[1]:
                places[node] = done
                done += 1
                depth -= 1
                continue
            linked = links[node, followed[node]]
            followed[node] += 1
            if 0 <= linked < count and followed[linked] < 0:
                depth += 1
                path[depth], followed[linked] = linked, 0
    return result
