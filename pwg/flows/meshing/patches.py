"""Finds the edges under the patches of a file, and opens the mesh along baffles."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.flows.grid import Grid
from pwg.flows.meshing.projection import Projection, nodes_of_cells
from pwg.mesh.cutting.outlines import Outlines
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.graphs import components

_CURVED_LINES = (21, 35, 68)
"""VTK's numbers for the lines that list their two ends first, and then their inner nodes."""


@dataclass(frozen=True, eq=False)
class PatchEdges:
    """The edges of a section that lie under one patch."""

    faces: Integers
    """The patch's face on each edge."""
    ends: Integers
    """The vertices, [2, edge]. The cell that owns the face of a solid mesh lies on the left."""

    @property
    def keys(self) -> Integers:
        """The key of each edge."""
        return edge_keys(*self.ends)


@dataclass(frozen=True, eq=False)
class PatchSides:
    """The sides of a base mesh that lie under one patch."""

    sides: Integers
    """The sides, as 4 × cell + side."""
    faces: Integers
    """The patch's face on each side."""
    is_own: Flags
    """Whether the face points out of the side's cell."""


def spread(patches: Mapping[str, PatchSides], by_face: Mapping[str, Floats], out: Floats) -> None:
    """Put values, which are given by patch and face, on their sides in `out`, [side, ...].

    Where two patches meet on an inner edge, each side gets the value of its own face.
    """
    for is_own in (False, True):
        for name, patch in patches.items():
            if name in by_face:
                chosen = patch.is_own == is_own
                out[patch.sides[chosen]] = by_face[name][patch.faces[chosen]]


def patch_edges(
    patch: Grid, projection: Projection, nearest_vertex: Callable[[Floats], Integers]
) -> PatchEdges:
    """Return the faces of a patch that are edges in the plane, unlike those of front and back."""
    counts = np.diff(patch.offsets)
    faces = np.flatnonzero(counts >= 2)
    if not len(faces) or not np.isfinite(patch.points).all():
        return PatchEdges(faces[:0], np.zeros((2, 0), int))
    owner, nodes = nodes_of_cells(patch, faces)
    place = np.arange(len(owner)) - Outlines(owner, nodes).starts[owner]
    is_corner = (place < 2) | ~np.isin(patch.types[faces], _CURVED_LINES)[owner]
    loops = Outlines(owner[is_corner], nodes[is_corner])

    ends = loops.ends(nearest_vertex(patch.points))
    low, high = (each.reduceat(ends[0], loops.starts) for each in (np.minimum, np.maximum))
    is_end = (ends[0] == low[loops.owner]) | (ends[0] == high[loops.owner])
    is_edge = np.logical_and.reduceat(is_end, loops.starts) & (low < high)
    # A face's normal points out of its cell, so its loop runs with the cell on the left where it
    # is at the back. Dropping y leaves x and z, which are left-handed.
    depths = patch.points[loops.nodes, projection.normal] - projection.middle
    forwards = np.sign(ends[1] - ends[0]) * -(depths + depths[loops.following])
    is_rising = (np.add.reduceat(forwards, loops.starts) > 0) != (projection.normal == 1)
    return PatchEdges(faces[is_edge], np.where(is_rising, [low, high], [high, low])[:, is_edge])


def baffle_keys(
    edges: Mapping[str, PatchEdges], grid: Grid, side_keys: Integers, side_cells: Integers
) -> Integers:
    """Return the keys of the inner edges that have a patch's face on either side.

    `side_keys` and `side_cells` give the edge and the file's cell of every side. Faces between
    regions and cyclic faces join their cells, and so are no baffles.
    """
    walls = [each.ends for name, each in edges.items() if name not in grid.cyclic_patches]
    ends = np.hstack([np.zeros((2, 0), int), *walls])
    keys, is_rising = edge_keys(*ends), ends[0] < ends[1]
    keys = np.intersect1d(keys[is_rising], keys[~is_rising])
    sides = np.flatnonzero(np.isin(side_keys, keys))
    sides = sides[np.argsort(side_keys[sides])]
    is_pair = np.diff(side_keys[sides]) == 0
    first, second = sides[:-1][is_pair], sides[1:][is_pair]
    is_baffle = np.ones(len(first), bool)
    for cells in grid.regions.values():
        is_baffle &= np.isin(side_cells[first], cells) == np.isin(side_cells[second], cells)
    return side_keys[first[is_baffle]]


def lone_edges(keys: Integers) -> Integers:
    """Return the keys of the edges that touch none of the others."""
    ends = np.array([keys >> 32, keys & 0xFFFFFFFF])
    return keys[(np.bincount(ends.ravel())[ends] == 1).all(axis=0)]


def with_slits(mesh: BaseMesh, is_slit: Flags) -> BaseMesh:
    """Return the mesh in which the cells no longer meet at the flagged sides, [cell, 4].

    A vertex gets a copy for each group of its cells that still meet, so a free tip stays single.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if not is_slit.any():
        return mesh
    vertex, across = mesh.cells.ravel(), mesh.across.ravel()
    corners = np.flatnonzero(np.isin(vertex, mesh.cells[is_slit]))
    joined = corners[(across[corners] >= 0) & ~is_slit.ravel()[corners]]
    # A side begins at the corner of its number, where the facing side ends.
    facing = across[joined] // 4 * 4 + (across[joined] + 1) % 4
    pairs = np.searchsorted(corners, joined), np.searchsorted(corners, facing)
    links = coo_array((np.ones(len(joined)), pairs), (len(corners), len(corners)))
    vertex = vertex.copy()
    vertex[corners] = len(mesh.vertices) + connected_components(links, directed=False)[1]
    _, first, cells = np.unique(vertex, return_index=True, return_inverse=True)
    vertices = mesh.vertices[mesh.cells.ravel()[first]]
    return replace(mesh, vertices=vertices, cells=cells.reshape(-1, 4))


def sides_under(
    edges: Mapping[str, PatchEdges], points: Floats, mesh: BaseMesh, keys: Integers, is_slit: Flags
) -> dict[str, PatchSides]:
    """Return the base sides under each patch that has any.

    `keys` are the edges under the sides, and have the shape [cell, 4], like `is_slit`. A face on a
    slit belongs to one side, and a face on any other inner edge to both.
    """
    all_keys = np.concatenate([np.zeros(0, int), *(each.keys for each in edges.values())])
    sides = np.flatnonzero(np.isin(keys, all_keys))
    keys, is_slit = keys.ravel()[sides], is_slit.ravel()[sides]
    cell, side = np.divmod(sides, 4)
    corners = mesh.vertices[mesh.cells[cell, [side, (side + 1) % 4]]]
    rising_chords = points[keys & 0xFFFFFFFF] - points[keys >> 32]
    is_rising = ((corners[1] - corners[0]) * rising_chords).sum(axis=1) > 0

    found = {}
    for name, patch in edges.items():
        directed = 2 * patch.keys + (patch.ends[0] < patch.ends[1])
        is_own = np.isin(2 * keys + is_rising, directed)
        is_under = is_own | (np.isin(keys, patch.keys) & ~is_slit)
        if is_under.any():
            order, wanted = np.argsort(directed), (2 * keys + (is_rising == is_own))[is_under]
            faces = patch.faces[order[np.searchsorted(directed[order], wanted)]]
            found[name] = PatchSides(sides[is_under], faces, is_own[is_under])
    return found


def slit_keys(keys: Integers, in_file: Integers, owner: Integers) -> Integers:
    """Return the edges whose two cells have different points there, as along a thin plate.

    For each side of a cell, `keys` is its edge once coincident points are merged, `in_file` its
    edge before that, and `owner` its cell. A seam that parts the mesh into pieces is no slit.
    """
    order = np.argsort(keys, kind="stable")
    is_pair = np.diff(keys[order]) == 0
    first, second = order[:-1][is_pair], order[1:][is_pair]
    is_joined = in_file[first] == in_file[second]
    if is_joined.all():
        return np.zeros(0, int)
    piece = components(owner.max() + 1, owner[first[is_joined]], owner[second[is_joined]])
    return keys[first[~is_joined & (piece[owner[first]] == piece[owner[second]])]]
