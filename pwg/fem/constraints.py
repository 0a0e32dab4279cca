"""The constraints between the trace on an edge and the traces on the cell sides that lie on it.

A side covers its whole edge or, at a hanging edge, half of it, and runs in either direction. Its
`placement`, an index into `PLACEMENTS`, says which.
"""

from functools import cache

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.legendre import line_values
from pwg.element.rules import gauss, line_projection
from pwg.mesh.forest.skeleton import PLACEMENTS


def restrict(values: Floats, placement: Integers) -> None:
    """Turn edge coefficients [..., coefficient] into those of the sides, in place."""
    moved = np.nonzero(placement)
    matrices = _restrictions(values.shape[-1] - 1)[placement[moved]]
    values[moved] = np.einsum("sij,sj->si", matrices, values[moved])


def restrict_transpose(rows: Floats, placement: Integers) -> None:
    """Apply the transpose of `restrict`, which takes rows of sides to rows of edges, in place.

    `rows` is [*placement.shape, coefficient, ...].
    """
    moved = np.nonzero(placement)
    chosen = rows[moved]
    order = chosen.shape[1]
    matrices = _restrictions(order - 1)[placement[moved]].swapaxes(1, 2)
    columns = chosen.reshape(len(chosen), order, int(np.prod(chosen.shape[2:])))
    rows[moved] = (matrices @ columns).reshape(chosen.shape)


@cache
def _restrictions(degree: int) -> Floats:
    """Return the restriction matrices, as [placement, side coefficient, edge coefficient]."""
    rule = gauss(degree + 1)
    start, end = PLACEMENTS.T[..., None]
    on_edge = (start + end + (end - start) * rule.points) / 2
    matrices = np.einsum("iq,jpq->pij", line_projection(degree, rule), line_values(degree, on_edge))
    # Their zeros and ones must be exact, or a constant would leak into the other coefficients.
    return np.where(np.abs(matrices - matrices.round()) < 1e-13, matrices.round(), matrices)
