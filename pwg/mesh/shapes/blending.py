"""Maps polygons onto their true curves by blending, and cuts each into a cell for each corner."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.drawing.curves import NODES, Complexes
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.curved_sides import FINE_DEGREE, FINE_NODES
from pwg.mesh.shapes.segments import Segments
from pwg.mesh.shapes.tiling import Polygons, corner_angles, segments_along
from pwg.mesh.shapes.triangulation import edges_of

_FRACTIONS = (NODES + 1) / 2
"""The places along an edge at which its curve is sampled."""
_CELL_CORNERS = [0, 72, 80, 8]
"""The corners of a cell among its fine nodes."""
_CUSP_OVERLAP = 1e-3
"""How far below 0 the tolerance may put the Jacobian at a cusp, relative to the cell's largest."""
_POOR_JACOBIAN = 0.15
"""A cell outside thin gaps is poor if its Jacobian varies by more than this ratio. Empirical."""
_POOR_ANGLE, _FLAT_ANGLE = np.radians(150), np.radians(179)
"""The angles above which a corner is poor outside thin gaps, and invalid anywhere."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Curved quadrilaterals. The first corner of each is a corner of its polygon."""

    names: Integers
    """A number for each corner, [cell, 4], which is the same in all cells that meet there."""
    corners: Complexes
    """The points at the corners, [cell, 4]."""
    displacements: Complexes
    """How far the curves move the fine nodes from those of the straight polygon, [cell, 81]."""
    segments: Integers
    """The segment along each side, or else -1, [cell, 4]."""
    region: Integers


def cut_into_cells(
    segments: Segments, points: Complexes, tiling: list[Polygons]
) -> tuple[Cells, Integers, Integers]:
    """Return the cells, the nodes of polygons that are invalid, and those of poor polygons.

    The last two are [polygon, 4], and a triangle repeats a corner.
    """
    bulges = _bulges(segments)
    keys = np.unique(np.concatenate([edge_keys(*edges_of(each.corners).T) for each in tiling]))
    first_centre = len(points) + len(keys)
    found, invalid, poor = [], [], []
    for polygons in tiling:
        nodes, count = polygons.corners, polygons.corners.shape[1]
        segment, is_backward = segments_along(segments, nodes)
        own = np.where((segment >= 0)[..., None], bulges[segment], 0)
        own[is_backward] = own[is_backward, ::-1]
        angles = corner_angles(segments, points, nodes)
        is_between = (segment >= 0) & np.roll(segment >= 0, 1, axis=1)
        tip = np.where(
            polygons.is_thin & (count == 3), np.where(is_between, angles - 7, angles).argmin(1), -1
        )
        moved = _displacements(own, tip)

        corners = points[nodes]
        middles = (corners + np.roll(corners, -1, axis=1)) / 2
        centres = corners[:, :1] + (corners - corners[:, :1]).mean(axis=1, keepdims=True)
        straight = _by_cell(corners, middles, centres)
        middle_names = np.searchsorted(keys, edge_keys(*edges_of(nodes).T)).reshape(nodes.shape)
        centre_names = first_centre + np.arange(len(nodes))[:, None]
        first_centre += len(nodes)
        none = np.full(nodes.shape, -1)
        found.append(
            (
                _by_cell(nodes, len(points) + middle_names, centre_names),
                straight + moved[..., _CELL_CORNERS],
                moved,
                np.stack([segment, none, none, np.roll(segment, 1, axis=1)], axis=-1),
                polygons.region[:, None] + 0 * nodes,
            )
        )
        ratio = _jacobian_ratios(straight, moved, is_between & (angles < 0.1))
        is_curved = np.count_nonzero(own, axis=(1, 2), keepdims=True)[..., 0] > 0
        is_invalid = (~(ratio > 0) | (angles > _FLAT_ANGLE) & is_curved).any(1)
        is_poor = ((ratio < _POOR_JACOBIAN) | (angles > _POOR_ANGLE)).any(axis=1)
        invalid.append(nodes[is_invalid][:, [0, 1, 2, -1]])
        poor.append(nodes[is_poor & ~polygons.is_thin][:, [0, 1, 2, -1]])
    arrays = (
        np.concatenate([each.reshape(-1, *each.shape[2:]) for each in parts])
        for parts in zip(*found)
    )
    return Cells(*arrays), np.concatenate(invalid), np.concatenate(poor)


def _by_cell(corners: np.ndarray, middles: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Arrange data at the corners, edges and centres of polygons as [polygon, cell, 4]."""
    parts = corners, middles, np.broadcast_to(centres, corners.shape), np.roll(middles, 1, axis=1)
    return np.stack(parts, axis=-1)


def _bulges(segments: Segments) -> Complexes:
    """Return each segment's offset from its chord over t(1 - t), at the inner `_FRACTIONS` t."""
    parts, curves = segments.parts, segments.drawing.curves
    points = curves.from_anchor(parts.curve[:, None], parts.along(_FRACTIONS))
    offsets = points - points[:, :1] - _FRACTIONS * (points[:, -1:] - points[:, :1])
    is_straight = curves.is_straight[parts.curve]
    offsets[is_straight | (np.abs(offsets).max(axis=1) < curves.noise[parts.curve] / 4)] = 0
    return offsets[:, 1:-1] / (_FRACTIONS * (1 - _FRACTIONS))[1:-1]


def _displacements(bulges: Complexes, tip: Integers) -> Complexes:
    """Return the fine nodes' displacements, [polygon, cell, 81], from [polygon, edge, sample].

    `tip` is the sharp corner of each thin triangle, and -1 for other polygons.
    """
    count = bulges.shape[1]
    moved = np.zeros((len(bulges), count, len(FINE_NODES)), complex)
    for edge in range(count):
        lean = np.select([tip == edge, tip == (edge + 1) % count], [1.0, 0.0], 0.5)
        for value in (0.0, 0.5, 1.0):
            chosen = np.flatnonzero((lean == value) & bulges[:, edge].any(axis=1))
            for cell in range(count):
                matrix = _blend(count, (edge - cell) % count, value)
                moved[chosen, cell] += bulges[chosen, edge] @ matrix
    return moved


@cache
def _blend(count: int, edge: int, lean: float) -> Floats:
    """Return the matrix [sample, fine node] from an edge's bulge to the first cell's displacement.

    A quadrilateral is a Coons patch. A triangle is blended as by Szabó and Babuška if `lean` is
    1/2; with 1 or 0, it is ruled between the edges that meet at this edge's start or end.
    """
    xi, eta = FINE_NODES.T
    if count == 4:
        u, v = xi / 2, eta / 2
        t, weight = [(u, 1 - v), (v, u), (1 - u, v), (1 - v, 1 - u)][edge]
        weight = weight * t * (1 - t)
    else:
        second, third = xi * (0.5 - eta / 6), eta * (0.5 - xi / 6)
        start, end, apex = np.roll([1 - second - third, second, third], -edge, axis=0)
        t, weight = end + lean * apex, start * end
    at_samples, at_nodes = (
        chebyshev.chebvander(x, len(NODES) - 3) for x in (NODES[1:-1], 2 * t - 1)
    )
    return np.linalg.solve(at_samples.T, at_nodes.T) * weight


def _jacobian_ratios(straight: Complexes, moved: Complexes, is_cusp: Flags) -> Floats:
    """Return the least Jacobian of each cell over its largest, [polygon, cell]."""
    first, second, third, fourth = np.moveaxis(straight, -1, 0)[..., None, None]
    fine = chebyshev.chebpts2(FINE_DEGREE + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(fine, FINE_DEGREE))
    values = chebyshev.chebvander(NODES, FINE_DEGREE) @ to_series
    slopes = 2 * chebyshev.chebval(NODES, chebyshev.chebder(to_series)).T
    ratios = np.empty(is_cusp.shape)
    is_curved = moved.any(axis=2)
    for chosen, t in ((~is_curved, _FRACTIONS[[0, -1]]), (is_curved, _FRACTIONS)):
        by_xi = (second - first)[chosen] * (1 - t) + (third - fourth)[chosen] * t
        by_eta = (fourth - first)[chosen] * (1 - t[:, None]) + (third - second)[chosen] * t[:, None]
        if chosen is is_curved:
            grid = moved[chosen].reshape(-1, len(fine), len(fine))
            by_xi, by_eta = by_xi + slopes @ grid @ values.T, by_eta + values @ grid @ slopes.T
        jacobians = (by_xi.conj() * by_eta).imag
        largest = np.abs(jacobians).max(axis=(1, 2))
        jacobians[:, 0, 0] += _CUSP_OVERLAP * largest * is_cusp[chosen]
        ratios[chosen] = jacobians.min(axis=(1, 2)) / largest
    return ratios
