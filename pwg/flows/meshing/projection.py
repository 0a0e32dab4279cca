"""Finds the plane of a mesh that is flat or one cell thick, and projects points onto it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import Grid

# VTK's numbers for the types of cells.
_WITHOUT_AREA = (0, 1, 2, 3, 4, 21, 35, 68, 75)
_FACES = (5, 6, 7, 8, 9, 22, 23, 28, 30, 34, 36, 69, 70, 76, 77)
_LINEAR_SOLIDS = (10, 11, 12, 13, 14, 15, 16, 42)
_WITH_APEX = (10, 14)

_LARGEST_COORDINATE = 1e30
"""A larger coordinate is taken for damage. Areas of such a size would overflow."""
_FLAT = 1e-6
"""A depth below this fraction of the mesh's extent is round-off, as in single precision."""
_SYMMETRY = 1e-2
"""How far a cell's middle may lie from the middle plane, as a fraction of its thickness."""
_LEAST_TAPER = 2e-5
"""The least relative change of thickness that coordinates of six digits can show."""
_MOST_UNEVENNESS = 0.02
"""The relative change of thickness up to which a mesh may count as plane. It is empirical."""


@dataclass(frozen=True, eq=False)
class Projection:
    """The plane of a mesh, and the part of the mesh that is seen in it."""

    normal: int
    """The coordinate that is dropped."""
    cells: Integers
    """The file's cells that have an area in the plane."""
    is_front: Flags
    """Whether each point lies on the front of a solid mesh. All points of a flat mesh do."""
    is_solid: bool = False
    middle: float = 0.0
    """The dropped coordinate on the middle plane of a solid mesh."""
    radial: int | None = None
    """Which of the plane's two coordinates is the radius, if the mesh is a wedge."""

    def of_points(self, points: Floats) -> Floats:
        """Return points [point, 3] in the plane, [point, 2]."""
        return np.delete(points, self.normal, axis=1)


def find_projection(path: Path, grid: Grid) -> Projection:
    """Return the projection along x, y or z that loses nothing of a mesh, or refuse the mesh."""
    if not (np.abs(grid.points) < _LARGEST_COORDINATE).all():
        raise InputError(f"{path}: a point is not finite, or absurdly far away. Export it again")
    solids = np.flatnonzero(~np.isin(grid.types, _WITHOUT_AREA + _FACES))
    cells = solids if len(solids) else np.flatnonzero(np.isin(grid.types, _FACES))
    if not len(cells):
        raise InputError(f"{path}: it has no cells with an area, so it is not a mesh")
    owner, nodes = nodes_of_cells(grid, cells)
    if (np.diff(grid.offsets)[cells] < 3).any():
        raise InputError(f"{path}: it is damaged: a cell has fewer than 3 points. Export it again")
    used = grid.points[np.bincount(nodes, minlength=len(grid.points)) > 0]
    extents = np.ptp(used, axis=0)
    if not len(solids):
        # The search runs backwards so that z is dropped in a tie.
        if extents.min() <= _FLAT * extents.max():
            normal = 2 - int(extents[::-1].argmin())
            return Projection(normal, cells, np.ones(len(grid.points), bool))
    elif not np.isin(grid.types[cells], _LINEAR_SOLIDS).all():
        raise InputError(
            f"{path}: the mesh is 3D, with curved cells, and pwg solves in 2D. Export a slice of "
            "it on which x, y or z is constant"
        )
    else:
        for normal in (2, 1, 0):
            middle = used[:, normal].min() + extents[normal] / 2
            depths = grid.points[:, normal] - middle
            is_front = _front(grid, cells, depths, _FLAT * extents[normal])
            if is_front is None:
                continue
            counts = np.bincount(owner, is_front[nodes])
            # Of a polyhedron's pieces, only those on the front have an area.
            if ((counts >= 3) | np.isin(grid.types[cells], _WITH_APEX)).all() and counts.max() >= 3:
                radial = _radial_direction(path, grid, normal, depths, nodes[is_front[nodes]])
                return Projection(normal, cells[counts >= 3], is_front, True, middle, radial)
    raise InputError(
        f"{path}: the mesh is 3D, and pwg solves in 2D. It must lie in a plane on which "
        "x, y or z is constant, or be one cell thick along x, y or z"
    )


def nodes_of_cells(grid: Grid, cells: Integers) -> tuple[Integers, Integers]:
    """Return, for each node of the given cells, the cell's place in `cells` and the point."""
    counts = np.diff(grid.offsets)[cells]
    owner = np.repeat(np.arange(len(cells)), counts)
    shifts = grid.offsets[cells] - (np.cumsum(counts) - counts)
    return owner, grid.connectivity[np.arange(len(owner)) + shifts[owner]]


def _front(grid: Grid, cells: Integers, depths: Floats, round_off: float) -> Flags | None:
    """Return which points are on the front, or None unless each cell spans the whole depth.

    The points on the axis of a wedge are on the front and on the back.
    """
    owner, nodes = nodes_of_cells(grid, cells)
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    low = np.minimum.reduceat(depths[nodes], starts)
    high = np.maximum.reduceat(depths[nodes], starts)
    spans = np.abs(low + high) < _SYMMETRY * (high - low)
    # Exporters may cut a polyhedron into pyramids, whose last point is the polyhedron's centre.
    apexes = grid.connectivity[grid.offsets[cells + 1] - 1]
    is_piece = ~spans & np.isin(grid.types[cells], _WITH_APEX)
    is_piece &= np.abs(depths[apexes]) < _SYMMETRY * (high - low)
    if not (spans | is_piece).all():
        return None
    is_front = depths > -round_off
    is_front[apexes[is_piece]] = False
    return is_front


def _radial_direction(
    path: Path, grid: Grid, normal: int, depths: Floats, front: Integers
) -> int | None:
    """Return the coordinate in the plane to which the thickness is proportional, if any.

    `depths` are measured from the middle plane, and `front` lists the points of the front.
    """
    depths = depths[front]
    variation = np.ptp(depths)
    if variation > _LEAST_TAPER * depths.max() or grid.is_wedge:
        radii = np.abs(np.delete(grid.points[front], normal, axis=1))
        slopes = depths @ radii / (radii**2).sum(axis=0).clip(np.finfo(float).tiny)
        misfits = np.abs(depths[:, None] - slopes * radii).max(axis=0)
        if misfits.min() <= max(1e-2 * variation, grid.is_wedge * _LEAST_TAPER * depths.max()):
            return int(misfits.argmin())
    if grid.is_wedge or variation > _MOST_UNEVENNESS * depths.max():
        raise InputError(
            f"{path}: the mesh's thickness varies from {2 * max(depths.min(), 0):.6g} to "
            f"{2 * depths.max():.6g}, but not in proportion to x, y or z. If it is a wedge, move "
            "its axis onto a coordinate axis, as OpenFOAM's transformPoints does"
        )
    return None
