"""Finds the sides that a `where` chooses, and the places at which it changes within a side."""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.fields import combined
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides, domain_length
from pwg.model.field import Field
from pwg.subcell.jump_search import jumps_within

_ROUNDING_ALLOWANCE = 1.5e-6
"""A `where` that ends this near a node only allows for rounding, as in y < 1e-9. Empirical.

The distance is a fraction of the domain's size.
"""
_MAX_IGNORED_FRACTION = 0.01
"""An end further from a node than this fraction of its side always counts. Empirical."""
_MIN_CORNER_SINE = 0.25
"""Two sides form a corner if the sine of the angle between them exceeds this. Empirical."""


def where_holds(mesh: BaseMesh, offered: Flags, where: Field) -> Flags:
    """Return the flags, [cell, 4], of the `offered` sides at whose midpoints `where` is true."""
    flags = offered.copy()
    flags[offered] = where(*Sides.flagged(mesh, offered).midpoints()) != 0
    # Both sides of an inner edge must agree, whatever the round-off.
    flags.flat[mesh.across[flags & (mesh.across >= 0)]] = True
    return flags


def ends_within(mesh: BaseMesh, offered: Flags, where: Field) -> tuple[Sides, Floats]:
    """Return the side and the point, [2, place], of each place where `where` changes in a side.

    Changes very near a node, which the user cannot have meant, are left out.
    """
    sides = Sides.flagged(mesh, offered)
    if where.constant is not None or not len(sides):
        return sides[np.zeros(0, int)], np.zeros((2, 0))
    length = domain_length(mesh)
    holds = combined(where.label, lambda values: 1.0 * (values != 0), where)
    sides, parameters, _ = jumps_within(holds, sides, length, 0.5)
    from_node = np.minimum(parameters, 1 - parameters)
    # A generous test for one wall, such as y < 1e-4, also takes a sliver round its corners.
    is_chosen = where_holds(mesh, offered, where)
    chosen = Sides.flagged(mesh, is_chosen)
    tangents = np.zeros_like(mesh.vertices)
    tangents[chosen.vertex(0)] = tangents[chosen.vertex(1)] = (chosen.chord / chosen.length).T
    nearest = np.where(parameters < 0.5, sides.vertex(0), sides.vertex(1))
    turns = np.abs(cross(tangents[nearest].T, sides.chord)) > _MIN_CORNER_SINE * sides.length
    is_round_a_corner = ~is_chosen[sides.cell, sides.side] & turns
    is_rounding = from_node * sides.length < _ROUNDING_ALLOWANCE * length
    is_meant = (from_node > _MAX_IGNORED_FRACTION) | ~(is_rounding | is_round_a_corner)
    return sides[is_meant], sides.points(parameters[None])[:, 0, is_meant]
