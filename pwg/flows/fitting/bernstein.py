"""Fields that are tensor-product polynomials on the cells of a base mesh.

They are written in the Bernstein basis. Its first row of coefficients gives the values along a
side, the second row sets the slope across it, and all values lie within the coefficients' range.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.rules import Rule
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import SIDE_ENDS, CellMaps, cross, in_basis
from pwg.mesh.geometry.sides import Sides
from pwg.model.points import Points

_MAX_NEWTON_STEPS = 12
_POINTS_PER_BATCH = 65536


def bernstein(degree: int, t: Floats) -> Floats:
    """Return the Bernstein polynomials on [-1, 1] at `t`, as [degree + 1, *t.shape]."""
    low, high = (1 - t) / 2, (1 + t) / 2
    return np.array([comb(degree, i) * high**i * low ** (degree - i) for i in range(degree + 1)])


def nodes_of(degree: int) -> Floats:
    """Return evenly spaced reference points, [2, node], with η running fastest."""
    return np.reshape(np.meshgrid(*2 * [np.linspace(-1, 1, degree + 1)], indexing="ij"), (2, -1))


def through_nodes(values: Floats) -> Floats:
    """Return the interpolant, [..., ξ, η, cell], of values [..., node, cell] at `nodes_of`."""
    order = round(values.shape[-2] ** 0.5)
    inverse = np.linalg.inv(bernstein(order - 1, np.linspace(-1, 1, order)).T)
    return _along_both_axes(inverse, values)


def projected(values: Floats, degree: int, line: Rule) -> Floats:
    """Return the L2 projection, [..., ξ, η, cell], of values at the points of `line` × `line`."""
    return _along_both_axes(projection_matrix(degree, line), values)


@cache
def projection_matrix(degree: int, line: Rule) -> Floats:
    """Return the matrix [coefficient, point] of the L2 projection on [-1, 1]."""
    basis = bernstein(degree, line.points)
    return np.linalg.solve((basis * line.weights) @ basis.T, basis * line.weights)


def _along_both_axes(matrix: Floats, values: Floats) -> Floats:
    """Apply a matrix along ξ and along η to values [..., point, cell]."""
    result = np.kron(matrix, matrix) @ values
    return result.reshape(*values.shape[:-2], len(matrix), len(matrix), -1)


def continuous_numbering(mesh: BaseMesh, degree: int) -> Integers:
    """Number the coefficients, [ξ, η, cell], so that neighbours have those of an edge in common."""
    count, inner = len(mesh.cells), degree - 1
    ends = mesh.cells[:, SIDE_ENDS]
    keys, edge = np.unique(edge_keys(ends[..., 0], ends[..., 1]), return_inverse=True)
    along = np.where(ends[..., :1] < ends[..., 1:], np.arange(inner), np.arange(inner)[::-1])
    on_edges = (len(mesh.vertices) + inner * edge.reshape(count, 4, 1) + along).transpose(1, 2, 0)
    numbers = np.empty((degree + 1, degree + 1, count), np.int64)
    numbers[[0, -1, -1, 0], [0, 0, -1, -1]] = mesh.cells.T
    numbers[1:-1, 0], numbers[-1, 1:-1], numbers[1:-1, -1], numbers[0, 1:-1] = on_edges
    insides = np.arange(count * inner**2).reshape(count, inner, inner).T
    numbers[1:-1, 1:-1] = len(mesh.vertices) + inner * len(keys) + insides
    return numbers


def row_along(sides: Sides, degree: int, depth: int = 0) -> tuple[Integers, Integers, Integers]:
    """Return the index into [ξ, η, cell] of the coefficients `depth` rows behind each side.

    Each of its three arrays has the shape [position along the side, side].
    """
    along = np.arange(degree + 1)[:, None]
    across = np.where(np.isin(sides.side, (1, 2)), degree - depth, depth)
    is_along_xi = sides.side % 2 == 0
    xi, eta = np.where(is_along_xi, along, across), np.where(is_along_xi, across, along)
    return xi, eta, np.broadcast_to(sides.cell, xi.shape)


def polynomial(coefficients: Floats, reference: Floats) -> Floats:
    """Evaluate [component, ξ, η, cell] at [2, point, cell or 1], as [component, point, cell]."""
    along_xi, along_eta = (bernstein(n - 1, t) for n, t in zip(coefficients.shape[1:3], reference))
    if reference.shape[2] == 1:
        basis = (along_xi[:, None] * along_eta).reshape(-1, reference.shape[1])
        return basis.T @ coefficients.reshape(len(coefficients), len(basis), -1)
    in_eta = np.einsum("qijc,jpc->qipc", coefficients, along_eta)
    return np.einsum("qipc,ipc->qpc", in_eta, along_xi)


def slopes(coefficients: Floats, reference: Floats) -> Floats:
    """Return the derivatives by ξ and η of a `polynomial`, as [2, component, point, cell].

    The coefficients are differenced first, so that the slope at a wall at rest is exactly 0.
    """
    half = (coefficients.shape[1] - 1) / 2
    return np.array([polynomial(half * np.diff(coefficients, axis=n), reference) for n in (1, 2)])


def curl(of_psi: Floats, maps: CellMaps, reference: Floats) -> Floats:
    """Return (∂ψ/∂y, -∂ψ/∂x), as [ψ, 2, point, cell], from the `slopes` of each ψ."""
    by_xi, by_eta = of_psi[:, :, None]
    along_xi, along_eta = maps.tangents(
        reference if reference.shape[2] == len(maps) else reference[..., 0]
    )
    return (by_eta * along_xi - by_xi * along_eta) / cross(along_xi, along_eta)


@dataclass(eq=False)
class CellField:
    """A field, or the velocity of a stream function. It is NaN on cells that have no data."""

    mesh: BaseMesh
    coefficients: Floats
    """The Bernstein coefficients, [component, ξ, η, cell]."""
    is_stream_function: bool = False

    def __call__(self, points: Points) -> Floats:
        """Return its components at points. Only those whose cells are not known need a search."""
        coordinates, cells = points.coordinates, points.cells.in_input_mesh
        if cells is None:
            values = self._searched(coordinates.reshape(2, -1))
        else:
            flat = coordinates.reshape(2, -1, len(cells))
            step = max(_POINTS_PER_BATCH // flat.shape[1], 1)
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
        """Return [component, point, cell] at reference points [2, point, cell or 1]."""
        coefficients = self.coefficients.take(cells, axis=3).astype(float, copy=False)
        if not self.is_stream_function:
            return polynomial(coefficients, reference)
        maps = self.mesh.maps[cells]
        if not maps.axisymmetry:
            return curl(slopes(coefficients, reference), maps, reference)[0]
        # The velocity is the curl over 2πr. On the axis that is 0/0, so step slightly off it.
        shape = 2, reference.shape[1], len(cells)
        inside = np.broadcast_to(reference.clip(-1 + 1e-7, 1 - 1e-7), shape)
        is_on_axis = maps.axisymmetric_weights(inside) < 1e-6 * maps.widths()
        reference = np.where(is_on_axis, inside, reference)
        scaled_velocity = curl(slopes(coefficients, reference), maps, reference)[0]
        return scaled_velocity / maps.axisymmetric_weights(reference)

    def everywhere(self, reference: Floats) -> Floats:
        """Return [component, point, cell] at the same reference points [2, point] of all cells."""
        cells = np.arange(len(self.mesh.cells))
        batches = np.array_split(cells, 1 + cells.size * reference.shape[1] // _POINTS_PER_BATCH)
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
    """Return the reference coordinates of points [2, point, cell] that lie in their cells."""
    terms, offsets = maps.coefficients, points - maps.coefficients[0, 0][:, None]
    is_curved = terms[2:].any() or terms[:, 2:].any()
    a, b, c = terms[[1, 0, 1], [0, 1, 1], :, None]
    centred = CellMaps(terms.copy())
    centred.coefficients[0, 0] = 0
    reference = in_basis(offsets, a, b)
    for _ in range(0 if maps.is_affine else _MAX_NEWTON_STEPS):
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
