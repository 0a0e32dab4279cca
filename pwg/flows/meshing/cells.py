"""The cells of a file in the plane of its section, with coinciding points merged."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import Grid
from pwg.flows.meshing.projection import Projection, nodes_of_cells
from pwg.mesh.cutting.outlines import Outlines, hanging_nodes, merged_points, unshared_sides
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.sides import position

# VTK's numbers for the types of cells.
_PIXEL, _STRAIGHT_FACES = 8, (5, 7, 8, 9)
_TRIANGLES, _QUADRILATERALS = (22, 34, 69, 76), (23, 28, 30, 70, 77)
_QUADRATIC = {22: 6, 23: 8, 28: 9, 69: 6, 70: 9}
"""The types of cells that may be quadratic, with the number of nodes that they then have."""


@dataclass(frozen=True, eq=False)
class PlaneCells:
    """The cells of a `Projection`, in its order, which meet edge to edge."""

    outlines: Outlines
    """The corners of the cells, anticlockwise. A hanging node is a corner of all its cells."""
    vertex_of: Integers
    """The point that stands for each point. Corners that coincide have the same."""
    divided: Integers
    """The keys of the file's edges that had a hanging node."""


def corner_outlines(
    path: Path, grid: Grid, projection: Projection, points: Floats
) -> tuple[Outlines, Flags]:
    """Return the corners of the cells, anticlockwise, and whether each cell has further nodes."""
    cells = projection.cells
    types, counts = grid.types[cells], np.diff(grid.offsets)[cells]
    owner, nodes = nodes_of_cells(grid, cells)
    corner_counts = np.select(
        [np.isin(types, _TRIANGLES), np.isin(types, _QUADRILATERALS)], [3, 4], counts
    )
    is_known = np.isin(types, _STRAIGHT_FACES + _TRIANGLES + _QUADRILATERALS)
    if not projection.is_solid and not is_known.all():
        raise InputError(
            f"{path}: pwg does not read cells of VTK's type {types[is_known.argmin()]}. Cut them "
            "into triangles, as ParaView's filter Triangulate does"
        )
    place = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    is_corner = projection.is_front[nodes] & (place < corner_counts[owner])
    outlines = Outlines(owner[is_corner], nodes[is_corner])
    outlines = outlines.sorted_where(projection.is_solid | (types == _PIXEL), points)
    is_clockwise = outlines.areas_and_centroids(points)[0] < 0
    return outlines.reversed_where(is_clockwise), counts > corner_counts


def check_order(path: Path, grid: Grid, curved: Integers, centres: Floats) -> None:
    """Refuse the `curved` cells, which have these centres [cell, 2], unless they are quadratic."""
    types, counts = grid.types[curved], np.diff(grid.offsets)[curved]
    is_quadratic = np.zeros(len(curved), bool)
    for kind, count in _QUADRATIC.items():
        is_quadratic |= (types == kind) & (counts == count)
    if not is_quadratic.all():
        first = is_quadratic.argmin()
        raise InputError(
            f"{path}: the cell at {position(centres[first])} has {counts[first]} nodes, and pwg "
            "reads linear and quadratic Lagrange cells. Export the mesh at the order 1 or 2"
        )


def joined(
    path: Path, grid: Grid, points: Floats, outlines: Outlines, is_curved: bool, scale: float
) -> PlaneCells:
    """Return the cells with their points merged, and without sides of no length."""
    round_off = scale * _round_off(grid.points)
    vertex_of = merged_points(points, outlines, round_off)
    ends = outlines.ends(vertex_of)
    has_length = ends[0] != ends[1]
    counts = np.bincount(outlines.owner, has_length)
    # A side of no length is harmless, unless rounding has made it so.
    advice = "" if has_length.all() else precision_advice(grid, points, outlines, scale)
    if (is_flat := counts < (outlines.counts if advice else 3)).any():
        place = points[outlines.nodes[outlines.starts[is_flat.argmax()]]]
        raise InputError(
            f"{path}: corners of the cell at {position(place)} coincide. "
            + (advice or "It has no area, so mesh it again")
        )
    if is_curved:
        return PlaneCells(outlines, vertex_of, np.zeros(0, int))
    outlines = Outlines(outlines.owner[has_length], outlines.nodes[has_length])
    ends = ends[:, has_length]
    outer = unshared_sides(ends)
    edge, vertex = hanging_nodes(points, ends[:, outer], round_off)
    sides = outer[edge]
    return PlaneCells(outlines.with_nodes(sides, vertex), vertex_of, edge_keys(*ends[:, sides]))


def precision_advice(grid: Grid, points: Floats, outlines: Outlines, scale: float) -> str:
    """Return the remedy if single precision is too coarse for the cells, and else no text."""
    lengths = np.hypot(*outlines.chords(points).T)
    spacing = scale * float(np.spacing(np.float32(np.abs(grid.points).max())))
    if not _is_single(grid.points) or spacing < 0.1 * lengths[lengths > 0].min(initial=np.inf):
        return ""
    return (
        f"Its coordinates are in single precision, which rounds them by {spacing / 2:.2g}. Export "
        "it in double precision or nearer the origin, or give an OpenFOAM case as its .foam file"
    )


def _is_single(points: Floats) -> bool:
    """Return whether coordinates have been through single precision."""
    return bool((points.astype(np.float32) == points).all())


def _round_off(points: Floats) -> float:
    """Return how far two copies of a point may lie apart, in the file's unit."""
    size = np.abs(points).max()
    if _is_single(points):
        return float(4 * np.finfo(np.float32).eps * size)
    # Text files often have ten digits.
    return float(1e-9 * np.ptp(points, axis=0).max() + 16 * np.finfo(float).eps * size)
