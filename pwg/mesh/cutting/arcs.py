"""Joins the contacts of a curve with each cell into arcs, through the cell or along a side."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.cutting.charts import inverted, origins
from pwg.mesh.cutting.contacts import Nodes, Vertices
from pwg.mesh.cutting.curves import Curve
from pwg.mesh.cutting.rows import TooCoarse
from pwg.mesh.cutting.vicinity import Vicinity
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides

_MOST_SLOPE = 0.25
"""The largest angle, in radians, between an arc and its chord. One side holds that to 1e-10."""


@dataclass(frozen=True, eq=False)
class Arcs:
    """The parts of a curve that lie in a mesh. At most one leads through each cell."""

    ends: Integers
    """The nodes at which the arcs through cells begin and end, [2, arc]."""
    is_along: Flags
    """Whether the curve runs from each node along its side, with the cell on its left."""
    count: int
    """The number of arcs of both kinds, with those that have their cell on the right."""


def find_arcs(vicinity: Vicinity, curve: Curve, vertices: Vertices, nodes: Nodes) -> Arcs:
    """Return the arcs, or raise `TooCoarse` if some cell is not simply cut in two or ended in."""
    mesh, stations = vicinity.mesh, vertices.stations[nodes.vertex]
    order = np.flatnonzero(np.isfinite(stations))
    order = order[np.lexsort([stations[order], nodes.cell[order]])]
    ends = np.array([order[:-1], order[1:]])[:, np.diff(nodes.cell[order]) == 0]
    cells = nodes.cell[ends[0]]

    side, t = _common_sides(nodes, ends)
    sides = Sides(mesh, cells, side % 4)
    between = t[0] + np.array([[0.25], [0.5], [0.75]]) * (t[1] - t[0])
    along, offsets = curve.project(sides.points(between))
    # An end may be twice the tolerance from the vertex that stands for it.
    is_along = (np.abs(offsets) <= 2 * vicinity.tolerances_on(sides, between)).all(axis=0)
    slack = 4 * vicinity.tolerances_on(sides, between[1])
    is_along &= (along[1] >= stations[ends[0]] - slack) & (along[1] <= stations[ends[1]] + slack)
    is_along &= side >= 0

    bulges = curve.bulges(stations[ends[0]], stations[ends[1]], np.array([0.5]))[0].T
    middles = (vertices.points[nodes.vertex[ends]] - origins(mesh, cells)[:, 0]).mean(axis=0)
    guesses = nodes.local[ends].mean(axis=0)[:, None]
    local, is_found = inverted(mesh, cells, middles[:, None] + bulges, guesses)
    is_inside = ~is_along & (is_found & ((local > 0) & (local < 1)).all(axis=2))[:, 0]

    if (is_lens := is_inside & (side >= 0)).any():
        raise TooCoarse((4 * cells + side)[is_lens], t.mean(axis=0)[is_lens])
    if (is_enclosed := is_inside & (nodes.side[ends] == 4).all(axis=0)).any():
        first, last = nodes.local[ends[:, is_enclosed][:, 0]]
        axis = np.abs(last - first).argmax()
        raise TooCoarse(4 * cells[is_enclosed] + axis, (first + last)[[axis]] / 2)
    crossed = cells[is_inside]
    inner = np.setdiff1d(np.flatnonzero(nodes.side == 4), ends[:, is_inside])
    unfit = [
        crossed[1:][np.diff(crossed) == 0],
        crossed[_is_bent(curve, *stations[ends[:, is_inside]])],
        nodes.cell[inner],
        _missed_cells(vicinity, curve, *stations[ends[:, is_inside | is_along]]),
    ]
    TooCoarse.check_cells(np.concatenate(unfit))

    # The nodes from the start of such an arc up to its end all lie along it.
    is_left = is_along & (t[1] > t[0])
    first, last = ends[:, is_left]
    beyond = np.where(last > first, last, np.searchsorted(nodes.cell, cells[is_left], "right"))
    count = len(stations) + 1
    depth = np.cumsum(np.bincount(first, minlength=count) - np.bincount(beyond, minlength=count))
    return Arcs(
        ends[:, is_inside], (depth[:-1] > 0) & (nodes.side < 4), len(crossed) + is_along.sum()
    )


def _common_sides(nodes: Nodes, ends: Integers) -> tuple[Integers, Floats]:
    """Return the side that holds both nodes of each pair, or -1, and their parameters on it."""
    side, t = nodes.side[ends], nodes.parameter[ends]
    # A corner is also the end of the side before it.
    is_end = (t == 0) & (side == (side[::-1] + 1) % 4) & (side[::-1] < 4)
    side, t = np.where(is_end, side[::-1], side), np.where(is_end, 1, t)
    return np.where((side[0] == side[1]) & (side[0] < 4), side[0], -1), t


def _is_bent(curve: Curve, first: Floats, last: Floats) -> Flags:
    """Return whether the curve turns too much between the stations to be a single side."""
    tangents = curve.at(first + np.linspace(0, 1, 17)[:, None] * (last - first))[1]
    mean = tangents.mean(axis=1, keepdims=True)
    angles = np.arctan2(cross(mean, tangents), (mean * tangents).sum(axis=0))
    return np.abs(angles).max(axis=0) > _MOST_SLOPE


def _missed_cells(vicinity: Vicinity, curve: Curve, first: Floats, last: Floats) -> Integers:
    """Return cells in which the curve runs, though no arc between these stations covers it."""
    mesh, order = vicinity.mesh, np.argsort(first)
    reached = np.maximum.accumulate(np.append(0, last[order]))
    resumed = np.append(first[order], curve.length)
    missed = [np.zeros(0, int)]
    for point in curve.at(((reached + resumed) / 2)[resumed > reached])[0].T:
        found = vicinity.locate(point)
        is_at = np.isin(mesh.cells[vicinity.cells], found.vertices)
        is_open = (mesh.across[vicinity.cells] < 0) | mesh.is_seam[vicinity.cells]
        if not (is_open & (is_at | np.roll(is_at, -1, axis=1))).any():
            missed.append(vicinity.cells[is_at.any(axis=1)])
        edges = found.edges.cell, found.edges.side
        missed += [found.cells, edges[0][(mesh.across[edges] >= 0) & ~mesh.is_seam[edges]]]
    return np.concatenate(missed)
