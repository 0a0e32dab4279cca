"""Interpolates values at points: bilinearly on a grid, and linearly between scattered points."""

from abc import abstractmethod
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import gauss
from pwg.errors import InputError
from pwg.flows.fitting.interpolant import CORRECTION, VALUES, Interpolant
from pwg.flows.fitting.recovery import (
    Adjacency,
    adjacency,
    are_stray,
    fit_quadratics,
    noise_model,
    smoothed,
)
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross, in_basis
from pwg.mesh.geometry.sides import position

_GRID_MARGIN = 1.15
"""Data on a grid are extended beyond its edge by up to this many spacings."""
_GAP_LIMITS = {"grid": (1.6, 0.8), "mesh": (2.5, 1.5), "random": (4.0, 4.0)}
"""How far a point may be from the nearest valid datum, inside and outside their convex hull.

The unit is the longest edge of a triangle there. Random points leave wider gaps. Empirical.
"""
_MIN_RANDOM_VARIATION = 0.35
"""Points are random if their distances to their nearest neighbours vary more than this. Empirical.

That is the coefficient of variation among neighbours, which is 0.52 for independent points.
"""
_MAX_LOST_POINTS, _LOST_POINTS_LIMIT = 8, 3.5
"""So many masked points together are lost vectors, not a body, and are bridged up to this far."""
_LONG_EDGE = 3
"""A triangle with an edge this many times the usual length spans a gap in the data. Empirical."""


def point_interpolant(path: Path, points: Floats, values: Floats, is_vector: bool) -> Interpolant:
    """Return the interpolant of values [point, component], which are NaN where masked.

    `points` is [point, 2]. Beyond the last point a vector goes on linearly. A scalar stays
    constant, which keeps it within its range, and keeps the total of values at cell centres.
    """
    _, first, same = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
    tolerance = 1e-6 * np.abs(np.nan_to_num(values)).max(initial=0)
    if (differs := (np.abs(values - values[first][same]) > tolerance).any(axis=1)).any():
        raise InputError(
            f"{path}: it has several values at {position(points[differs].T)}. Save a single frame"
        )
    # The points are now sorted by x and then by y, which is the order of a grid's nodes.
    points, values = points[first], values[first]
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in points.T)
    is_grid = min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 4 * len(points)
    if is_grid:
        # The points that a grid leaves out are masked ones.
        whole = np.full((len(xs), len(ys), values.shape[1]), np.nan)
        whole[column, row] = values
        points = np.reshape(np.meshgrid(xs, ys, indexing="ij"), (2, -1)).T
        values = whole.reshape(len(points), -1)
    if is_grid and np.isfinite(values).all():
        return GridInterpolant([xs, ys], points.T, values.T, is_vector)
    return ScatteredInterpolant(path, points.T, values.T, is_vector, len(ys) if is_grid else None)


class _NodalInterpolant(Interpolant):
    """An interpolant whose value at a point is a weighted mean of the values at a few nodes."""

    def __init__(
        self, nodes: Floats, values: Floats, neighbours: Adjacency, extrapolates: bool
    ) -> None:
        self.count, self.extent = nodes.shape[1], float(np.ptp(nodes, axis=1).max())
        self.value_range = np.array([values.min(axis=1), values.max(axis=1)])
        self._extrapolates = extrapolates
        self._quadratics, residuals = fit_quadratics(nodes, values, neighbours)
        self._entries = np.array([values, 0 * values, *noise_model(values, residuals, neighbours)])
        self._strays = nodes[:, are_stray(values, neighbours) if len(values) == 2 else slice(0)]

    def stray_vectors(self) -> Floats:
        return self._strays

    @abstractmethod
    def _stencil(self, points: Floats) -> tuple[Integers, Floats, Flags]:
        """Return nodes and their weights, each [node, point], and flag the points beyond the data.

        The weights are NaN at points that are too far from any datum.
        """

    def sample(self, points: Floats) -> Floats:
        nodes, weights, is_beyond = self._stencil(points)
        quadratics = self._quadratics
        samples: Floats = np.zeros((*self._entries.shape[:2], points.shape[1]))
        for node, weight in zip(nodes, weights):
            samples += weight * self._entries.take(node, axis=2)
            samples[CORRECTION] += weight * quadratics.at(node, points)
        if self._extrapolates and is_beyond.any():
            nodes, weights = nodes[:, is_beyond], weights[:, is_beyond]
            nearest = (weights * quadratics.centres[:, nodes]).sum(axis=1)
            slopes = (weights * quadratics.terms[1:3][..., nodes]).sum(axis=2)
            offsets = points[:, is_beyond] - nearest
            samples[VALUES][:, is_beyond] += (slopes * offsets[:, None]).sum(axis=0)
        samples[CORRECTION] -= samples[VALUES]
        return samples


class GridInterpolant(_NodalInterpolant):
    """The bilinear interpolant of values at all the nodes of a rectangular grid."""

    grid_lines: list[Floats]

    def __init__(
        self, lines: list[Floats], nodes: Floats, values: Floats, extrapolates: bool
    ) -> None:
        self.grid_lines = lines
        number = np.arange(nodes.shape[1]).reshape(len(lines[0]), -1)
        corners = np.array([number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]])
        neighbours = adjacency(number.size, corners[[0, 0, 0, 0]], corners)
        super().__init__(nodes, values, neighbours, extrapolates)

    def _stencil(self, points: Floats) -> tuple[Integers, Floats, Flags]:
        (column, s), (row, t) = map(_interval, self.grid_lines, points)
        excess = np.maximum(np.abs(s - 0.5), np.abs(t - 0.5)) - 0.5
        s, t = np.where(excess > _GRID_MARGIN, np.nan, s.clip(0, 1)), t.clip(0, 1)
        rows = len(self.grid_lines[1])
        nodes = column * rows + row + np.array([[0], [rows], [1], [rows + 1]])
        return nodes, np.array([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t]), excess > 0

    def spacings_along(self, points: Floats, vectors: Floats) -> Floats:
        steps = [np.diff(each)[_interval(each, at)[0]] for each, at in zip(self.grid_lines, points)]
        return np.hypot(*(vectors / steps).swapaxes(0, 1))

    def total(self, mesh: BaseMesh) -> Floats | None:
        low, high = mesh.vertices.min(axis=0), mesh.vertices.max(axis=0)
        areas = 4 * cross(*mesh.maps.tangents(np.zeros((2, 1))))
        if not mesh.maps.is_affine or abs(areas.sum() / np.prod(high - low) - 1) > 1e-12:
            return None
        # The mesh fills a rectangle, so the integral of each node's hat function is a product.
        integrals, rule = [], gauss(2)
        for axis, lines in enumerate(self.grid_lines):
            ends = np.unique(np.clip([low[axis], *lines, high[axis]], low[axis], high[axis]))
            at = (ends[:-1] + np.outer(rule.points + 1, np.diff(ends)) / 2).ravel()
            weights = np.outer(rule.weights, np.diff(ends)).ravel() / 2
            if mesh.axisymmetry and mesh.axisymmetry.radial == axis:
                weights = weights * mesh.axisymmetry.slope * at
            interval, fraction = _interval(lines, at)
            upper = weights * fraction.clip(0, 1)
            nodes = np.append(interval, interval + 1)
            integrals.append(np.bincount(nodes, np.append(weights - upper, upper), len(lines)))
        return self._entries[VALUES] @ np.outer(*integrals).ravel()


def _interval(lines: Floats, at: Floats) -> tuple[Integers, Floats]:
    """Return the interval of `lines` nearest to each coordinate, and the fraction of it passed."""
    interval = (np.searchsorted(lines, at) - 1).clip(0, len(lines) - 2)
    return interval, (at - lines[interval]) / np.diff(lines)[interval]


class ScatteredInterpolant(_NodalInterpolant):
    """The linear interpolant on a Delaunay triangulation. It bridges only small gaps."""

    def __init__(
        self, path: Path, points: Floats, values: Floats, extrapolates: bool, rows: int | None
    ) -> None:
        """`rows` is the number of points along y, if they make a grid that has masked points."""
        from scipy.spatial import KDTree, QhullError

        self._is_valid: Flags = np.asarray(np.isfinite(values).all(axis=0))
        nodes, values = points[:, self._is_valid], values[:, self._is_valid]
        self._origin, self._valid = points.mean(axis=1, keepdims=True), KDTree(nodes.T)
        self._all = self._valid if self._is_valid.all() else KDTree(points.T)
        self._is_lost, self._gaps = np.zeros_like(self._is_valid), points[:, :0]
        if is_grid := rows is not None:
            sizes = _sizes_of_groups(~self._is_valid.reshape(-1, rows or 1)).ravel()
            self._is_lost = (sizes > 0) & (sizes <= _MAX_LOST_POINTS)
            self._gaps = points[:, sizes > _MAX_LOST_POINTS]
        try:
            self._triangles = self._triangulate(nodes)
        except (QhullError, ValueError):
            message = f"{path}: its {nodes.shape[1]} valid points do not span an area"
            raise InputError(message) from None
        corners, count = self._triangles.simplices.T, nodes.shape[1]
        longest = np.hypot(*(nodes[:, corners] - nodes[:, np.roll(corners, 1, axis=0)])).max(axis=0)
        triangle = np.broadcast_to(np.arange(len(longest)), corners.shape)
        self._spacing = np.full(count, longest.max())
        np.minimum.at(self._spacing, corners, np.broadcast_to(longest, corners.shape))
        if not is_grid:
            self._spacing = smoothed(self._spacing, adjacency(count, triangle, corners))
        is_short = longest <= _LONG_EDGE * self._spacing[corners].max(axis=0)
        neighbours = adjacency(count, triangle[:, is_short], corners[:, is_short])
        nearest = self._valid.query(nodes.T, [2])[0][:, 0]
        is_random = np.std(nearest / smoothed(nearest, neighbours)) > _MIN_RANDOM_VARIATION
        self._gap_limits = _GAP_LIMITS["grid" if is_grid else "random" if is_random else "mesh"]
        self._metric = _metric(nodes, neighbours, self._spacing)
        super().__init__(nodes, values, neighbours, extrapolates)

    def _triangulate(self, nodes: Floats) -> Any:
        from scipy.spatial import Delaunay

        return Delaunay((nodes - self._origin).T)

    def _stencil(self, points: Floats) -> tuple[Integers, Floats, Flags]:
        # Points are drawn slightly inwards, since rounding may put a wall just outside the data.
        triangle = self._triangles.find_simplex((points - self._origin).T * (1 - 1e-6))
        distance, nearest = self._valid.query(points.T)
        is_beyond = triangle < 0
        nodes = self._triangles.simplices[triangle].T
        first, second, third = self._quadratics.centres[:, nodes].swapaxes(0, 1)
        with np.errstate(all="ignore"):
            s, t = in_basis(points - first, second - first, third - first)
        weights = np.array([1 - s - t, s, t])
        # In a sliver along the data's edge, the inward step may have been too long.
        is_beyond |= ~(weights.min(axis=0) > -0.01)
        weights[:, is_beyond], nodes[:, is_beyond] = 1 / 3, nearest[is_beyond]
        limit = np.take(self._gap_limits, is_beyond) * self._spacing[nearest]
        far = np.flatnonzero(distance > limit)
        to_listed, listed = self._all.query(points[:, far].T)
        spacing = self._spacing[nearest[far]]
        is_bridged = self._is_lost[listed] & (to_listed <= self._gap_limits[1] * spacing)
        weights[:, far[~(is_bridged & (distance[far] <= _LOST_POINTS_LIMIT * spacing))]] = np.nan
        return nodes, weights, is_beyond

    def spacings_along(self, points: Floats, vectors: Floats) -> Floats:
        metric = self._metric[self._valid.query(points.T)[1]]
        return np.sqrt(np.einsum("vdp,pde,vep->vp", vectors, metric, vectors).clip(0))

    def is_masked(self, points: Floats) -> Flags:
        return ~self._is_valid[self._all.query(points.T)[1]]

    def large_gaps(self) -> tuple[Floats, float]:
        return self._gaps, float(np.median(self._spacing))

    def with_walls_at(self, points: Floats) -> Interpolant:
        if not points.size:
            return self
        extended, nearest = copy(self), self._valid.query(points.T)[1]
        extended._entries = np.pad(self._entries, [(0, 0), (0, 0), (0, points.shape[1])])
        at_rest = extended._entries[VALUES, :, self.count :]
        extended._quadratics = self._quadratics + self._quadratics.moved(nearest, points, at_rest)
        extended._triangles = self._triangulate(extended._quadratics.centres)
        return extended


def _sizes_of_groups(flags: Flags) -> Integers:
    """Return the size of the connected group that each flagged node of a grid is in, or else 0."""
    from scipy.ndimage import label

    groups = label(flags)[0]
    return np.asarray(np.bincount(groups.ravel())[groups] * flags)


def _metric(nodes: Floats, neighbours: Adjacency, spacing: Floats) -> Floats:
    """Return the matrices M, [node, 2, 2], for which a vector v spans √(v·M v) spacings."""
    counts = np.diff(neighbours.indptr)
    offsets = nodes[:, neighbours.indices] - np.repeat(nodes, counts, axis=1)
    products = np.add.reduceat(offsets[:, None] * offsets, neighbours.indptr[:-1], axis=2)
    # On a square grid the mean square offset along each axis is 2/3 of the spacing squared.
    squares = 1.5 * smoothed(products / np.maximum(counts - 1, 1), neighbours)
    return np.linalg.inv((squares + 1e-10 * np.eye(2)[..., None] * spacing**2).T)
