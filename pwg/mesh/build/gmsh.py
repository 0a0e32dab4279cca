"""A base mesh from a Gmsh file."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.mesh.build.msh import Block, MshFile, read_msh
from pwg.mesh.build.polygons import Polygons, corner_count, split_into_quadrilaterals
from pwg.mesh.build.smooth_curves import wall_gaps
from pwg.mesh.build.validity import check_cell_count, check_mesh
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.ordering import bisection_order
from pwg.mesh.geometry.wall_gaps import WallGaps
from pwg.monitor import Monitor

_PLANE_TOLERANCE = 1e-9
"""The most that a plane mesh may extend in its third direction, as a fraction of its size."""


def gmsh_mesh(path: Path, monitor: Monitor | None = None) -> BaseMesh:
    """Read and check a mesh. If it has triangles, every cell is cut into quadrilaterals."""
    file = read_msh(path)
    if None in file.periods and monitor:
        monitor.warning(
            f"{path}: its $Periodic section pairs curves by a rotation, and pwg joins only "
            "translated copies. Those sides get the conditions that the case gives them."
        )
    return base_mesh(path, file)[0]


def base_mesh(path: Path, file: MshFile) -> tuple[BaseMesh, Integers, Integers]:
    """Return the checked base mesh of a file, and how its cells lie in the file's elements.

    The second result is the element that contains each cell, [cell]. The third is the key of the
    element's edge under each side, [cell, 4], or -1 for a side inside an element.
    """
    surfaces = _surfaces(path, file.blocks)
    points = _plane_points(path, file.points, surfaces)
    block_starts = np.cumsum([0, *(len(block.nodes) for block in surfaces)])
    original = _first_copies(surfaces)
    parts = []
    for block, first in zip(surfaces, block_starts):
        part = Polygons.of_elements(points, block.nodes, first)
        kept = original[part.element] == part.element
        parts.append(
            Polygons(
                part.corners[kept], part.midnode_offsets[kept], part.element[kept], part.edges[kept]
            )
        )
    has_triangles = any(part.corners.shape[1] == 3 for part in parts)
    count = sum(part.corners.size if has_triangles else len(part.corners) for part in parts)
    check_cell_count(str(path), count)
    whole = parts
    if has_triangles:
        points, parts = split_into_quadrilaterals(points, parts)

    corners = np.concatenate([part.corners for part in parts])
    order = bisection_order(points[corners].mean(axis=1).T)
    used, cells = np.unique(corners[order], return_inverse=True)
    edges = np.concatenate([part.edges for part in parts])[order]
    element = np.concatenate([part.element for part in parts])[order]

    lines, regions = defaultdict(list), defaultdict(list)
    for block in file.blocks:
        if block.dimension == 1:
            for number, members in block.groups.items():
                lines[number].append(edge_keys(*block.nodes[members, :2].T))
    for block, first in zip(surfaces, block_starts):
        for number, members in block.groups.items():
            regions[number].append(original[first + np.flatnonzero(members)])
    side_groups, side_aliases = _named_groups(edges, lines, file.names, dimension=1)
    cell_groups, cell_aliases = _named_groups(element, regions, file.names, dimension=2)
    mesh = BaseMesh(
        vertices=points[used],
        cells=cells.reshape(-1, 4),
        midnode_offsets=np.concatenate([part.midnode_offsets for part in parts])[order],
        side_groups=side_groups,
        cell_groups=cell_groups,
        side_aliases=side_aliases,
        cell_aliases=cell_aliases,
        may_have_lost_groups=file.may_lose_groups and not (lines or regions),
        periods=tuple(_in_plane(each, file.points, surfaces) for each in file.periods if each),
    )
    check_mesh(str(path), mesh)
    is_quadratic = any(block.nodes.shape[1] > 4 for block in surfaces)
    return (
        replace(mesh, wall_gaps=_wall_gaps(mesh, edges, points, whole, is_quadratic)),
        element,
        edges,
    )


def _wall_gaps(
    mesh: BaseMesh, edges: Integers, points: Floats, elements: list[Polygons], is_quadratic: bool
) -> WallGaps | None:
    """Return the gaps of the file's edges on boundaries, named curves and borders of regions."""
    flags = mesh.across < 0
    for members in mesh.cell_groups.values():
        flags |= members[:, None] != members[mesh.across // 4]
    keys = np.unique(edges[np.any([flags, *mesh.side_groups.values()], axis=0)])
    offsets = np.zeros((len(keys), 2))
    for part in elements if is_quadratic else ():
        is_wanted = np.isin(part.edges, keys)
        offsets[np.searchsorted(keys, part.edges[is_wanted])] = part.midnode_offsets[:, :-1][
            is_wanted
        ]
    # An edge's key holds the numbers of its two vertices.
    return wall_gaps(points, np.array([keys >> 32, keys & 0xFFFFFFFF]), offsets.T, is_quadratic)


def _in_plane(
    vector: tuple[float, ...], points: Floats, surfaces: list[Block]
) -> tuple[float, float]:
    """Return a vector without the coordinate that is constant on the mesh."""
    extent = np.ptp(points[np.concatenate([block.nodes.ravel() for block in surfaces])], axis=0)
    x, y = np.delete(vector, 2 - extent[::-1].argmin()).tolist()
    return x, y


def _surfaces(path: Path, blocks: list[Block]) -> list[Block]:
    """Return the blocks of 2D elements, of which there must be one at least."""
    surfaces = [block for block in blocks if block.dimension == 2 and len(block.nodes)]
    if not surfaces:
        raise InputError(
            f"{path}: the mesh has no triangles or quadrilaterals. Mesh it in 2D; and if it has "
            "physical groups, add a Physical Surface, since Gmsh then saves nothing else"
        )
    return surfaces


def _plane_points(path: Path, points: Floats, surfaces: list[Block]) -> Floats:
    """Return the points [node, 2] without the coordinate that is constant on the mesh."""
    used = points[np.concatenate([block.nodes.ravel() for block in surfaces])]
    if not np.isfinite(used).all():
        raise InputError(f"{path}: a node's coordinates are not finite")
    extent = np.ptp(used, axis=0)
    if extent.min() > _PLANE_TOLERANCE * extent.max():
        raise InputError(
            f"{path}: the mesh is 3D: z runs from {used[:, 2].min():.6g} to "
            f"{used[:, 2].max():.6g}. It must lie in a plane on which x, y or z is constant"
        )
    # The search runs backwards so that z is dropped in a tie.
    return np.delete(points, 2 - extent[::-1].argmin(), axis=1)


def _first_copies(surfaces: list[Block]) -> Integers:
    """Return, for each element, the first element with the same corners.

    Format 2.2 repeats an element for each physical group that it is in.
    """
    corners = np.concatenate(
        [block.nodes[:, [0, 1, 2, corner_count(block.nodes) - 1]] for block in surfaces]
    )
    is_triangle = corners[:, 2] == corners[:, 3]
    corners[is_triangle, 3] = -1
    corners.sort(axis=1)
    order = np.lexsort(corners.T)
    is_first = np.diff(corners[order], axis=0, prepend=-2).any(axis=1)
    original = np.empty_like(order)
    original[order] = order[is_first][np.cumsum(is_first) - 1]
    return original


def _named_groups(
    keys: Integers,
    members: Mapping[int, list[Integers]],
    names: Mapping[tuple[int, int], str],
    dimension: int,
) -> tuple[dict[str, Flags], dict[str, str]]:
    """Return which `keys` are in each physical group, and the name of each named group by number.

    A group without a name is listed under its number.
    """
    groups: dict[str, Flags] = {}
    aliases = {}
    for number in sorted(members):
        name = names.get((dimension, number), str(number))
        flags = np.isin(keys, np.concatenate(members[number]))
        groups[name] = groups.get(name, flags) | flags
        if name != str(number):
            aliases[str(number)] = name
    return groups, aliases
