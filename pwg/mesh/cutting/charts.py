"""The coordinates in which cells are cut.

The chart of a curved cell is its unit square. That of a straight cell is the plane itself, so that
its pieces are straight too. In both, the cell is a convex polygon, however thin it is.
Points here have the shape [cell, point, 2], and cells may be repeated.
"""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import in_basis

_NEWTON_STEPS = 20
"""The most steps that are taken to invert the map of a cell."""


def are_curved(mesh: BaseMesh, cells: Integers) -> Flags:
    """Return whether each of the cells is curved."""
    is_curved = mesh.midnode_offsets[cells].any(axis=(1, 2))
    if mesh.fine_offsets is not None:
        is_curved |= mesh.fine_offsets[cells].any(axis=(1, 2, 3))
    return np.asarray(is_curved)


def sizes(mesh: BaseMesh, cells: Integers) -> Floats:
    """Return the length of the longest chord of a side of each of the cells."""
    corners = mesh.vertices[mesh.cells[cells]]
    return np.hypot(*(np.roll(corners, -1, axis=1) - corners).T).max(axis=0)


def origins(mesh: BaseMesh, cells: Integers) -> Floats:
    """Return the first corner of each of the cells, [cell, 1, 2]."""
    return mesh.vertices[mesh.cells[cells, :1]]


def mapped(mesh: BaseMesh, cells: Integers, local: Floats, *, relative: bool = False) -> Floats:
    """Return the points at local coordinates in the unit square.

    If `relative`, they are measured from `origins`, and so have smaller rounding errors.
    """
    corners = mesh.vertices[mesh.cells[cells]]
    if relative:
        corners = corners - corners[:, :1]
    s, t = local[..., :1], local[..., 1:]
    bottom = _between(corners[:, None, 0], corners[:, None, 1], s)
    top = _between(corners[:, None, 3], corners[:, None, 2], s)
    return _between(bottom, top, t) + mesh.displacement(cells, local)


def inverted(
    mesh: BaseMesh, cells: Integers, targets: Floats, guesses: Floats
) -> tuple[Floats, Flags]:
    """Return the local coordinates of points that are measured from `origins`.

    The second result, [cell, point], tells which were found. Those far outside their cell are not.
    """
    if not len(cells):
        return guesses, np.zeros(guesses.shape[:2], bool)
    maps, local, size = mesh.bare(cells).maps, guesses, sizes(mesh, cells)[:, None]
    for _ in range(_NEWTON_STEPS):
        misses = targets - mapped(mesh, cells, local, relative=True)
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.nan_to_num(in_basis(misses.T, *maps.tangents(2 * local.T - 1)).T / 2)
        previous, local = local, (local + steps).clip(-0.25, 1.25)
        is_found = np.abs(misses).max(axis=2) <= 1e-14 * size
        if (is_found | (local == previous).all(axis=2)).all():
            break
    return local, is_found


def to_chart(mesh: BaseMesh, cells: Integers, local: Floats, points: Floats) -> Floats:
    """Return the chart coordinates of points whose local and plane coordinates are known."""
    return np.where(are_curved(mesh, cells)[:, None], local, points)


def from_chart(mesh: BaseMesh, cells: Integers, places: Floats) -> Floats:
    """Return the points, [cell, 2], that have the chart coordinates `places`, [cell, 2]."""
    points, is_curved = places.copy(), are_curved(mesh, cells)
    points[is_curved] = mapped(mesh, cells[is_curved], places[is_curved, None])[:, 0]
    return points


def chart_bulges(
    mesh: BaseMesh, cells: Integers, ends: Floats, fractions: Floats, bulges: Floats
) -> tuple[Floats, Flags]:
    """Return how arcs depart from straight lines in their charts, and which of them were found.

    `ends`, [cell, 2, 2], are in the chart. `bulges` lead to the arcs from `fractions`, [point], of
    their chords in the plane.
    """
    is_found, is_curved = np.ones(len(cells), bool), are_curved(mesh, cells)
    weights = np.array([1 - fractions, fractions]).T
    cells, ends, bulges = cells[is_curved], ends[is_curved], bulges.copy()
    targets = weights @ mapped(mesh, cells, ends, relative=True) + bulges[is_curved]
    local, found = inverted(mesh, cells, targets, weights @ ends)
    bulges[is_curved], is_found[is_curved] = local - weights @ ends, found.all(axis=1)
    return bulges, is_found


def _between(first: Floats, last: Floats, fraction: Floats) -> Floats:
    """Interpolate linearly, and exactly at both ends and between equal values."""
    rise = last - first
    return np.where(fraction < 0.5, first + fraction * rise, last - (1 - fraction) * rise)
