"""Data as a file has them, sampled anywhere: on their own cells, or between scattered points."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.errors import InputError
from pwg.flows.fitting.bernstein import CellField, nodes_of, through_nodes
from pwg.flows.section import Section
from pwg.mesh.build.polygons import corner_count
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import invert, locate
from pwg.mesh.geometry.maps import in_basis
from pwg.mesh.geometry.sides import position

_QUAD = np.array([[-1, 1, 1, -1, 0, 1, 0, -1, 0], [-1, -1, 1, 1, -1, 0, 1, 0, 0]], float)
_TRIANGLE = np.array([[-1, 2, -1, 0.5, 0.5, -1], [-1, -1, 2, -1, 0.5, 0.5]]) / 3
_BATCH = 200_000
_POWERS = np.array([[0, 1, 0, 1, 2, 0, 2, 1, 2], [0, 0, 1, 1, 0, 2, 1, 2, 2]])


class Source(ABC):
    count: int
    """How many values the file has."""
    has_jumps = False

    @abstractmethod
    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        """Values [component, point], NaN where there are none; and the data's spacing there."""

    def sample_cells(self, mesh: BaseMesh, reference: Floats) -> Floats:
        """[component, point, cell], at the same reference points [2, point] of every cell."""
        step, parts = max(_BATCH // reference.shape[1], 1), []
        for first in range(0, len(mesh.cells), step):
            points = mesh.maps[first : first + step].points(reference).swapaxes(1, 2)
            parts.append(self.sample(points.reshape(2, -1))[0].reshape(-1, *points.shape[1:]))
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    def is_masked(self, points: Floats) -> Flags:
        return np.zeros(points.shape[1], bool)

    def at_rest_on(self, points: Floats) -> "Source":
        """With a velocity of 0 at these points, if it has no cells to say where its walls are."""
        return self


class CellSource(Source):
    def __init__(self, field: CellField) -> None:
        self.field, self.has_jumps = field, field.is_stream_function
        self._degree = field.coefficients.shape[1] - 1 - field.is_stream_function
        self.count = len(field.mesh.cells) * (field.coefficients.shape[1] - 1) ** 2

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        mesh = self.field.mesh
        cells, reference = np.full(points.shape[1], -1), np.zeros_like(points)
        point, cells_found, found = locate(mesh, points)
        cells[point], reference[:, point] = cells_found, found
        is_out = np.zeros(len(cells), bool)
        if len(missed := np.flatnonzero(cells < 0)):
            # Two meshes of one curved wall differ a little, so the nearest cell may serve.
            near = self._rim[1][
                self._rim[0].query(points[:, missed].T, [1, 2, 3, 4][: len(self._rim[1])])[1]
            ]
            maps = mesh.maps[near.ravel()]
            within, miss = invert(
                maps, np.repeat(points[:, missed], near.shape[1], axis=1), 1e-14 * maps.widths()
            )
            best = np.hypot(*miss).reshape(near.shape).argmin(axis=1) + near.shape[1] * np.arange(
                len(near)
            )
            cells[missed], reference[:, missed] = near.ravel()[best], within[:, best]
            longest = np.hypot(*maps.coefficients[[1, 0], [0, 1]].swapaxes(0, 1)).max(axis=0)
            is_out[missed] = (np.hypot(*miss) > longest / 2)[best]
        values = self.field.at(cells, reference[:, None])[:, 0]
        return np.where(is_out, np.nan, values), mesh.maps.widths()[cells] / self._degree

    def sample_cells(self, mesh: BaseMesh, reference: Floats) -> Floats:
        if np.array_equal(mesh.maps.coefficients, self.field.mesh.maps.coefficients):
            return self.field.everywhere(reference)
        return super().sample_cells(mesh, reference)

    @cached_property
    def _rim(self) -> tuple[Any, Any]:
        from scipy.spatial import KDTree

        cells = np.flatnonzero((self.field.mesh.across < 0).any(axis=1))
        return KDTree(self.field.mesh.maps.coefficients[0, 0].T[cells]), cells


class ScatteredSource(Source):
    """Linear between the points. It bridges a missing point or two, and no larger gap."""

    def __init__(
        self, path: Path, points: Floats, values: Floats, walls: Floats | None = None
    ) -> None:
        from scipy.spatial import Delaunay, KDTree, QhullError

        _, first, same = np.unique(points @ [1, 1j], return_index=True, return_inverse=True)
        differs = (
            np.abs(values - values[first][same]) > 1e-6 * np.nanmax(np.abs(values), initial=0)
        ).any(axis=1)
        if differs.any():
            raise InputError(
                f"{path}: it has several values at {position(points[differs].T)}; save one frame"
            )
        self._given, self._path = _with_omitted(points[first], values[first]), path
        points, values = self._given
        self._all, self._is_valid = KDTree(points), np.isfinite(values[:, 0])
        points = points[self._is_valid]
        self._values = values[self._is_valid]
        self.count = int(self._is_valid.sum())
        self._valid, self._origin = KDTree(points), self._given[0].mean(axis=0)
        if walls is not None:
            points = np.vstack([points, walls.T])
            self._values = np.pad(self._values, [(0, walls.shape[1]), (0, 0)])
        try:
            self._triangles = Delaunay(points - self._origin)
        except (QhullError, ValueError):
            raise InputError(f"{path}: its {self.count} valid points do not span an area") from None
        corners = self._triangles.simplices
        corners = corners[(corners < self.count).all(axis=1)]
        longest = np.hypot(*(points[corners] - points[np.roll(corners, 1, axis=1)]).T).max(axis=0)
        self._spacing = np.full(self.count, longest.max(initial=0))
        np.minimum.at(self._spacing, corners, longest[:, None])

    def sample(self, points: Floats) -> tuple[Floats, Floats]:
        from scipy.interpolate import LinearNDInterpolator

        values = LinearNDInterpolator(self._triangles, self._values)(points.T - self._origin)
        distance, nearest = self._valid.query(points.T)
        spacing, is_outside = self._spacing[nearest], np.isnan(values[:, 0])
        values[is_outside] = self._values[nearest[is_outside]]
        values[distance > np.where(is_outside, 0.8, 1.6) * spacing] = np.nan
        return values.T, spacing / 2**0.5

    def is_masked(self, points: Floats) -> Flags:
        return ~self._is_valid[self._all.query(points.T)[1]]

    def at_rest_on(self, points: Floats) -> Source:
        return ScatteredSource(self._path, *self._given, points) if points.size else self


def _with_omitted(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Points that a grid leaves out are masked ones."""
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in points.T)
    if not len(points) < len(xs) * len(ys) <= 4 * len(points):
        return points, values
    whole = np.full((len(xs), len(ys), values.shape[1]), np.nan)
    whole[column, row] = values
    return np.reshape(np.meshgrid(xs, ys, indexing="ij"), (2, -1)).T, whole.reshape(
        -1, values.shape[1]
    )


def from_cells(mesh: BaseMesh, values: Floats) -> CellField:
    """Continuous, through means at the vertices of values [cell, component]."""
    nearness = (
        1 / np.hypot(*(mesh.vertices[mesh.cells].T - mesh.maps.coefficients[0, 0][:, None])).T
    )
    sums = [
        np.bincount(mesh.cells.ravel(), (nearness * each[:, None]).ravel())
        for each in (np.ones(len(values)), *values.T)
    ]
    at_corners = (np.array(sums[1:]) / sums[0])[:, mesh.cells.T[[0, 3, 1, 2]]]
    return CellField(mesh, through_nodes(at_corners))


def from_nodes(section: Section, mesh: BaseMesh, values: Floats) -> CellField:
    """The finite element function with these values [point, component], on the section's mesh."""
    element, first = section.base[1], 0
    degree = 2 if any(each.nodes.shape[1] > 4 for each in section.elements) else 1
    targets = mesh.maps.points(nodes_of(degree))
    found = np.empty((values.shape[1], *targets.shape[1:]))
    for each in section.elements:
        count = each.nodes.shape[1]
        cells = np.flatnonzero((first <= element) & (element < first + len(each.cells)))
        nodes, powers = each.nodes[element[cells] - first], _POWERS[:, :count, None, None]
        own = (_TRIANGLE if corner_count(nodes) == 3 else _QUAD)[:, None, :count]
        to_terms = np.linalg.inv((own ** powers[..., 0]).prod(axis=0))
        shape = np.einsum(
            "nt,cnd->tdc", to_terms, section.points[nodes] - section.points[nodes[:, :1]]
        )
        wanted = targets[..., cells] - section.points[nodes[:, 0]].T[:, None]
        at = np.zeros((2, targets.shape[1], len(cells)))
        for _ in range(1 if count == 3 else 6):
            terms = (at[:, None] ** powers).prod(axis=0)
            derivatives = [
                powers[d]
                * (
                    at[:, None] ** (powers - np.eye(2, dtype=int)[d, :, None, None, None]).clip(0)
                ).prod(axis=0)
                for d in (0, 1)
            ]
            here, along_xi, along_eta = (
                np.einsum("tpc,tdc->dpc", part, shape) for part in (terms, *derivatives)
            )
            at += in_basis(wanted - here, along_xi, along_eta)
        found[..., cells] = np.einsum(
            "tpc,nt,cnq->qpc",
            (at[:, None] ** powers).prod(axis=0),
            to_terms,
            values[nodes],
            optimize=True,
        )
        first += len(each.cells)
    return CellField(mesh, through_nodes(found))
