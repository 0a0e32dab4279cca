"""The sides that a `where` chooses, and the places at which it ends within a side."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.fields import combined
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides, domain_length
from pwg.model.field import Field
from pwg.subcell.jump_search import jumps_within

_SLACK = 1.5e-6
"""Of the domain's size. So much past a node is an allowance for rounding, as in y < 1e-9."""
_SLIVER = 0.01
"""Of a side."""
_LEAST_TURN = 0.25


def where_holds(mesh: BaseMesh, offered: Flags, where: Field) -> Flags:
    """The offered sides at whose midpoints it holds."""
    flags = offered.copy()
    flags[offered] = where(*Sides.flagged(mesh, offered).midpoints()) != 0
    # Both sides of an inner edge must agree, whatever the round-off.
    flags.flat[mesh.across[flags & (mesh.across >= 0)]] = True
    return flags


def ends_within(mesh: BaseMesh, offered: Flags, where: Field) -> tuple[Sides, Floats]:
    """Each such place, [2, place], and the side that it lies in."""
    sides = Sides.flagged(mesh, offered)
    if where.constant is not None or not len(sides):
        return sides[np.zeros(0, int)], np.zeros((2, 0))
    length = domain_length(mesh)
    holds = combined(where.label, lambda values: 1.0 * (values != 0), where)
    sides, shares, _ = jumps_within(holds, sides, length, 0.5)
    from_node = np.minimum(shares, 1 - shares)
    # A generous test for one wall, such as y < 1e-4, also takes a sliver round its corners.
    is_chosen = where_holds(mesh, offered, where)
    chosen, along = Sides.flagged(mesh, is_chosen), np.zeros_like(mesh.vertices)
    along[chosen.vertex(0)] = along[chosen.vertex(1)] = (chosen.chord / chosen.length).T
    beside = along[np.where(shares < 0.5, sides.vertex(0), sides.vertex(1))].T
    is_round_a_corner = ~is_chosen[sides.cell, sides.side] & (
        np.abs(cross(beside, sides.chord)) > _LEAST_TURN * sides.length
    )
    is_slack = from_node * sides.length < _SLACK * length
    is_meant = (from_node > _SLIVER) | ~(is_slack | is_round_a_corner)
    return sides[is_meant], sides.points(shares[None])[:, 0, is_meant]
