"""A discrete function: polynomials on the cells, and their traces on the sides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats, Integers
from pwg.element.legendre import cell_derivatives, cell_dimension, line_values
from pwg.element.quadrature import basis_metric
from pwg.element.rules import Rule
from pwg.element.series import Series
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import side_points
from pwg.mesh.geometry.point_search import CellFinder, PointLocations
from pwg.model.points import Points
from pwg.parallel.collectives import reduce_all

_BATCH = 16384
"""The number of points that are located at a time. It also sets the size of a batch of cells."""


@dataclass(frozen=True, eq=False)
class Function:
    """A weak Galerkin function, of which each rank holds the part on its own cells.

    It holds no PETSc object, so it stays valid after its forest is destroyed.
    """

    comm: MPI.Intracomm
    mesh: BaseMesh
    cells: Cells
    degree: int
    u0: Floats
    """The coefficients on the cells, [cell, function].

    The basis is `legendre.cell_values`, taken at `CellMaps.basis_coordinates`.
    """
    ub: Floats | None = None
    """The traces, [cell, side, coefficient]. Checkpoints and `transfer` do not keep them."""

    def values(self, cells: slice | Integers, reference: Floats) -> Floats:
        """Return u0 on some of this rank's cells, as [point, cell].

        `reference` is [2, point] if all cells have the same points, and else [2, point, cell].
        """
        if reference.ndim == 2 and self.mesh.maps.is_affine:
            coordinates = reference[..., None]
        else:
            coordinates = self.cells[cells].maps(self.mesh).basis_coordinates(reference)
        return Series(coordinates).values(self.u0[cells].T)

    def at(self, points: Points) -> Floats:
        """Return u0 at quadrature points of its own cells, so that a coefficient can read it."""
        assert points.cells.on_rank is not None and points.reference is not None
        values = self.values(points.cells.on_rank, points.reference)
        return values.reshape(points.coordinates.shape[1:])

    def gradients(self, at: PointLocations) -> Floats:
        """Return the gradient of u0 at located points, as [2, location]."""
        maps, reference = self.cells[at.cell].maps(self.mesh), at.reference[:, None]
        derivatives = cell_derivatives(self.degree).swapaxes(1, 2) @ self.u0[at.cell].T
        first, second = Series(maps.basis_coordinates(reference)).values(derivatives)
        metric = basis_metric(maps, reference, maps.tangents(reference))
        return (first * metric[0] + second * metric[1])[:, 0]

    def deviation_from_mean(self) -> Floats:
        """Estimate how far u0 and the traces depart from the mean of u0, on each cell.

        The estimate is twice the largest root mean square departure, in the cell or on a side.
        """
        inside = (self.u0[:, 1:] ** 2).sum(axis=1)
        sides = (self.traces[..., 0] - self.u0[:, :1]) ** 2 + (self.traces[..., 1:] ** 2).sum(2)
        return 2 * np.sqrt(np.maximum(inside, sides.max(axis=1)))

    def max_norm(self, offset: float = 0.0) -> Floats:
        """Estimate the largest |u + offset| on each cell."""
        return np.abs(self.u0[:, 0] + offset) + self.deviation_from_mean()

    def trace_jumps(self, rule: Rule) -> Floats:
        """Return u0 - ub at the points of a rule on each side, as [cell, side, point]."""
        jumps = -self.traces @ line_values(self.degree, rule.points)
        on_sides = side_points(rule.points).reshape(2, -1)
        for start in range(0, len(jumps), _BATCH // 8):
            batch = slice(start, start + _BATCH // 8)
            jumps[batch] += self.values(batch, on_sides).T.reshape(-1, *jumps.shape[1:])
        return jumps

    def dot(self, cells: Floats, sides: Floats) -> Floats:
        """Apply a functional, given as in a `Load`, and return each cell's contribution."""
        return np.einsum("cf,cf->c", self.u0, cells) + np.einsum("csi,csi->c", self.traces, sides)

    @property
    def traces(self) -> Floats:
        """The traces `ub`, for callers that need them to exist."""
        assert self.ub is not None
        return self.ub

    def __add__(self, other: "Function") -> "Function":
        """Return the sum. `other` must have the same cells and degree."""
        return replace(self, u0=self.u0 + other.u0, ub=self.traces + other.traces)

    def __mul__(self, factor: float) -> "Function":
        return replace(self, u0=factor * self.u0, ub=factor * self.traces)

    def __sub__(self, other: "Function") -> "Function":
        """Return the difference. `other` is first padded or truncated to this degree."""
        other = other.with_degree(self.degree)
        return replace(self, u0=self.u0 - other.u0, ub=self.traces - other.traces)

    def __abs__(self) -> "Function":
        """Return the function whose coefficients are the magnitudes of these, which is not |u|."""
        return replace(self, u0=np.abs(self.u0), ub=np.abs(self.traces))

    def at_points(self, points: Floats, *others: Callable[[PointLocations], Floats]) -> Floats:
        """Return u0, and what each of `others` gives, at points [2, point], as [quantity, point].

        Each value is the mean over the cells that touch the point, or NaN outside the domain. All
        ranks pass the same points, and get all the values. Collective.
        """
        sums: Floats = np.zeros((2 + len(others), points.shape[1]))
        finite = np.flatnonzero(np.isfinite(points).all(axis=0))
        for start in range(0, len(finite), _BATCH):
            batch = finite[start : start + _BATCH]
            at = self.finder.locations(points[:, batch])
            weights = [None, self.values(at.cell, at.reference[:, None])[0]]
            weights += [other(at) for other in others]
            sums[:, batch] = [np.bincount(at.point, each, len(batch)) for each in weights]
        sums = reduce_all(self.comm, sums)
        return sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)

    @cached_property
    def finder(self) -> CellFinder:
        return CellFinder(self.mesh, self.cells)

    def plus(self, constant: float) -> "Function":
        """Return u0 plus a constant, as a function without traces."""
        u0 = self.u0.copy()
        u0[:, 0] += constant
        return replace(self, u0=u0, ub=None)

    def with_degree(self, degree: int) -> "Function":
        """Return the function at another degree. A lower degree drops the highest modes."""
        ub = None if self.ub is None else _resized(self.ub, degree + 1)
        return replace(self, degree=degree, u0=_resized(self.u0, cell_dimension(degree)), ub=ub)


def _resized(coefficients: Floats, count: int) -> Floats:
    """Truncate the last axis to `count` entries, or pad it with zeros."""
    resized = np.zeros((*coefficients.shape[:-1], count))
    resized[..., : coefficients.shape[-1]] = coefficients[..., :count]
    return resized
