"""Replaces the cells around a curve by quadrilaterals that follow the curve and the old sides."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.build.subdivision import Subdivision, are_slender
from pwg.mesh.build.validity import tangled_cells
from pwg.mesh.cutting.charts import are_curved, chart_bulges, from_chart, mapped, sizes
from pwg.mesh.cutting.contacts import Vertices
from pwg.mesh.cutting.curves import Curve, Segment
from pwg.mesh.cutting.polygons import Corners
from pwg.mesh.cutting.quadrangulation import quadrangulate
from pwg.mesh.cutting.rows import TooCoarse
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.curved_sides import (
    FINE_DEGREE,
    FINE_NODES,
    UNIT_SQUARE,
    bilinear,
    curvature_of,
    midnode_offsets_of,
    straight_nodes,
)
from pwg.mesh.geometry.maps import cross

_TRIANGLE_BEND = 6 * 4 / 9
"""A quadratic triangle's centre moves by 4/9 of a midnode's offset, and is a mean of 6 nodes."""
_NOISE = 2e-15
"""An offset below this fraction of the numbers that it was computed from is taken to be 0."""


class Tangled(TooCoarse):
    """A request to split the rows through cells whose pieces are not valid."""


def assemble(
    mesh: BaseMesh,
    curve: Curve,
    vertices: Vertices,
    corners: Corners,
    bends: Floats,
    is_fine: bool,
    tolerance: float,
) -> tuple[Subdivision, Flags]:
    """Return the mesh with the polygons cut into pieces, and the pieces' sides left of the curve.

    `bends` come from `halve_edges`. If `is_fine`, the pieces may have fine offsets even where the
    mesh and the curve need none. A mesh without fine offsets gets none that are within `tolerance`.
    """
    # A triangle is cut as if it were straight and then bent, which works even if it has a cusp.
    count, straight = len(corners.vertex), corners.place - bends
    cut = quadrangulate(straight, corners.outlines, np.arange(count), np.zeros(0, int))
    cell_of_polygon = corners.cell[corners.outlines.starts]
    Tangled.check_cells(cell_of_polygon[cut.failed])
    parent = cell_of_polygon[cut.polygon]
    places = cut.weights @ (straight + _TRIANGLE_BEND * bends)
    cell_of_point = np.zeros(count + len(places), int)
    cell_of_point[cut.nodes] = parent[:, None]
    numbers = np.append(corners.vertex, len(vertices.points) + np.arange(len(places)))
    vertices = vertices.extended(from_chart(mesh, cell_of_point[count:], places))
    outer = np.where(cut.edges >= 0, cut.nodes, -1)
    under, sense = np.append(corners.under, -1)[outer], np.append(corners.sense, 0)[outer]

    cells, in_chart = numbers[cut.nodes], np.vstack([corners.place, places])[cut.nodes]
    # Only a mesh with fine offsets has a sound basis on the tapering pieces of a slender cell.
    needs_fine = is_fine or mesh.fine_offsets is not None or are_slender(mesh, parent).any()
    is_fine = bool(needs_fine) or not isinstance(curve, Segment)
    is_arc = (under < 0) & (sense != 0)
    offsets, fine = _bend(mesh, curve, parent, in_chart, vertices.stations[cells], is_arc, is_fine)
    if not needs_fine and fine is not None and np.abs(fine).max() <= tolerance:
        fine = None
    pieces = BaseMesh(vertices.points, cells, offsets, {}, {}, fine_offsets=fine)
    Tangled.check_cells(parent[tangled_cells(pieces) | _is_folded(pieces)])

    # The pieces take their parent's place in the order of the cells.
    counts = np.bincount(parent, minlength=len(mesh.cells))
    parents = np.repeat(np.arange(len(counts)), counts.clip(1))
    slots = np.empty(len(parent), int)
    slots[np.argsort(parent, kind="stable")] = np.flatnonzero(counts[parents])
    joined = None if mesh.joined is None else vertices.joined
    new = replace(mesh.bare(parents), vertices=vertices.points, joined=joined)
    new.cells[slots], new.midnode_offsets[slots] = cells, offsets
    if fine is not None:
        new = new.with_fine_offsets()
        assert new.fine_offsets is not None
        new.fine_offsets[slots] = fine
    parent_side, is_left = 4 * parents[:, None] + np.arange(4), np.zeros(new.cells.shape, bool)
    parent_side[slots], is_left[slots] = under, sense > 0
    return Subdivision(new, parents, parent_side), is_left


def _bend(
    mesh: BaseMesh,
    curve: Curve,
    parent: Integers,
    corners: Floats,
    stations: Floats,
    is_arc: Flags,
    is_fine: bool,
) -> tuple[Floats, Floats | None]:
    """Return the midnode offsets of pieces, and their fine offsets if `is_fine`.

    `corners`, [piece, 4, 2], are in the charts, and `stations` and `is_arc` are [piece, 4].
    The bulge of an arc fades linearly towards the opposite side. That is done in the chart, where
    it cannot push a piece out of a thin curved cell.
    """
    nodes = FINE_NODES if is_fine else straight_nodes(UNIT_SQUARE)
    fractions = np.unique(nodes)
    moved = np.zeros((len(parent), len(nodes), 2))
    # These are the indices, among the fractions, of each node's place along each side.
    s, t = np.searchsorted(fractions, nodes.T)
    along = np.array([s, t, len(fractions) - 1 - s, len(fractions) - 1 - t])
    piece, side = np.nonzero(is_arc)
    ends = piece[:, None], (side[:, None] + np.arange(2)) % 4
    first, last = stations[ends].T
    bulges = curve.bulges(first, last, fractions)[0].T
    scales = np.abs(mesh.vertices[mesh.cells[parent[piece], 0]]).max(axis=1) + curve.length
    bulges[np.abs(bulges).max(axis=(1, 2)) <= _NOISE * scales] = 0
    bulges, is_found = chart_bulges(mesh, parent[piece], corners[ends], fractions, bulges)
    Tangled.check_cells(parent[piece[~is_found]])
    bulges[:, [0, -1]] = 0
    fading = fractions[along[(side + 3) % 4], None]
    np.add.at(moved, piece, fading * np.take_along_axis(bulges, along[side, :, None], axis=1))

    is_curved = are_curved(mesh, parent)
    local = bilinear(corners[is_curved], nodes) + moved[is_curved]
    moved[is_curved] = mapped(mesh, parent[is_curved], local, relative=True)
    offsets, fine = curvature_of(moved) if is_fine else (midnode_offsets_of(moved), None)
    noise = _NOISE * sizes(mesh, parent)[:, None]
    offsets[np.abs(offsets).max(axis=2) <= noise] = 0
    if fine is not None:
        fine[np.abs(fine).max(axis=3) <= noise[..., None]] = 0
    return offsets, fine


def _is_folded(pieces: BaseMesh) -> Flags:
    """Return whether each piece has a negative Jacobian, on a finer grid than `tangled_cells`."""
    is_folded = are_curved(pieces, np.arange(len(pieces.cells)))
    line = 0.999 * np.cos(np.linspace(0, np.pi, 2 * FINE_DEGREE + 1))
    reference = np.array(np.meshgrid(line, line)).reshape(2, -1)
    is_folded[is_folded] = cross(*pieces.maps[is_folded].tangents(reference)).min(axis=0) <= 0
    return is_folded
