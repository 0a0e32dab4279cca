"""Builds the base mesh of a box and of shapes, with its named regions and boundaries."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.errors import InputError
from pwg.limits import MAX_BASE_CELLS
from pwg.mesh.build.validity import check_cell_count
from pwg.mesh.drawing.curves import coordinates
from pwg.mesh.drawing.overlay import BOX_SIDES, OUTSIDE, Drawing, draw, offered_to, place_of
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curved_sides import curvature_of
from pwg.mesh.geometry.ordering import bisection_order
from pwg.mesh.shapes.blending import Cells, cut_into_cells
from pwg.mesh.shapes.segments import Segments
from pwg.mesh.shapes.tiling import Tiler, segments_along
from pwg.mesh.shapes.triangulation import MeshingError, fans
from pwg.model.field import Field
from pwg.model.geometry import BACKGROUND, Line, Point, Shape
from pwg.monitor import Monitor

_EDGES_ACROSS = 6
"""The number of the longest edges that span the domain. Each becomes the sides of two cells."""
_IMPROVING_ROUNDS, _MAX_ROUNDS = 3, 25
"""How often segments are split beside poor cells, and beside invalid ones."""
_PROBES = np.array([[0, -0.8, 0.8, 0.8, -0.8], [0, -0.8, -0.8, 0.8, 0.8]])
"""The reference points at which a cell is tested against a `where`, the centre first."""


def mesh_shapes(
    origin: str,
    box: tuple[Point, Point] | None,
    shapes: Sequence[Shape],
    lines: Sequence[Line],
    choices: Mapping[str, Field],
    periodic_axes: Collection[int],
    max_size: float | None,
    monitor: Monitor,
    nodes: Collection[complex] = (),
) -> BaseMesh:
    """Return a mesh whose cells follow the shapes, the `lines`, and the borders of `choices`.

    `choices` are the `where` formulas of regions, which lie over the shapes. Along each of the
    `periodic_axes`, opposite sides of the box get the same vertices. `origin` begins messages.
    Each of the `nodes` that lies on a curve becomes a vertex.
    """
    periodic_axes = sorted(periodic_axes) if box else []
    traced = {name: field for name, field in choices.items() if field.formula is not None}
    drawing = draw(origin, box, shapes, [*lines, *_dividers(origin, box, periodic_axes)], traced)
    for axis in periodic_axes:
        _check_periodic(origin, drawing, shapes, axis)
        _warn_of_lone_shapes(drawing, shapes, axis, monitor)
    try:
        longest = _longest_edge(origin, drawing, max_size)
        segments = Segments(drawing, longest, periodic_axes, MAX_BASE_CELLS // 8, nodes)
        cells = _valid_cells(segments)
    except MeshingError as error:
        raise _refusal(origin, drawing, error.point) from None
    check_cell_count(origin, len(cells.region))

    order = bisection_order(coordinates(cells.corners.mean(axis=1)).T)
    on_segment = cells.segments[order]
    side_groups: dict[str, Flags] = {}
    for column, name in enumerate([*BOX_SIDES, *(shape.name for shape in shapes)]):
        if (is_named := drawing.named[segments.piece, column]).any():
            side_groups[name] = (
                side_groups.get(name, False) | (on_segment >= 0) & is_named[on_segment]
            )
    # Cells that meet only in a point must not share a vertex, or heat would pass through it.
    numbers = fans(cells.names[order], np.empty((0, 2), int))
    vertices = np.empty((numbers.max() + 1, 2))
    vertices[numbers] = coordinates(cells.corners[order])
    for axis in periodic_axes:
        first, second = (side_groups[name] for name in BOX_SIDES[2 * axis : 2 * axis + 2])
        _copy_coordinates(vertices[:, 1 - axis], numbers, first, second)
    midnode_offsets, fine_offsets = curvature_of(coordinates(cells.displacements[order]))
    mesh = BaseMesh(
        vertices,
        numbers,
        midnode_offsets,
        side_groups,
        {},
        fine_offsets=fine_offsets if cells.displacements.any() else None,
    )

    region = cells.region[order]
    chosen = {
        name: _chosen_cells(mesh, field, offered_to(name, shapes, region), monitor)
        for name, field in choices.items()
    }
    names = [*(shape.name for shape in shapes), BACKGROUND]
    # What a `where` leaves of the shape of its own name is background.
    region[np.isin(names, [*choices])[region]] = len(shapes)
    region = np.where(np.any([*chosen.values()], axis=0), OUTSIDE, region)
    cell_groups = {names[each]: region == each for each in np.unique(region[region != OUTSIDE])}
    for shape in shapes:
        if shape.name not in (side_groups if shape.is_hole else cell_groups | chosen):
            monitor.warning(
                f"{shape.label}: this shape leaves no trace, because it lies outside the domain, "
                "is covered by what comes after it, or is too small. Check its place and its order"
            )
    return replace(mesh, cell_groups=cell_groups | chosen)


def _dividers(origin: str, box: tuple[Point, Point] | None, axes: list[int]) -> list[Line]:
    """Return lines that halve a box which is so narrow that one polygon could span its period."""
    lines = []
    for axis in axes:
        ends = np.array(box, float)
        extent = ends[1] - ends[0]
        if extent[axis] < 2 * extent.max() / _EDGES_ACROSS:
            ends[:, axis] = ends[:, axis].mean()
            lines.append(Line("", origin, tuple(ends[0]), tuple(ends[1])))
    return lines


def _longest_edge(origin: str, drawing: Drawing, max_size: float | None) -> float:
    pieces = drawing.pieces
    fractions, weights = np.polynomial.legendre.leggauss(24)
    points, tangents = drawing.curves.at(pieces.curve[:, None], pieces.along((fractions + 1) / 2))
    longest = (
        float(np.ptp(coordinates(np.append(points, pieces.vertices[pieces.ends])), axis=0).max())
        / _EDGES_ACROSS
    )
    if max_size is None or 2 * max_size >= longest:
        return longest
    sense = np.diff((drawing.regions == OUTSIDE).astype(int)) * np.diff(pieces.span)
    area = (sense * ((points - points[0, 0]).conj() * tangents).imag * weights).sum() / 4
    check_cell_count(origin, int(min(1.5 * area / max_size / max_size, 1e18)))
    return 2 * max_size


def _valid_cells(segments: Segments) -> Cells:
    """Tile the domain and cut it into cells, splitting segments until no cell is inverted."""
    tiler = Tiler(segments)
    for attempt in range(_MAX_ROUNDS):
        points, tiling = tiler.tile()
        cells, faulty, poor = cut_into_cells(segments, points, tiling)
        place = points[faulty[:1, 0]]
        if attempt < _IMPROVING_ROUNDS:
            faulty = np.concatenate([faulty, poor])
        split = _segments_to_split(segments, faulty)
        if not len(split):
            if not len(place):
                return cells
            break
        segments.halve(split)
    raise MeshingError(place[0])


def _segments_to_split(segments: Segments, polygons: np.ndarray) -> np.ndarray:
    """Return the longest segment of each polygon that has any."""
    along = segments_along(segments, polygons)[0]
    lengths = np.where(along >= 0, np.diff(segments.parts.span)[along, 0], 0)
    longest = along[np.arange(len(along)), lengths.argmax(axis=1)]
    return np.unique(longest[longest >= 0])


def _check_periodic(origin: str, drawing: Drawing, shapes: Sequence[Shape], axis: int) -> None:
    """Refuse opposite sides of the box of which different parts remain."""
    extents = []
    for side in (2 * axis, 2 * axis + 1):
        ends, counts = np.unique(drawing.pieces.ends[drawing.named[:, side]], return_counts=True)
        extents.append(
            np.sort(coordinates(drawing.pieces.vertices[ends[counts == 1]])[:, 1 - axis])
        )
    first, second = extents
    if len(first) == len(second) > 0 and np.abs(first - second).max() <= drawing.tolerance:
        return
    names = BOX_SIDES[2 * axis : 2 * axis + 2]
    remains = [
        " and ".join(f"from {low:.10g} to {high:.10g}" for low, high in each.reshape(-1, 2))
        for each in extents
    ]
    raise InputError(
        f"{origin}: the sides {names[0]!r} and {names[1]!r} cannot be periodic, because the holes "
        f"leave different parts of them: in {'yx'[axis]}, {names[0]!r} runs "
        f"{remains[0] or 'nowhere'}, and {names[1]!r} runs {remains[1] or 'nowhere'}. Draw a hole "
        "that crosses one of these sides again at the other, one period away"
    )


def _warn_of_lone_shapes(
    drawing: Drawing, shapes: Sequence[Shape], axis: int, monitor: Monitor
) -> None:
    """Warn of each shape that a periodic side cuts, unless a shape goes on from the other side."""
    pieces = drawing.pieces
    along = coordinates(pieces.vertices)[:, 1 - axis]
    for side in (2 * axis, 2 * axis + 1):
        is_here = drawing.named[:, side]
        opposite = along[pieces.ends[drawing.named[:, side ^ 1]]].ravel()
        for index, shape in enumerate(shapes):
            # A shape whose own edge lies along the side is whole, and needs no copy.
            is_cut = is_here & ~drawing.named[:, len(BOX_SIDES) + index]
            is_cut &= (drawing.regions == index).any(axis=1)
            ends, counts = np.unique(pieces.ends[is_cut], return_counts=True)
            places = along[ends[counts == 1]]
            if (np.abs(places[:, None] - opposite).min(axis=1) > 2 * drawing.tolerance).any():
                monitor.warning(
                    f"{shape.label}: the periodic side {BOX_SIDES[side]!r} cuts this shape, but "
                    f"no shape goes on from {BOX_SIDES[side ^ 1]!r}, so the part beyond the box is "
                    "lost. To keep it, draw the shape again one period away"
                )


def _copy_coordinates(values: Floats, cells: np.ndarray, first: Flags, second: Flags) -> None:
    """Give the vertices of the `second` sides exactly the `values` of those of the `first`."""
    source, target = (
        np.concatenate([cells[sides], np.roll(cells, -1, axis=1)[sides]])
        for sides in (first, second)
    )
    values[target[np.argsort(values[target])]] = np.sort(values[source])


def _chosen_cells(mesh: BaseMesh, field: Field, offered: Flags, monitor: Monitor) -> Flags:
    """Return the `offered` cells at whose centres a `where` holds. Warn if it divides any."""
    points = mesh.maps.points(_PROBES if field.formula else _PROBES[:, :1])
    holds = np.zeros(points.shape[1:], bool)
    holds[:, offered] = field(*points[..., offered]) != 0
    if (is_cut := (holds != holds[0]).any(axis=0)).any():
        monitor.warning(
            f"{field.label}: the border of this region could not be traced near "
            f"{place_of(complex(*points[:, 0, is_cut.argmax()]))}, so it takes whole cells "
            "there, and the error bars do not cover that. Write it with simpler comparisons, or as "
            "a shape"
        )
    return holds[0]


def _refusal(origin: str, drawing: Drawing, point: complex) -> InputError:
    """Return the error for a place that cannot be meshed, which names the nearest curves."""
    curves = drawing.curves
    arcs = np.arange(len(curves.arc_curve))
    distance = np.abs(curves.project(arcs, np.full(len(arcs), point))[1])
    near = curves.arc_curve[np.argsort(distance)][
        np.sort(distance) < 1e6 * drawing.tolerance + distance.min()
    ]
    labels = dict.fromkeys(drawing.labels[each] for each in near)
    names = ["the box" if each == origin else each.rpartition(": ")[2] for each in labels]
    return InputError(
        f"{origin}: {' and '.join(names[:4])} cannot be meshed near {place_of(point)}, where a "
        "gap or a detail is too small for double precision. Make the curves there meet exactly, "
        f"or keep them more than {1e3 * drawing.tolerance:.1g} apart"
    )
