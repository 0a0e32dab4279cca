"""Cuts the base mesh along stretches of layers, with graded rows on both sides of each."""

from collections.abc import Callable, Sequence

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.build.contours import cut_contours
from pwg.mesh.build.grading import row_distances
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.cutting.along_curve import Uncuttable, cut_within
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import invert
from pwg.mesh.geometry.maps import CORNERS
from pwg.preprocess.interior_layers.stretches import MISS, Stretch
from pwg.problem.layout.layout import Layout

_REACH = 7.0
"""The rows reach this many of the layer's greatest widths, where a Gaussian is down to 2e-11."""
_TAIL = 3.0
"""A sensor lies in a layer's tail beyond this many widths from its streamline. Empirical."""
_CORE = 6.0
"""Out to this many typical widths the rows are those of a wall layer. Empirical."""
_OUTER_RATIO = 3.0
"""Each further row lies this many times as far out. Empirical."""
_MAX_REACH = 0.4
"""The rows reach at most this fraction of the way across the widest cell. Empirical."""
_RING_RATIO = 6.0
"""The ratio of the radii of two rings around a layer's origin. Empirical."""
_MOST_NEW_CELLS = 1000
"""Making room for a cut may double the mesh, and add this many cells more."""


def with_rows(layout: Layout, stretches: Sequence[Stretch], stride: float) -> Layout:
    """Return the layout with cuts along the stretches and rows beside them, or raise `Uncuttable`.

    `stride` is as in `pwg.mesh.build.grading`.
    """
    old_vertices = len(layout.mesh.vertices)
    for stretch in stretches:
        for curve in stretch.curves:
            cut = cut_within(layout.mesh, curve, MISS * stretch.width, _MOST_NEW_CELLS)[0]
            layout = layout.on(cut)
    starts = np.array([each.line.points[:, :1] for each in stretches])

    def from_starts(points: Floats) -> Floats:
        return np.hypot(*(points - starts).swapaxes(0, 1))

    def from_lines(points: Floats) -> Floats:
        return np.array([each.distances(points) for each in stretches])

    layout = _with_contours(layout, from_starts, [_ring_radii(each) for each in stretches])
    layout = _with_contours(layout, from_lines, [_row_levels(each, stride) for each in stretches])
    _check_invertible(layout.mesh, np.flatnonzero((layout.mesh.cells >= old_vertices).any(axis=1)))
    return layout


def _check_invertible(mesh: BaseMesh, cells: Integers) -> None:
    """Raise `Uncuttable` if one of the cells is so sheared that a point in it cannot be found."""
    maps = mesh.maps[cells[mesh.midnode_offsets[cells].any(axis=(1, 2))]]
    for reference in 0.8 * CORNERS.T[..., None] if len(maps) else ():
        points = maps.points(reference)[:, 0]
        found = invert(maps, points, 2e-15 * np.abs(points).max(axis=0))[0]
        if (is_lost := np.abs(found - reference).max(axis=0) > 0.1).any():
            raise Uncuttable(points[:, is_lost.argmax()])


def _ring_radii(stretch: Stretch) -> Floats:
    """Return the radii of the rings around a stretch's start, if its origin needs them.

    They make the cells there about square. Splits keep a cell's shape, and so could not.
    """
    origin, largest = stretch.layer.origin, _MAX_REACH * stretch.cell_width
    is_at_origin = np.hypot(*(stretch.line.points[:, 0] - origin.point)) < MISS * stretch.width
    least = max(origin.width, stretch.width)
    count = int(np.log(largest / least) / np.log(_RING_RATIO)) + 1
    count = max(count, 0) if origin.needs_rings and is_at_origin else 0
    return np.geomspace(largest, least, count, endpoint=False)[::-1]


def _row_levels(stretch: Stretch, stride: float) -> Floats:
    """Return the distances from a stretch of the cuts between its rows."""
    reach, width = _MAX_REACH * stretch.cell_width, stretch.width
    # In a layer's tail u is small, so a sensor there feels what lies further out.
    in_tail = [each for each in stretch.layer.sensors.values() if each.offset > _TAIL]
    past_sensors = max(((each.offset + _REACH) * each.width for each in in_tail), default=0.0)
    # On a loop the layer goes on widening, turn after turn.
    if not stretch.line.is_closed:
        reach = min(reach, max(_REACH * stretch.line.widths.max(), past_sensors))
    core = min(reach, max(_CORE * width, past_sensors))
    outer = np.geomspace(core, reach, 1 + round(np.log(reach / core) / np.log(_OUTER_RATIO)))
    return np.append(width * row_distances(core / width, stride), outer[1:])


def _with_contours(
    layout: Layout, distances_of: Callable[[Floats], Floats], levels: Sequence[Floats]
) -> Layout:
    """Return the layout on a mesh that is cut along contours, or raise `Uncuttable`."""
    if not (most := max(map(len, levels))):
        return layout
    padded = np.array([np.pad(each, (0, most - len(each))) for each in levels])
    graded = cut_contours(layout.mesh, distances_of, padded)
    if (is_tangled := tangled_cells(graded.mesh)).any():
        raise Uncuttable(graded.mesh.maps.centres[:, is_tangled.argmax()])
    return layout.on(graded)
