"""Cuts the cells around a curve into convex polygons with even numbers of sides."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.cutting.arcs import Arcs
from pwg.mesh.cutting.charts import chart_bulges, from_chart, to_chart
from pwg.mesh.cutting.contacts import Nodes, Vertices
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.cutting.outlines import Outlines
from pwg.mesh.cutting.parity import even_cuts
from pwg.mesh.cutting.quadrangulation import flat_corners
from pwg.mesh.cutting.rows import TooCoarse
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.curved_sides import UNIT_SQUARE
from pwg.mesh.geometry.maps import cross

_LEAST_SHARE = 3e-6
"""A side that spans less of its polygon's area would leave a quadrilateral almost flat."""
_PROHIBITIVE_COST = 1e9
"""The cost of halving an edge that must stay whole, where others cost 1."""


@dataclass(frozen=True, eq=False)
class Corners:
    """The corners of polygons, each polygon's together and anticlockwise.

    Each corner stands for the side that begins there.
    """

    polygon: Integers
    cell: Integers
    vertex: Integers
    place: Floats
    """The coordinates in the cell's chart, [corner, 2]."""
    under: Integers
    """The old side that holds the side, as 4 × cell + side, or -1."""
    sense: Integers
    """1 if the side runs forwards along the curve, -1 if it is new and runs backwards, or 0."""

    def __getitem__(self, chosen: Integers | Flags) -> "Corners":
        return Corners(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def __add__(self, other: "Corners") -> "Corners":
        names = [each.name for each in fields(self)]
        return Corners(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    @cached_property
    def outlines(self) -> Outlines:
        """The polygons, numbered without gaps, with each corner as a point of its own."""
        owner = np.cumsum(np.diff(self.polygon, prepend=-1) != 0) - 1
        return Outlines(owner, np.arange(len(owner)))


def split_cells(
    mesh: BaseMesh, vertices: Vertices, nodes: Nodes, arcs: Arcs
) -> tuple[Vertices, Corners]:
    """Return the polygons into which the arcs cut the cells of the nodes."""
    places = to_chart(mesh, nodes.cell, nodes.local, vertices.points[nodes.vertex])
    under, is_outer = 4 * nodes.cell + nodes.side, nodes.side < 4
    every = Corners(2 * nodes.cell, nodes.cell, nodes.vertex, places, under, 1 * arcs.is_along)

    # An arc from side to side leaves the nodes from its end round to its start on its left.
    first, last = arcs.ends[:, is_outer[arcs.ends].all(axis=0)]
    low, high = np.full((2, len(mesh.cells)), -1)
    low[nodes.cell[first]], high[nodes.cell[first]] = np.sort([first, last], axis=0)
    number = np.arange(len(under))
    is_between = (number >= low[nodes.cell]) & (number < high[nodes.cell])
    on_arcs = replace(
        every[np.append(first, last)],
        polygon=2 * nodes.cell[np.append(first, last)] + np.append(first > last, last > first),
        under=np.full(2 * len(first), -1),
        sense=np.repeat([1, -1], len(first)),
    )
    corners = replace(every, polygon=every.polygon + is_between)[is_outer] + on_arcs
    source = np.concatenate([number[is_outer], first, last])
    order = np.lexsort([source, corners.polygon])
    corners, source = corners[order], source[order]

    # A cell in which the curve ends is cut into triangles around that end. So is a polygon with a
    # tiny side, around its centroid, because even the thinnest triangle gives valid pieces.
    outlines = corners.outlines
    areas, centres = outlines.areas_and_centroids(corners.place)
    spans = cross(outlines.chords(corners.place).T, (centres[outlines.owner] - corners.place).T)
    hub, spokes = np.full(len(areas), -1), np.zeros(len(source), int)
    for sense, (outer, inner) in ((1, arcs.ends), (-1, arcs.ends[::-1])):
        for node, end in zip(outer[~is_outer[inner]], inner[~is_outer[inner]]):
            polygon = outlines.owner[source == node]
            hub[polygon], centres[polygon] = nodes.vertex[end], places[end]
            spokes[source == node] = sense
    is_uneven = np.minimum.reduceat(spans, outlines.starts) < 2 * _LEAST_SHARE * areas
    uneven = np.flatnonzero(is_uneven & (hub < 0) & _is_changed(corners)[outlines.starts])
    hub[uneven] = len(vertices.points) + np.arange(len(uneven))
    cells = corners.cell[outlines.starts[uneven]]
    vertices = vertices.extended(from_chart(mesh, cells, centres[uneven]))
    return vertices, _fanned(corners, hub, centres, spokes)


def halve_edges(
    mesh: BaseMesh, curve: Curve, vertices: Vertices, corners: Corners
) -> tuple[Vertices, Corners, Floats]:
    """Halve edges so that each polygon has an even number of sides. Leave out the whole cells.

    The last result, [corner, 2], is how far the curve moves the middle of a triangle's side in the
    chart. It is 0 at all other corners.
    """
    is_shared = np.zeros(len(vertices.points), bool)
    is_shared[vertices.joined[corners.vertex]] = True
    # The cells next to these are enough, unless they run round a hole or a period.
    for cells in np.flatnonzero(is_shared[mesh.topology].any(axis=1)), np.arange(len(mesh.cells)):
        corners = _with_cells(mesh, corners, cells)
        following, topological = corners.outlines.following, vertices.joined[corners.vertex]
        edge = np.unique(edge_keys(topological, topological[following]), return_inverse=True)[1]
        is_rim = (np.bincount(edge)[edge] == 1) & (mesh.across.ravel()[corners.under] >= 0)
        halved = np.flatnonzero(_edges_to_halve(corners, edge, is_rim)[edge])
        if not is_rim[halved].any():
            break
    start, end = corners[halved], corners[following[halved]]

    places, stations = (start.place + end.place) / 2, np.full(len(halved), np.nan)
    is_arc, half = (start.under < 0) & (start.sense != 0), np.array([0.5])
    ends = vertices.stations[[start.vertex[is_arc], end.vertex[is_arc]]]
    bulges, middles = curve.bulges(ends[0], ends[1], half)
    in_chart = np.stack([start.place[is_arc], end.place[is_arc]], axis=1)
    bulges, is_found = chart_bulges(mesh, start.cell[is_arc], in_chart, half, bulges.T)
    TooCoarse.check_cells(start.cell[is_arc][~is_found])
    places[is_arc] += bulges[:, 0]
    stations[is_arc] = middles[0]
    bends = np.zeros((len(edge) + len(halved), 2))
    is_triangle = corners.outlines.counts[corners.outlines.owner[halved[is_arc]]] == 3
    bends[len(edge) + np.flatnonzero(is_arc)] = is_triangle[:, None] * bulges[:, 0]

    keys = edge_keys(start.vertex, end.vertex)
    _, first, new = np.unique(keys, return_index=True, return_inverse=True)
    _, original, copy = np.unique(edge[halved[first]], return_index=True, return_inverse=True)
    count, points = len(vertices.points), from_chart(mesh, start.cell[first], places[first])
    vertices = vertices.extended(points, stations[first], count + original[copy])
    order = np.argsort(np.append(np.arange(len(edge)), halved), kind="stable")
    corners = (corners + replace(start, vertex=count + new, place=places))[order]
    is_changed = _is_changed(corners)
    return vertices, corners[is_changed], bends[order][is_changed]


def _with_cells(mesh: BaseMesh, corners: Corners, cells: Integers) -> Corners:
    """Return the polygons, followed by those of the cells that are not among them yet."""
    cells = np.setdiff1d(cells, corners.cell)
    under = (4 * cells[:, None] + np.arange(4)).ravel()
    cell, vertex = under // 4, mesh.cells.ravel()[under]
    places = to_chart(mesh, cell, UNIT_SQUARE[under % 4], mesh.vertices[vertex])
    polygon = corners.polygon.max() + 1 + cell
    return corners + Corners(polygon, cell, vertex, places, under, np.zeros_like(cell))


def _is_changed(corners: Corners) -> Flags:
    """Return whether the cell of each corner is more than a single quadrilateral."""
    return np.bincount(corners.cell)[corners.cell] > 4


def _fanned(corners: Corners, hub: Integers, centres: Floats, spokes: Integers) -> Corners:
    """Cut the polygons that have a hub, which is a vertex at their centre, into triangles.

    `spokes` is the sense of the line from each corner to its hub.
    """
    owner = corners.outlines.owner
    rims = np.flatnonzero(hub[owner] >= 0)
    following, new = corners.outlines.following[rims], np.full(len(rims), -1)
    polygon = corners.polygon.max() + 1 + np.arange(len(rims))
    first = replace(corners[rims], polygon=polygon)
    second = replace(corners[following], polygon=polygon, under=new, sense=spokes[following])
    third = Corners(polygon, first.cell, hub[owner[rims]], centres[owner[rims]], new, -spokes[rims])
    corners = corners[hub[owner] < 0] + first + second + third
    return corners[np.argsort(corners.polygon, kind="stable")]


def _edges_to_halve(corners: Corners, edge: Integers, is_rim: Flags) -> Flags:
    """Return which edges to halve, given the edge of each side. Avoid the sides `is_rim`."""
    outlines, is_cut = corners.outlines, np.zeros(edge.max() + 1, bool)
    # A triangle, or a quadrilateral that is not convex, is best cut at all its sides.
    true_corners = np.bincount(outlines.owner, ~flat_corners(corners.place, outlines))
    is_triangular = (outlines.counts <= 4) & (true_corners < 4)
    is_cut[edge[is_triangular[outlines.owner] & _is_changed(corners)]] = True
    costs = np.ones(len(is_cut))
    costs[edge[is_rim]] = _PROHIBITIVE_COST
    # The search starts outside, which a periodic mesh may lack. So two sides more lead there from
    # each polygon, at a cost that is never paid.
    exits = np.repeat(np.arange(len(outlines.counts)), 2)
    return even_cuts(
        np.append(outlines.owner, exits),
        np.append(edge, len(is_cut) + np.arange(len(exits))),
        np.pad(is_cut, (0, len(exits))),
        np.pad(costs, (0, len(exits)), constant_values=2 * _PROHIBITIVE_COST),
    )[: len(is_cut)]
