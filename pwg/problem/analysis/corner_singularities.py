"""How singular u can be at each vertex of the base mesh, from its angles and materials alone.

Near a vertex u - u(0) goes as r^α φ(θ), where -(ε φ')' = α² ε φ round the vertex.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.formula.intervals import enclose
from pwg.mesh.geometry.base import edge_keys
from pwg.mesh.geometry.maps import CORNERS
from pwg.mesh.geometry.sides import Sides
from pwg.problem.analysis.sharp_data import data_of
from pwg.problem.layout.coefficients import SIDE_PARAMETERS, diffusion_across
from pwg.problem.layout.layout import Layout
from pwg.subcell.jump_search import least_jump

# A quadratic element on each cell's angle: its two ends, then its middle.
_STIFFNESS = np.array([[7, 1, -8], [1, 7, -8], [-8, -8, 16]]) / 3
_MASS = np.array([[4, -1, 2], [-1, 4, 2], [2, 2, 16]]) / 30
_MOST_CONTRAST = 1e8
_REGULAR = 0.9
"""A larger α is that of a smooth wall or border, which the mesh follows only so well."""
_NEAR = 1e-3
"""The fraction of a side within which boundary data are searched for a singularity at its end."""


@dataclass(frozen=True, eq=False)
class Corners:
    """Arrays are [vertex]."""

    exponents: Floats
    """The least α, or 1 where u is regular."""
    is_junction: Flags
    """Whether u is singular there, or two conditions meet, or the data are not smooth."""
    has_steep_values: Flags
    """Whether Dirichlet data are what is not smooth there."""
    resistances: Floats
    """Σ angle/ε round the vertex, over its girth."""


def find_corners(layout: Layout) -> Corners:
    mesh, count = layout.mesh, len(layout.mesh.vertices)
    sides, vertex = Sides.every(mesh), mesh.cells.ravel()
    before = np.roll(np.arange(len(vertex)).reshape(-1, 4), 1, axis=1).ravel()
    start, end = sides.normals(np.array([[0.0], [1.0]])).swapaxes(0, 1)
    points = mesh.maps.points(CORNERS * (1 - 1e-4)).swapaxes(1, 2).reshape(2, 1, -1)
    xx, yy, slanted = (
        diffusion_across(
            layout, sides.cell, points, np.broadcast_to(np.reshape(normal, (2, 1, 1)), points.shape)
        )[0]
        for normal in ((1, 0), (0, 1), (0.5**0.5, 0.5**0.5))
    )
    # Angles are measured in the coordinates in which a tensor is a scalar.
    xx, yy = (each.clip(np.finfo(float).tiny) for each in (xx, yy))
    shear, stretch = (slanted - (xx + yy) / 2) / np.sqrt(xx) / np.sqrt(yy), np.sqrt(xx / yy)
    (a, b), (c, d), root = end[:, before], start, np.sqrt((1 - shear**2).clip(1e-16))
    angles = np.pi - np.arctan2(
        root * (a * d - b * c), stretch * a * c + b * d / stretch + shear * (a * d + b * c)
    )
    diffusion = root * np.sqrt(xx) * np.sqrt(yy)

    conditions = layout.condition_of_side.ravel()
    least, most = _range(count, vertex, diffusion)
    has_condition = conditions >= 0
    ends = np.concatenate([vertex[has_condition], sides.vertex(1)[has_condition]])
    first, last = _range(count, ends, np.tile(conditions[has_condition], 2))
    is_fixed = layout.is_fixed.ravel()
    keys = edge_keys(vertex, sides.vertex(1))
    chosen = np.flatnonzero(((most > 1.01 * least) | (last >= 0))[vertex])
    chosen = chosen[np.argsort(vertex[chosen], kind="stable")]
    rays = np.stack([chosen, before[chosen]], axis=1)
    relative = (diffusion / most[vertex]).clip(1 / _MOST_CONTRAST)
    exponents, valence = np.ones(count), np.bincount(vertex)[vertex[chosen]]
    for sectors in np.unique(valence):
        own = rays[valence == sectors].reshape(-1, sectors, 2)
        cells = own[..., 0]
        exponents[vertex[cells[:, 0]]] = _exponents(
            angles[cells], relative[cells], keys[own], is_fixed[own]
        )
    exponents[exponents > _REGULAR] = 1
    with np.errstate(over="ignore"):
        resistances = np.bincount(vertex, angles / diffusion).astype(float)
        resistances /= mesh.axisymmetric_weights(mesh.vertices.T).clip(np.finfo(float).tiny ** 0.5)
    in_values, in_laws = (_has_singular_data(layout, fixed) for fixed in (True, False))
    is_junction = (exponents < 1) | (last > first) | in_values | in_laws
    return Corners(exponents, is_junction, in_values, resistances)


def _has_singular_data(layout: Layout, is_fixed: bool) -> Flags:
    """Return whether Dirichlet data, or else others, jump, kink or are steep at each vertex."""
    is_singular = np.zeros(len(layout.mesh.vertices), bool)
    for datum in data_of(layout):
        if datum.support.ndim == 2 and datum.graph:
            sides = Sides.flagged(layout.mesh, datum.support)
            if layout.is_fixed[datum.support].all() != is_fixed:
                continue
            least = least_jump(datum.field(*sides.points(SIDE_PARAMETERS)))
            for vertex in (sides.vertex(0), sides.vertex(1)):
                near = enclose(
                    datum.graph, layout.mesh.vertices[vertex].T, _NEAR * sides.chord[None]
                )
                is_singular[vertex[near.is_sharp & (near.width > least)]] = True
    return is_singular


def _range(count: int, vertex: Integers, values: Floats | Integers) -> tuple[Floats, Floats]:
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, vertex, values)
    np.maximum.at(most, vertex, values)
    return least, most


def _exponents(angles: Floats, diffusion: Floats, edges: Integers, is_fixed: Flags) -> Floats:
    """Of vertices with equally many cells. Arrays are [vertex, cell], or [vertex, cell, ray]."""
    count, sectors = angles.shape
    rays = edges.reshape(count, -1)
    ends = (rays[:, :, None] == rays[:, None]).argmax(axis=2).reshape(edges.shape)
    middles = np.broadcast_to(2 * sectors + np.arange(sectors)[:, None], (count, sectors, 1))
    nodes = np.concatenate([ends, middles], axis=2)
    is_free = np.concatenate([~is_fixed, middles >= 0], axis=2)
    scatter = np.eye(3 * sectors)[nodes] * is_free[..., None]
    stiffness, mass = (
        np.einsum("vs,vsia,ij,vsjb->vab", factor, scatter, matrix, scatter, optimize=True)
        for factor, matrix in ((diffusion / angles, _STIFFNESS), (diffusion * angles, _MASS))
    )
    # Nodes that are fixed or unused get an exponent of 1.
    spare = np.eye(3 * sectors) * ~scatter.any(axis=(1, 2))[:, None]
    root = np.linalg.inv(np.linalg.cholesky(mass + spare))
    squares = np.linalg.eigvalsh(root @ (stiffness + spare) @ root.swapaxes(1, 2))
    return np.sqrt(np.where(squares > 1e-11, squares, 1).min(axis=1))
