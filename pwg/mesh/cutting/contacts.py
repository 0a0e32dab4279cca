"""Finds the points at which a curve meets the vertices and sides of a mesh, or ends in a cell."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.cutting.charts import mapped
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.cutting.rows import TooCoarse
from pwg.mesh.cutting.vicinity import Vicinity
from pwg.mesh.geometry.curved_sides import UNIT_SQUARE
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides

_SAMPLES = np.linspace(0, 1, 9)[:, None]
"""The parameters at which the distance of each side from the curve is sampled."""
_NECK = 0.1
"""A side is split where its distance from the curve falls to this share of that at its ends."""


@dataclass(frozen=True, eq=False)
class Vertices:
    """The old vertices of a mesh, followed by new ones."""

    points: Floats
    """The coordinates, [vertex, 2]."""
    stations: Floats
    """The station of each vertex; NaN if it is not on the curve."""
    joined: Integers
    """The vertex that stands for each one and for its periodic copies."""

    def extended(
        self, points: Floats, stations: Floats | float = np.nan, joined: Integers | None = None
    ) -> "Vertices":
        """Return the vertices with more of them. By default these have no periodic copies."""
        own = len(self.points) + np.arange(len(points))
        return Vertices(
            np.vstack([self.points, points]),
            np.append(self.stations, np.broadcast_to(stations, len(points))),
            np.append(self.joined, own if joined is None else joined),
        )


@dataclass(frozen=True, eq=False)
class Nodes:
    """The old and new vertices of some cells: cell by cell, anticlockwise, and inner ones last."""

    cell: Integers
    side: Integers
    """The side that each node begins or lies in; 4 for a node inside its cell."""
    parameter: Floats
    """The place on that side."""
    local: Floats
    """The coordinates in the unit square, [node, 2]."""
    vertex: Integers


def find_contacts(vicinity: Vicinity, curve: Curve) -> tuple[Vertices, Nodes]:
    """Return the vertices with those that the curve adds, and the nodes of the cells it meets."""
    mesh, count = vicinity.mesh, len(vicinity.mesh.vertices)
    near = np.unique(mesh.cells[vicinity.cells])
    along = curve.project(mesh.vertices[near].T)[0]
    is_on, stations = np.zeros(count, bool), np.full(count, np.nan)
    is_on[near] = _misses(curve, along, mesh.vertices[near].T) <= vicinity.tolerances[near]
    stations[near] = np.where(is_on[near] & (along >= 0) & (along <= curve.length), along, np.nan)

    found: list[tuple[Integers, Floats, Floats]] = []
    inner = []
    for station in (0.0, curve.length):
        end = vicinity.locate(curve.at(np.array(station))[0])
        is_on[end.vertices], stations[end.vertices] = True, station
        under = 4 * end.edges.cell + end.edges.side
        found.append((under, end.parameters, np.full(len(under), station)))
        inner.append((end.cells, end.local, np.full(len(end.cells), station)))
    found.insert(0, _crossings(vicinity, curve, is_on))

    joined: Integers = np.arange(count) if mesh.joined is None else mesh.joined
    vertices = Vertices(mesh.vertices, stations, joined)
    contacts = map(np.concatenate, zip(*found))
    vertices, sides, parameters, on_sides = _side_nodes(vicinity, vertices, *contacts)
    cells, local, end_stations = map(np.concatenate, zip(*inner))
    inside = len(vertices.points) + np.arange(len(cells))
    vertices = vertices.extended(mapped(mesh, cells, local[:, None])[:, 0], end_stations)

    at_corners = vicinity.cells[np.isfinite(stations[mesh.cells[vicinity.cells]]).any(axis=1)]
    region = np.unique(np.concatenate([at_corners, sides // 4, cells]))
    cell, side = np.divmod(np.append(4 * region[:, None] + np.arange(4), sides), 4)
    parameters = np.append(np.zeros(4 * len(region)), parameters)
    columns: tuple[NDArray[Any], ...] = (
        np.append(cell, cells),
        np.append(side, np.full(len(cells), 4)),
        np.append(parameters, np.zeros(len(cells))),
        np.vstack([_on_unit_square(side, parameters), local]),
        np.concatenate([mesh.cells[region].ravel(), on_sides, inside]),
    )
    order = np.lexsort(columns[2::-1])
    return vertices, Nodes(*(column[order] for column in columns))


def _on_unit_square(side: Integers, parameters: Floats) -> Floats:
    start, end = UNIT_SQUARE[side], UNIT_SQUARE[(side + 1) % 4]
    return start + parameters[:, None] * (end - start)


def _misses(curve: Curve, stations: Floats, points: Floats) -> Floats:
    """Return how far points are from the curve's points at these stations."""
    return np.hypot(*(curve.at(stations)[0] - points))


def _crossings(vicinity: Vicinity, curve: Curve, is_on: Flags) -> tuple[Integers, Floats, Floats]:
    """Return the side, as 4 × cell + side, the parameter and the station of each crossing.

    `is_on` tells which vertices count as on the curve, or on its continuation.
    """
    edges = vicinity.edges(vicinity.cells)

    def offsets(sides: Sides, t: Floats) -> Floats:
        return curve.project(sides.points(t))[1]

    def slopes(sides: Sides, t: Floats) -> Floats:
        return cross(curve.at(curve.project(sides.points(t))[0])[1], sides.tangents(t))

    # Between the samples and the turning points, the distance from the curve is monotonic.
    rates = slopes(edges, _SAMPLES)
    is_turning = (rates[:-1] > 0) != (rates[1:] > 0)
    interval, turning = np.nonzero(is_turning)
    turns = _bisect(slopes, edges[turning], _SAMPLES[interval, 0], _SAMPLES[interval + 1, 0], 24)
    edge = np.append(np.tile(np.arange(len(edges)), len(_SAMPLES)), turning)
    t = np.append(np.repeat(_SAMPLES, len(edges)), turns)
    sides = edges[edge]
    stations, distances = curve.project(sides.points(t[None])[:, 0])
    is_end = (t == 0) | (t == 1)
    is_zero = np.abs(distances) <= vicinity.tolerances_on(sides, t)
    is_zero[is_end] = is_on[np.where(t == 0, sides.vertex(0), sides.vertex(1))[is_end]]
    distances[is_zero] = 0

    # A side that touches the curve, or nearly so, needs a vertex there.
    sampled = distances[: len(_SAMPLES) * len(edges)].reshape(len(_SAMPLES), -1)
    start, end = sampled[0, edge], sampled[-1, edge]
    is_neck = np.sign(start) * distances < _NECK * np.minimum(np.abs(start), np.abs(end))
    is_neck &= (start * end > 0) & (stations > 0) & (stations < curve.length)
    is_neck &= np.arange(len(t)) >= sampled.size
    if is_neck.any():
        raise TooCoarse((4 * sides.cell + sides.side)[is_neck], t[is_neck])

    order = np.lexsort([t, edge])
    order = order[~is_zero[order]]
    changes = (np.diff(edge[order]) == 0) & np.diff(distances[order] > 0)
    before, after = order[:-1][changes], order[1:][changes]
    sides = sides[before]
    t = _bisect(offsets, sides, t[before], t[after], 52)
    points = sides.points(t[None])[:, 0]
    stations = curve.project(points)[0]
    is_met = _misses(curve, stations, points) <= vicinity.tolerances_on(sides, t)
    is_met &= (stations >= 0) & (stations <= curve.length)
    return (4 * sides.cell + sides.side)[is_met], t[is_met], stations[is_met]


def _bisect(
    function: Callable[[Sides, Floats], Floats], sides: Sides, low: Floats, high: Floats, steps: int
) -> Floats:
    """Return a parameter on each side, between `low` and `high`, where a function changes sign."""
    if not len(sides):
        return low
    starts_positive = function(sides, low[None])[0] > 0
    for _ in range(steps):
        middle = (low + high) / 2
        is_before = (function(sides, middle[None])[0] > 0) == starts_positive
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return (low + high) / 2


def _side_nodes(
    vicinity: Vicinity, vertices: Vertices, sides: Integers, t: Floats, stations: Floats
) -> tuple[Vertices, Integers, Floats, Integers]:
    """Add a vertex for each contact with a side, and for its periodic copy. Close ones merge.

    Return the vertices, and the side, parameter and vertex of the nodes on both sides of the edges.
    """
    mesh, across = vicinity.mesh, vicinity.mesh.across.ravel()
    is_second = (across[sides] >= 0) & (across[sides] < sides)
    sides, t = np.where(is_second, across[sides], sides), np.where(is_second, 1 - t, t)
    order = np.lexsort([t, sides])
    edges = Sides(mesh, *np.divmod(sides[order], 4))
    is_apart = np.diff(t[order], prepend=0) * edges.length > vicinity.tolerances_on(edges, t[order])
    is_first = is_apart | (np.diff(sides[order], prepend=-1) != 0)
    node = np.empty(len(order), int)
    node[order] = np.cumsum(is_first) - 1
    sides, t = sides[order[is_first]], t[order[is_first]]

    own = len(vertices.points) + np.arange(len(sides))
    is_inner, is_seam = across[sides] >= 0, mesh.is_seam.ravel()[sides]
    facing = own.copy()
    facing[is_seam] = len(vertices.points) + len(sides) + np.arange(is_seam.sum())
    places = np.append(t, 1 - t[is_seam])[None]
    points = Sides(mesh, *np.divmod(np.append(sides, across[sides[is_seam]]), 4)).points(places)
    vertices = vertices.extended(points[:, 0].T, joined=np.append(own, own[is_seam]))
    # The ends of the curve come last, so theirs are the stations that stay.
    vertices.stations[np.where(is_second, facing[node], own[node])] = stations
    return (
        vertices,
        np.append(sides, across[sides[is_inner]]),
        np.append(t, 1 - t[is_inner]),
        np.append(own, facing[is_inner]),
    )
