"""Cuts a base mesh so that a curve runs along its edges.

The cells that the curve crosses become polygons, and those become quadrilaterals. Where the curve
is too intricate for that, the rows of cells through the place are split first.
"""

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.errors import InputError
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.cutting.arcs import find_arcs
from pwg.mesh.cutting.charts import are_curved
from pwg.mesh.cutting.contacts import find_contacts
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.cutting.pieces import Tangled, assemble
from pwg.mesh.cutting.polygons import halve_edges, split_cells
from pwg.mesh.cutting.rows import TooCoarse, row_cuts
from pwg.mesh.cutting.vicinity import Vicinity
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.sides import Sides, position

_MOST_ROUNDS = 24
"""The number of times that rows are split before a curve is refused. It is empirical."""
_ROUNDS_WITHOUT_FINE_OFFSETS = 3
"""Fine offsets slow down a solve, so rows with tangled pieces are first split this many times."""
_MOST_NEW_CELLS = 20_000
"""Splitting rows may double the mesh, and add this many cells more."""


class Uncuttable(Exception):
    """The mesh cannot be cut along a curve near `place`, [2]."""

    def __init__(self, place: Floats) -> None:
        self.place = place.reshape(2)


def cut_along(label: str, mesh: BaseMesh, curve: Curve) -> tuple[Subdivision, Flags]:
    """Return the mesh cut along a curve, and the sides on it of the cells to its left, [cell, 4].

    No old vertex moves, and one within rounding of the curve counts as on it. If the curve already
    runs along edges, the subdivision holds `mesh` itself. `label` begins the message of a refusal.
    """
    try:
        return cut_within(mesh, curve, 0.0, _MOST_NEW_CELLS)
    except Uncuttable as failure:
        raise InputError(
            f"{label}: the mesh cannot be cut along this curve near {position(failure.place)}, "
            "where it touches a curved side or itself, or bends too sharply. Move it a little, so "
            "that it clearly crosses or misses that place, or make it a curve of the mesh"
        ) from None


def cut_within(
    mesh: BaseMesh, curve: Curve, tolerance: float, most_new_cells: int
) -> tuple[Subdivision, Flags]:
    """Return what `cut_along` does, or raise `Uncuttable`.

    The new sides may miss the curve by `tolerance`, if that lets the mesh stay quadratic. Splitting
    rows may double the mesh, and add `most_new_cells` more.
    """
    split, is_fine, tangles = Subdivision.of(mesh), False, 0
    for _ in range(_MOST_ROUNDS):
        try:
            cut, is_left = _cut_once(split.mesh, curve, is_fine, tolerance)
        except TooCoarse as request:
            place = _place(split.mesh, request)
            cells = request.sides // 4
            tangles += isinstance(request, Tangled) and bool(are_curved(split.mesh, cells).any())
            if tangles > _ROUNDS_WITHOUT_FINE_OFFSETS and not is_fine and mesh.fine_offsets is None:
                split, is_fine = Subdivision.of(mesh), True
            else:
                split = split.cut(row_cuts(split.mesh, request))
            if len(split.parent) > 2 * len(mesh.cells) + most_new_cells:
                break
        else:
            whole = Subdivision(
                cut.mesh, split.parent[cut.parent], cut.inherit(split.parent_side, -1)
            )
            return whole if cut.mesh is mesh else whole.with_groups(mesh), is_left
    raise Uncuttable(place)


def _cut_once(
    mesh: BaseMesh, curve: Curve, is_fine: bool, tolerance: float
) -> tuple[Subdivision, Flags]:
    """Cut a mesh along a curve, or raise `TooCoarse`."""
    vicinity, is_left = Vicinity(mesh, curve), np.zeros(mesh.cells.shape, bool)
    if not len(vicinity.cells):
        return Subdivision.of(mesh), is_left
    vertices, nodes = find_contacts(vicinity, curve)
    arcs = find_arcs(vicinity, curve, vertices, nodes)
    is_left[nodes.cell[arcs.is_along], nodes.side[arcs.is_along]] = True
    is_on_edges = not arcs.ends.size and len(vertices.points) == len(mesh.vertices)
    if is_on_edges or not arcs.count:
        return Subdivision.of(mesh), is_left
    vertices, corners, bends = halve_edges(mesh, curve, *split_cells(mesh, vertices, nodes, arcs))
    cut, on_pieces = assemble(mesh, curve, vertices, corners, bends, is_fine, tolerance)
    is_left[corners.cell] = False
    return cut, on_pieces | is_left[cut.parent]


def _place(mesh: BaseMesh, request: TooCoarse) -> Floats:
    """Return the first point at which a split is asked for."""
    return Sides(mesh, *np.divmod(request.sides[:1], 4)).points(request.parameters[None, :1])
