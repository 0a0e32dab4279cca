"""Fields that are tensor-product polynomials on the cells of the user's mesh.

They are written in the Bernstein basis. Its first row of coefficients gives the values along a
side, and the second the slope across it.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import CellMaps, cross, in_basis
from pwg.model.points import Points

_NEWTON_STEPS, _BATCH = 12, 65536


def bernstein(degree: int, t: Floats) -> Floats:
    """[degree + 1, *t.shape], on [-1, 1]."""
    low, high = (1 - t) / 2, (1 + t) / 2
    return np.array([comb(degree, i) * high**i * low ** (degree - i) for i in range(degree + 1)])


def nodes_of(degree: int) -> Floats:
    """[2, node], evenly spaced, with η running fastest."""
    return np.reshape(np.meshgrid(*2 * [np.linspace(-1, 1, degree + 1)], indexing="ij"), (2, -1))


def through_nodes(values: Floats) -> Floats:
    """Coefficients [component, ξ, η, cell], from values [component, node, cell]."""
    order = round(values.shape[1] ** 0.5)
    inverse = np.linalg.inv(bernstein(order - 1, np.linspace(-1, 1, order)).T)
    grid = values.reshape(len(values), order, order, -1)
    return np.einsum("ia,jb,qabc->qijc", inverse, inverse, grid, optimize=True)


def polynomial(coefficients: Floats, reference: Floats) -> Floats:
    """[component, point, cell], from [component, ξ, η, cell] at [2, point, cell or 1]."""
    along_xi, along_eta = (bernstein(n - 1, t) for n, t in zip(coefficients.shape[1:3], reference))
    total: Floats = np.zeros(())
    for i, factor in enumerate(along_xi):
        total = total + factor * sum(
            coefficients[:, i, j, None] * each for j, each in enumerate(along_eta)
        )
    return total


def slopes(coefficients: Floats, reference: Floats) -> Floats:
    """[(ξ, η), component, point, cell]. Differences come first, so a wall's zero is exact."""
    half = (coefficients.shape[1] - 1) / 2
    return np.array([polynomial(half * np.diff(coefficients, axis=n), reference) for n in (1, 2)])


def curl(of_psi: Floats, maps: CellMaps, reference: Floats) -> Floats:
    """(∂ψ/∂y, -∂ψ/∂x), as [ψ, 2, point, cell], from the `slopes` of each ψ."""
    by_xi, by_eta = of_psi[:, :, None]
    along_xi, along_eta = maps.tangents(
        reference if reference.shape[2] == len(maps) else reference[..., 0]
    )
    return (by_eta * along_xi - by_xi * along_eta) / cross(along_xi, along_eta)


@dataclass(eq=False)
class CellField:
    """Values of a field; or of the velocity, if it is a stream function. It is NaN without data."""

    mesh: BaseMesh
    coefficients: Floats
    """[component, ξ, η, cell]."""
    is_stream_function: bool = False

    def __call__(self, points: Points) -> Floats:
        """Return its components at points. Only those whose cells are not known need a search."""
        coordinates, cells = points.coordinates, points.cells.in_input_mesh
        if cells is None:
            values = self._searched(coordinates.reshape(2, -1))
        else:
            flat = coordinates.reshape(2, -1, len(cells))
            step = max(_BATCH // flat.shape[1], 1)
            parts = [slice(first, first + step) for first in range(0, len(cells), step)]
            values = np.concatenate(
                [
                    self.at(cells[part], _inverse(self.mesh.maps[cells[part]], flat[..., part]))
                    for part in parts
                ],
                axis=2,
            )
        return values.reshape(-1, *coordinates.shape[1:])

    def at(self, cells: Integers, reference: Floats) -> Floats:
        """At reference points [2, point, cell or 1]."""
        coefficients = self.coefficients.take(cells, axis=3)
        if not self.is_stream_function:
            return polynomial(coefficients, reference)
        maps = self.mesh.maps[cells]
        if not maps.axisymmetry:
            return curl(slopes(coefficients, reference), maps, reference)[0]
        inside = np.broadcast_to(
            reference.clip(-1 + 1e-7, 1 - 1e-7), (2, reference.shape[1], len(cells))
        )
        is_on_axis = maps.axisymmetric_weights(inside) < 1e-6 * maps.widths()
        reference = np.where(is_on_axis, inside, reference)
        return curl(slopes(coefficients, reference), maps, reference)[
            0
        ] / maps.axisymmetric_weights(reference)

    def everywhere(self, reference: Floats) -> Floats:
        """[component, point, cell], at the same reference points [2, point] of every cell."""
        cells = np.arange(len(self.mesh.cells))
        batches = np.array_split(cells, 1 + cells.size * reference.shape[1] // _BATCH)
        return np.concatenate([self.at(each, reference[..., None]) for each in batches], axis=2)

    def _searched(self, points: Floats) -> Floats:
        point, cell, reference = locate(self.mesh, points)
        found = self.at(cell, reference[:, None])[:, 0]
        values, has_data = np.full((len(found), points.shape[1]), np.nan), np.isfinite(found[0])
        values[:, point[has_data]] = found[:, has_data]
        return values


@dataclass(frozen=True)
class Component:
    """One component of a `CellField`, as the input of a formula."""

    whole: CellField
    index: int

    def at(self, points: Points) -> Floats:
        if self.whole not in points.cache:
            points.cache[self.whole] = self.whole(points)
        return points.cache[self.whole][self.index]


def _inverse(maps: CellMaps, points: Floats) -> Floats:
    """The reference coordinates of points [2, point, cell] that are known to be in their cells."""
    terms, offsets = maps.coefficients, points - maps.coefficients[0, 0][:, None]
    is_curved = terms[2].any() or terms[:, 2].any()
    a, b, c = terms[[1, 0, 1], [0, 1, 1], :, None]
    centred = CellMaps(terms * (np.arange(9) > 0).reshape(3, 3, 1, 1))
    reference = in_basis(offsets, a, b)
    for _ in range(0 if maps.is_affine else _NEWTON_STEPS):
        xi, eta = reference = reference.clip(-1.5, 1.5)
        if is_curved:
            miss = offsets - centred.points(reference)
            along_xi, along_eta = centred.tangents(reference)
        else:
            along_xi, along_eta = a + c * eta, b + c * xi
            miss = offsets - along_xi * xi - b * eta
        step = in_basis(miss, along_xi, along_eta)
        reference = reference + step
        if np.abs(step).max() < 1e-8:
            break
    return reference
