"""Checks that a base mesh is small enough, untangled and conforming."""

import numpy as np

from pwg.arrays import Flags
from pwg.errors import InputError
from pwg.limits import MAX_BASE_CELLS
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides, position

MAX_FIRST_CELLS = 1_000_000_000
"""The most cells in the first mesh, after `mesh.refine`."""
_LEAST_JACOBIAN = 1e-7
"""A cell counts as tangled if its Jacobian falls to this fraction of its largest value."""
_LEAST_GAP = 1e-6
"""Two sides count as touching if they are closer than this fraction of a side's length."""

_BATCH_SIZE = 8192
"""The number of cells whose Jacobians are computed at a time, which limits the memory used."""


def check_cell_count(key: str, count: int) -> None:
    """Refuse a base mesh of `count` cells if that is too many. `key` begins the message."""
    if count > MAX_BASE_CELLS:
        raise InputError(
            f"{key}: {count:,} base cells are past the limit of {MAX_BASE_CELLS:,}, since every "
            "rank holds them all. Use a coarser mesh, and mesh.refine"
        )


def check_refinement(key: str, count: int, refine: int) -> None:
    """Refuse `refine` uniform refinements of `count` cells if they would give too many."""
    if count * 4**refine > MAX_FIRST_CELLS:
        raise InputError(
            f"{key}: {count:,} base cells × 4^{refine} are past the limit of "
            f"{MAX_FIRST_CELLS:,} cells for the first solve. Lower mesh.refine"
        )


def tangled_cells(mesh: BaseMesh) -> Flags:
    """Return whether each cell's Jacobian is negative or almost 0 at some sample point, [cell]."""
    nodes = np.linspace(-1, 1, 7 if mesh.midnode_offsets.any() else 2)
    if mesh.fine_offsets is not None:
        nodes *= 0.99  # Where two curves touch, the Jacobian is rightly 0 at a corner.
    reference = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    tangled = np.empty(len(mesh.cells), bool)
    for first in range(0, len(tangled), _BATCH_SIZE):
        batch = slice(first, first + _BATCH_SIZE)
        jacobian = cross(*mesh.maps[batch].tangents(reference))
        tangled[batch] = jacobian.min(axis=0) <= _LEAST_JACOBIAN * np.abs(jacobian).max(axis=0)
    return tangled


def check_mesh(origin: str, mesh: BaseMesh) -> None:
    """Refuse a mesh whose cells do not tile a domain edge to edge."""
    tangled = tangled_cells(mesh)
    if tangled.any():
        raise InputError(
            f"{origin}: the cell at {position(mesh.vertices[mesh.cells[tangled]].mean(axis=1).T)} "
            f"is tangled, flat or not convex ({tangled.sum():,} in all). Mesh it again, finer "
            "there or as triangles"
        )
    _check_shared_edges(origin, mesh)
    _check_boundary(origin, mesh)


def _check_shared_edges(origin: str, mesh: BaseMesh) -> None:
    """Refuse cells that lie on the same side of a common edge, or that curve it differently."""
    # Neighbours run along their common edge in opposite senses, so no directed edge occurs twice.
    ends = np.roll(mesh.cells, -1, axis=1)
    directed_edges = (2 * edge_keys(mesh.cells, ends) + (mesh.cells < ends)).ravel()
    order = np.argsort(directed_edges)
    twice = Sides(mesh, *np.divmod(order[1:][np.diff(directed_edges[order]) == 0], 4))
    if len(twice):
        raise InputError(
            f"{origin}: the mesh is tangled: cells overlap at {position(twice.midpoints())}. "
            "Mesh it again, finer there or as triangles"
        )
    curved = Sides.flagged(mesh, (mesh.across >= 0) & mesh.midnode_offsets[:, :4].any(axis=2))
    facing = Sides(mesh, *np.divmod(mesh.across[curved.cell, curved.side], 4))
    gap = np.hypot(*(curved.midnode_offset - facing.midnode_offset))
    apart = curved[gap > _LEAST_GAP * curved.length]
    if len(apart):
        raise InputError(
            f"{origin}: the mesh is not conforming: the cells that meet at "
            f"{position(apart.midpoints())} curve their common edge differently. Mesh it again, "
            "so that they share that edge's middle node"
        )


def _check_boundary(origin: str, mesh: BaseMesh) -> None:
    """Refuse a mesh in which a cell lies just outside a side that has no neighbour."""
    outer = Sides.flagged(mesh, mesh.across < 0)
    parameters = np.array([[0.1], [0.5], [0.9]])
    gap = _LEAST_GAP * outer.length + 1e-14 * np.abs(mesh.vertices).max()
    probes = (outer.points(parameters) + gap * outer.normals(parameters)).reshape(2, -1)
    point, cell, reference = locate(mesh, probes)
    # `locate` has a tolerance at curved walls, so a long curved side can claim the probe of a
    # short side next to it. Such a hit lies at a corner of the cell, and is no overlap.
    is_corner = (np.abs(reference) == 1).all(axis=0)
    covered = point[(cell != outer.cell[point % len(outer)]) & ~is_corner]
    if len(covered):
        on_sides = outer.points(parameters).reshape(2, -1)[:, covered]
        raise InputError(
            f"{origin}: the mesh is not conforming: cells touch or overlap at "
            f"{position(on_sides)} without sharing an edge "
            "(a hanging node, or duplicated nodes). In Gmsh, join the surfaces with `Coherence` or "
            "`BooleanFragments`"
        )
