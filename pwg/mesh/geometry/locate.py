"""Finds the base cells that contain given points, and the points' reference coordinates."""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import CellMaps, cross, in_basis
from pwg.mesh.geometry.sides import Sides

_BRANCHES = 4
"""The number of children of each node in the tree of bounding boxes."""
_BATCH_SIZE = 8192
"""The number of points searched at a time, which limits the memory used."""
_MAX_NEWTON_STEPS = 30
"""The most Newton steps for inverting a cell's map."""
_SHEARED_SINE = 0.1
"""A cell is sheared where the angle between its tangents has a smaller sine. Empirical."""
_ROUND_OFF = 8 * np.finfo(float).eps
"""A bound on the relative rounding error of a mapped point."""


def locate(mesh: BaseMesh, points: Floats) -> tuple[Integers, Integers, Floats]:
    """Return every pair of a point and a base cell that touches it, sorted by point.

    `points` has the shape [2, point]. The results are the point [pair], the cell [pair] and the
    reference coordinates [2, pair]. A point outside the mesh is in no pair, unless it misses the
    boundary by no more than the mesh misses the true wall; it is then moved onto the boundary.
    """
    return Locator(mesh)(points)


class Locator:
    """The search of `locate`, prepared once for many calls on one mesh."""

    def __init__(self, mesh: BaseMesh) -> None:
        self._mesh, self._tolerance = mesh, _wall_tolerance(mesh)
        self._tree = _bounding_boxes(mesh, self._tolerance.max(axis=1))

    def __call__(self, points: Floats) -> tuple[Integers, Integers, Floats]:
        points = np.asarray(points, float)
        found = []
        for first in range(0, max(points.shape[1], 1), _BATCH_SIZE):
            batch = points[:, first : first + _BATCH_SIZE]
            point, cell = _candidates(self._tree, batch)
            maps = self._mesh.maps[cell]
            roundoff_level = _ROUND_OFF * np.abs(maps.coefficients).sum(axis=(0, 1)).max(axis=0)
            reference, residual = invert(maps, batch[:, point], roundoff_level)
            touches = np.all(np.abs(residual) <= roundoff_level, axis=0)
            is_within_tolerance = np.hypot(*residual) <= self._tolerance[cell].T
            is_near_wall = np.any(_on_sides(reference) & is_within_tolerance, axis=0)
            is_inside = np.bincount(point[touches], minlength=batch.shape[1]) > 0
            hit = touches | (is_near_wall & ~is_inside[point])
            found.append((point[hit] + first, cell[hit], reference[:, hit]))
        point, cell, reference = (
            np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)
        )
        return point, cell, reference


def _wall_tolerance(mesh: BaseMesh) -> Floats:
    """Return how far the true wall may lie from each side, [cell, 4]; 0 for inner sides."""
    sides = Sides.flagged(mesh, mesh.is_outer)
    chord, midnode_offset = sides.length, np.hypot(*sides.midnode_offset)
    # A side that departs from a parabola follows its true curve.
    parabola = sides.start + sides.chord / 4 + 0.75 * sides.midnode_offset
    departure = np.hypot(*(sides.points(np.array([[0.25]]))[:, 0] - parabola))
    is_approximate = departure <= 1e-9 * midnode_offset + _ROUND_OFF * np.abs(parabola).max(axis=0)
    tolerance = np.zeros(mesh.cells.shape)
    # If the wall's curvature changes over a distance like its radius, a parabola misses the wall
    # by about offset² / (2 chord). This allows four times as much.
    tolerance[mesh.is_outer] = is_approximate * 2 * midnode_offset**2 / chord + 1e-10 * chord
    return tolerance


def _bounding_boxes(mesh: BaseMesh, margin: Floats) -> list[Floats]:
    """Return a tree of bounding boxes around runs of consecutive cells, with its root level first.

    Each level has the shape [4, node, branch], and holds the least x, y, -x and -y of each box. The
    box of each cell is widened by its `margin`.
    """
    corners = mesh.vertices.T[:, mesh.cells.T]
    margin = margin + 2 * _ROUND_OFF * np.abs(corners).max(axis=(0, 1))
    if mesh.midnode_offsets.any():
        margin = margin + np.abs(mesh.midnode_offsets).sum(axis=1).T
    if mesh.fine_offsets is not None:
        margin = margin + 2 * np.abs(mesh.fine_offsets).max(axis=(1, 2)).T
    boxes = np.concatenate([corners.min(axis=1) - margin, -corners.max(axis=1) - margin])
    tree: list[Floats] = []
    while not tree or boxes.shape[1] > 1:
        empty = np.full((4, -boxes.shape[1] % _BRANCHES), np.inf)
        tree.insert(0, np.hstack([boxes, empty]).reshape(4, -1, _BRANCHES))
        boxes = tree[0].min(axis=2)
    return tree


def _candidates(tree: list[Floats], points: Floats) -> tuple[Integers, Integers]:
    """Return the pairs of a point and a cell whose bounding box contains it."""
    point = np.flatnonzero(np.isfinite(points).all(axis=0))
    node = np.zeros_like(point)
    signed = np.concatenate([points, -points])
    for boxes in tree:
        holds = np.all(boxes.take(node, axis=1) <= signed.take(point, axis=1)[..., None], axis=0)
        pair, branch = np.nonzero(holds)
        point, node = point[pair], node[pair] * _BRANCHES + branch
    return point, node


def invert(maps: CellMaps, targets: Floats, roundoff_level: Floats) -> tuple[Floats, Floats]:
    """Invert each cell's map at its target point, by Newton's method confined to the cell.

    Return the reference coordinates and the residual, mapped point - target, each [2, cell].
    `roundoff_level` is the uncertainty of each target. A point that near a side is put on the side.
    """
    terms = maps.coefficients.copy()
    terms[0, 0] -= targets
    reference = np.zeros_like(targets)
    active = np.arange(len(maps))
    active_maps = CellMaps(terms)
    for _ in range(_MAX_NEWTON_STEPS):
        old = reference[:, active]
        residual = active_maps.points(old[:, None])[:, 0]
        first, second = (tangent[:, 0] for tangent in active_maps.tangents(old[:, None]))
        area = cross(first, second)
        new = _confined_step(old, residual, np.array([first, second]))
        # Round-off in the point moves each coordinate this far, which is large across a thin cell.
        uncertainty = np.abs([second, first]).sum(axis=1) * roundoff_level[active] / (4 * area)
        reference[:, active] = np.where(1 - np.abs(new) <= uncertainty, np.sign(new), new)
        is_moving = np.any(np.abs(reference[:, active] - old) > uncertainty, axis=0)
        if not is_moving.any():
            break
        active, active_maps = active[is_moving], active_maps[is_moving]
    return reference, CellMaps(terms).points(reference[:, None])[:, 0]


def _confined_step(old: Floats, residual: Floats, tangents: Floats) -> Floats:
    """Return the reference points after a Newton step, [2, cell], kept within the square.

    `tangents` are [coordinate, 2, cell]. In a thin, sheared cell the two coordinates' steps are
    large and nearly cancel. So if one is cut short, the other is found anew, by least squares.
    """
    wanted = old - in_basis(residual, *tangents)
    lengths = np.hypot(*tangents.swapaxes(0, 1))
    if (is_sheared := np.abs(cross(*tangents)) < _SHEARED_SINE * lengths.prod(axis=0)).any():
        # With almost parallel tangents, a step across the cell is sound only after that along it.
        longer = np.where(lengths[0] > lengths[1], *tangents)
        slopes = (tangents * longer).sum(axis=1)
        along = slopes * (longer * residual).sum(axis=0) / (slopes**2).sum(axis=0)
        wanted = np.where(is_sheared & (np.abs(along).max(axis=0) > 1e-3), old - along, wanted)
    new, excess = wanted.clip(-1, 1), np.abs(wanted) - 1
    cell = np.flatnonzero(excess.max(axis=0) > 0)
    squares = lengths[:, cell] ** 2
    # If both leave the square, the coordinate along the cell's length is the one to be found anew.
    is_both = excess[:, cell].min(axis=0) > 0
    free = np.where(is_both, squares.argmax(axis=0), excess[:, cell].argmin(axis=0))
    held = 1 - free
    left = residual[:, cell].T + tangents[held, :, cell] * (new - old)[held, cell, None]
    steps = (tangents[free, :, cell] * left).sum(axis=1) / squares[free, np.arange(len(cell))]
    new[free, cell] = (old[free, cell] - steps).clip(-1, 1)
    return new


def _on_sides(reference: Floats) -> Flags:
    """Return whether each reference point lies on each side of the square, [side, point]."""
    xi, eta = reference
    return np.array([eta == -1, xi == 1, eta == 1, xi == -1])
