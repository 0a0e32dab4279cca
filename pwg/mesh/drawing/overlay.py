"""Lays shapes, regions and lines over each other, and keeps the curves that remain visible."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.errors import InputError
from pwg.mesh.drawing.arrangement import Pieces, cut_curves, first_copies, rejoined
from pwg.mesh.drawing.borders import borders_of, clipped_line
from pwg.mesh.drawing.crossings import meeting_points
from pwg.mesh.drawing.curves import EPSILON, Complexes, Curve, Curves, coordinates, straight
from pwg.mesh.drawing.outlines import outline_of
from pwg.mesh.geometry.sides import position
from pwg.model.field import Field
from pwg.model.geometry import Line, Point, Shape

BOX_SIDES = ("left", "right", "bottom", "top")
OUTSIDE = -1
"""The region of a point outside the domain. A shape's is its index; the background's comes next."""
_TOLERANCE = 1e-10
"""Curves touch if they are closer than this fraction of the drawing's size."""
_COARSEST_TOLERANCE = 1e-5
"""The most that rounding may raise that fraction to, in a drawing far from the origin."""


@dataclass(frozen=True, eq=False)
class Drawing:
    """The pieces of curves that the mesh must follow, and what lies beside them."""

    curves: Curves
    pieces: Pieces
    regions: Integers
    """The region to the left and to the right of each piece, [piece, 2], without the choices."""
    is_chosen: Flags
    """Whether one of the choices lies over that region, [piece, 2]."""
    named: Flags
    """Whether each piece takes the name of each side of the box and each shape, [piece, name]."""
    necks: tuple[Integers, Floats]
    """The places (curve, s) where a gap between two curves is narrowest."""
    labels: list[str]
    """Where the user wrote each curve."""
    tolerance: float
    """The distance within which points count as one."""


def draw(
    origin: str,
    box: tuple[Point, Point] | None,
    shapes: Sequence[Shape],
    lines: Sequence[Line],
    choices: Mapping[str, Field],
) -> Drawing:
    """Return the drawing. All `choices` must have formulas.

    A choice with the name of a shape chooses within that shape.
    """
    outlines = [outline_of(shape) for shape in shapes]
    low, high = _bounds(origin, box, shapes, outlines)
    tolerance = _tolerance(origin, low, high, outlines)
    # Each group of curves has a label. The box's sides come first, so that they are never moved.
    corners = complex(low.real, high.imag), complex(high.real, low.imag)
    sides = [(low, corners[0]), (corners[1], high), (low, corners[1]), (corners[0], high)]
    groups = [(origin, [straight(*side)] if box else []) for side in sides]
    groups += [(shape.label, outline) for shape, outline in zip(shapes, outlines)]
    name_count = len(groups)
    groups += [
        (line.label, clipped_line(complex(*line.start), complex(*line.end), low, high))
        for line in lines
    ]
    groups += [(field.label, borders_of(field, low, high)) for field in choices.values()]
    groups = [
        (label, [each for each in group if each.lengths.sum() > 2 * tolerance])
        for label, group in groups
    ]
    curves = Curves([curve for _, group in groups for curve in group])
    owner = np.repeat(np.arange(len(groups)), [len(group) for _, group in groups])

    meetings, necks = meeting_points(curves, tolerance)
    pieces = cut_curves(curves, meetings, tolerance)
    first = first_copies(curves, pieces, tolerance)
    _refuse_self_crossing(shapes, pieces, owner[pieces.curve] - len(BOX_SIDES), first, tolerance)
    owners = np.zeros((len(pieces), len(groups)), bool)
    owners[first, owner[pieces.curve]] = True
    pieces, owners = pieces[np.unique(first)], owners[np.unique(first)]

    # Not the very middle, where a symmetric formula may be singular.
    points, tangents = curves.at(pieces.curve[:, None], pieces.along(np.array([0.47])))
    probes = points + 1.5j * tolerance * tangents * [1, -1]
    regions = _regions_at(probes, box, shapes, curves, owner - len(BOX_SIDES))
    chosen = np.zeros((*probes.shape, len(choices)), bool)
    for column, (name, field) in enumerate(choices.items()):
        offered = offered_to(name, shapes, regions)
        chosen[offered, column] = field(*coordinates(probes[offered]).T) != 0

    is_chosen = np.asarray(chosen.any(axis=2))
    is_border = (chosen[:, 0] != chosen[:, 1]).any(axis=1)
    is_border |= (regions[:, 0] != regions[:, 1]) & ~is_chosen.all(axis=1)
    is_line = owners[:, name_count : name_count + len(lines)].any(axis=1)
    kept = np.flatnonzero((is_border | is_line) & (regions != OUTSIDE).any(axis=1))
    if not len(kept):
        raise _empty_domain(origin, shapes)
    named = owners[:, :name_count] & is_border[:, None]
    kinds = np.unique(np.packbits(named[kept], axis=1), axis=0, return_inverse=True)[1]
    pieces, old = rejoined(curves, pieces[kept], kinds.ravel())
    kept = kept[old]
    labels = [groups[each][0] for each in owner]
    return Drawing(
        curves, pieces, regions[kept], is_chosen[kept], named[kept], necks, labels, tolerance
    )


def offered_to(name: str, shapes: Sequence[Shape], regions: Integers) -> Flags:
    """Return which of some `regions` the `where` of the region `name` chooses from."""
    for index, shape in enumerate(shapes):
        if shape.name == name and not shape.is_hole:
            return np.asarray(regions == index)
    return np.asarray(regions != OUTSIDE)


def place_of(point: complex) -> str:
    """Return a point as the text "(x, y)"."""
    return position(np.array([point.real, point.imag]))


def _corners_round(points: Complexes) -> tuple[complex, complex]:
    """Return the lower left and the upper right corner of the box round some points."""
    x, y = points.real, points.imag
    return complex(x.min(), y.min()), complex(x.max(), y.max())


def _regions_at(
    points: Complexes,
    box: tuple[Point, Point] | None,
    shapes: Sequence[Shape],
    curves: Curves,
    owner: Integers,
) -> Integers:
    """Return the region at each point. `owner` is the index of each curve's shape."""
    regions = np.full(points.size, len(shapes) if box else OUTSIDE)
    for index, shape in enumerate(shapes):
        is_inside = curves.encloses(owner == index, points.ravel())
        regions[is_inside] = OUTSIDE if shape.is_hole else index
    if box:
        at = coordinates(points.ravel())
        regions[((at < box[0]) | (at > box[1])).any(axis=1)] = OUTSIDE
    return regions.reshape(points.shape)


def _bounds(
    origin: str,
    box: tuple[Point, Point] | None,
    shapes: Sequence[Shape],
    outlines: list[list[Curve]],
) -> tuple[complex, complex]:
    """Return the corners of a box that holds the domain."""
    if box:
        return complex(*box[0]), complex(*box[1])
    solid = [curve for shape, each in zip(shapes, outlines) if not shape.is_hole for curve in each]
    if not solid:
        raise _empty_domain(origin, shapes)
    curves = Curves(solid)
    margins = curves.arc_bulge[:, None] * (1 + 1j)
    return _corners_round(np.array([curves.arc_ends - margins, curves.arc_ends + margins]))


def _tolerance(origin: str, low: complex, high: complex, outlines: list[list[Curve]]) -> float:
    size = max((high - low).real, (high - low).imag)
    noise = max((curve.noise for outline in outlines for curve in outline), default=0)
    rounding = max(16 * EPSILON * max(abs(low), abs(high)), 4 * noise)
    if not rounding < _COARSEST_TOLERANCE * size:
        raise InputError(
            f"{origin}: the domain is only {size:.3g} across, which double precision cannot "
            "resolve among such large coordinates. Draw it nearer to the origin, and without "
            "shapes that are far larger than it"
        )
    return max(_TOLERANCE * size, rounding)


def _empty_domain(origin: str, shapes: Sequence[Shape]) -> InputError:
    holes = ", ".join(shape.label.rpartition(": ")[2] for shape in shapes if shape.is_hole)
    cause = f", once the holes are taken out ({holes})" if holes else ""
    return InputError(
        f"{origin}: the domain is empty{cause}. Give a box, or a shape that is not a hole; a hole "
        "removes all that was drawn before it"
    )


def _refuse_self_crossing(
    shapes: Sequence[Shape], pieces: Pieces, shape: Integers, first: Integers, tolerance: float
) -> None:
    """Refuse a shape whose outline passes twice through a vertex or along a piece."""
    own = np.flatnonzero((shape >= 0) & (shape < len(shapes)))
    for places in (pieces.ends[own, 0], first[own]):
        keys = shape[own] << 32 | places
        _, seen, counts = np.unique(keys, return_index=True, return_counts=True)
        if (counts > 1).any():
            piece = own[seen[counts.argmax()]]
            raise InputError(
                f"{shapes[shape[piece]].label}: the outline crosses or touches itself at "
                f"{place_of(pieces.vertices[pieces.ends[piece, 0]])}. It must run round the shape "
                f"once, and its parts must stay more than {2 * tolerance:.1g} apart. Put a "
                "polygon's corners in order, or draw each loop as a shape of its own"
            )
