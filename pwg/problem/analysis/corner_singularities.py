"""Finds how singular u can be at each vertex of the base mesh, from its angles and materials.

In polar coordinates round a vertex, u - u(0) behaves as r^α φ(θ), where -(ε φ')' = α² ε φ and ε is
the diffusion. This eigenvalue problem is solved with one quadratic element for each cell's angle.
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
from pwg.subcell.jump_search import min_jump

# The matrices of a quadratic element of unit length. Its nodes are the two ends, then the middle.
_STIFFNESS = np.array([[7, 1, -8], [1, 7, -8], [-8, -8, 16]]) / 3
_MASS = np.array([[4, -1, 2], [-1, 4, 2], [2, 2, 16]]) / 30
_MAX_CONTRAST = 1e8
"""Larger ratios of diffusion are clipped to this, which keeps the eigenvalues accurate."""
_MAX_SINGULAR_EXPONENT = 0.9
"""A larger α counts as 1, since the mesh of a smooth curve has slight kinks. Empirical."""
_CUSP = 1e-4
"""The angle that stands for 0 where two curves touch, since rounding may make that negative."""
_END_FRACTION = 1e-3
"""The fraction of a side within which boundary data are searched for a singularity at its end."""


@dataclass(frozen=True, eq=False)
class Corners:
    """The singularities at the vertices of the base mesh. Arrays are [vertex]."""

    exponents: Floats
    """The least α, or 1 where u is regular."""
    is_junction: Flags
    """Whether u is singular there, or two conditions meet, or the boundary data are not smooth."""
    has_steep_values: Flags
    """Whether Dirichlet data jump, have a kink or are steep there."""
    resistances: Floats
    """The sum of angle/ε over the cells at the vertex, divided by any axisymmetric weight 2πr."""


def find_corners(layout: Layout) -> Corners:
    """Return the exponent α, and the other marks of a singularity, at every vertex."""
    mesh, count = layout.mesh, len(layout.mesh.vertices)
    # Each corner of a cell has the index of the side that starts there. `before` ends there.
    sides, vertex = Sides.every(mesh), mesh.topology.ravel()
    following = np.roll(mesh.topology, -1, axis=1).ravel()
    before = np.roll(np.arange(len(vertex)).reshape(-1, 4), 1, axis=1).ravel()
    angles, diffusion = _isotropic_corners(layout, sides, before)

    conditions = layout.condition_of_side.ravel()
    least, most = _range_by_vertex(count, vertex, diffusion)
    has_condition = conditions >= 0
    ends = np.concatenate([vertex[has_condition], following[has_condition]])
    first, last = _range_by_vertex(count, ends, np.tile(conditions[has_condition], 2))
    is_dirichlet = layout.is_dirichlet.ravel()
    keys = edge_keys(vertex, following)
    # Only a change of material or a boundary condition can make a vertex singular.
    may_be_singular = (most > 1.01 * least) | (last >= 0)
    chosen = np.flatnonzero(may_be_singular[vertex])
    chosen = chosen[np.argsort(vertex[chosen], kind="stable")]
    rays = np.stack([chosen, before[chosen]], axis=1)
    relative = (diffusion / most[vertex]).clip(1 / _MAX_CONTRAST)
    valence = np.bincount(vertex)[vertex[chosen]]
    exponents: Floats = np.ones(count)
    for sectors in np.unique(valence):
        group = rays[valence == sectors].reshape(-1, sectors, 2)
        cells = group[..., 0]
        exponents[vertex[cells[:, 0]]] = _exponents(
            angles[cells], relative[cells], keys[group], is_dirichlet[group]
        )
    exponents[exponents > _MAX_SINGULAR_EXPONENT] = 1
    with np.errstate(over="ignore"):
        resistances = np.bincount(vertex, angles / diffusion, count).astype(float)
        resistances /= mesh.axisymmetric_weights(mesh.vertices.T).clip(np.finfo(float).tiny ** 0.5)
    if mesh.joined is not None:
        exponents, resistances, first, last = (
            each[mesh.joined] for each in (exponents, resistances, first, last)
        )
    has_singular_values = _has_singular_data(layout, is_dirichlet=True)
    has_singular_fluxes = _has_singular_data(layout, is_dirichlet=False)
    is_junction = (exponents < 1) | (last > first) | has_singular_values | has_singular_fluxes
    return Corners(exponents, is_junction, has_singular_values, resistances)


def _isotropic_corners(layout: Layout, sides: Sides, before: Integers) -> tuple[Floats, Floats]:
    """Return the angle and the diffusion at each corner, in coordinates that make ε isotropic.

    A corner lies at the start of each of `sides`, and `before` indexes the side that ends there.
    """
    start, end = sides.normals(np.array([[0.0], [1.0]])).swapaxes(0, 1)
    points = layout.mesh.maps.points(CORNERS * (1 - 1e-4)).swapaxes(1, 2).reshape(2, 1, -1)

    def diffusion_along(x: float, y: float) -> Floats:
        direction = np.broadcast_to(np.reshape((x, y), (2, 1, 1)), points.shape)
        return diffusion_across(layout, sides.cell, points, direction)[0]

    xx = diffusion_along(1, 0).clip(np.finfo(float).tiny)
    yy = diffusion_along(0, 1).clip(np.finfo(float).tiny)
    xy = diffusion_along(0.5**0.5, 0.5**0.5) - (xx + yy) / 2
    shear = xy / np.sqrt(xx) / np.sqrt(yy)
    stretch = np.sqrt(xx / yy)
    root = np.sqrt((1 - shear**2).clip(1e-16))
    # These are the sine and cosine between the two sides' normals, up to a common factor.
    (a, b), (c, d) = end[:, before], start
    sine = root * (a * d - b * c)
    cosine = stretch * a * c + b * d / stretch + shear * (a * d + b * c)
    angles = (np.pi - np.arctan2(sine, cosine) + _CUSP) % (2 * np.pi) - _CUSP
    return angles.clip(_CUSP), root * np.sqrt(xx) * np.sqrt(yy)


def _has_singular_data(layout: Layout, is_dirichlet: bool) -> Flags:
    """Return whether boundary data jump, have a kink or are steep at each vertex.

    With `is_dirichlet` only the Dirichlet data are examined, and without it only the others.
    """
    is_singular = np.zeros(len(layout.mesh.vertices), bool)
    for datum in data_of(layout):
        if datum.support.ndim == 2 and datum.graph:
            sides = Sides.flagged(layout.mesh, datum.support)
            if layout.is_dirichlet[datum.support].all() != is_dirichlet:
                continue
            min_size = min_jump(datum.field(*sides.points(SIDE_PARAMETERS)))
            for vertex in (sides.vertex(0), sides.vertex(1)):
                near = enclose(
                    datum.graph, layout.mesh.vertices[vertex].T, _END_FRACTION * sides.chord[None]
                )
                is_singular[vertex[near.is_sharp & (near.width > min_size)]] = True
    return is_singular


def _range_by_vertex(
    count: int, vertex: Integers, values: Floats | Integers
) -> tuple[Floats, Floats]:
    """Return the least and the largest of the values at each of `count` vertices."""
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, vertex, values)
    np.maximum.at(most, vertex, values)
    return least, most


def _exponents(angles: Floats, diffusion: Floats, edges: Integers, is_dirichlet: Flags) -> Floats:
    """Return the least α > 0 at each of some vertices that have equally many cells.

    `angles` and `diffusion` are [vertex, cell]. `edges` and `is_dirichlet` are [vertex, cell, 2],
    and give the key of each edge that bounds the cell's angle and whether it has Dirichlet data.
    """
    count, sectors = angles.shape
    rays = edges.reshape(count, -1)
    # Cells that have an edge in common get the same node for it.
    ends = (rays[:, :, None] == rays[:, None]).argmax(axis=2).reshape(edges.shape)
    middles = np.broadcast_to(2 * sectors + np.arange(sectors)[:, None], (count, sectors, 1))
    nodes = np.concatenate([ends, middles], axis=2)
    is_free = np.concatenate([~is_dirichlet, middles >= 0], axis=2)
    scatter = np.eye(3 * sectors)[nodes] * is_free[..., None]
    stiffness, mass = (
        np.einsum("vs,vsia,ij,vsjb->vab", factor, scatter, matrix, scatter, optimize=True)
        for factor, matrix in ((diffusion / angles, _STIFFNESS), (diffusion * angles, _MASS))
    )
    # Nodes that are fixed or unused get an exponent of 1.
    spare = np.eye(3 * sectors) * ~scatter.any(axis=(1, 2))[:, None]
    root = np.linalg.inv(np.linalg.cholesky(mass + spare))
    squares = np.linalg.eigvalsh(root @ (stiffness + spare) @ root.swapaxes(1, 2))
    # The eigenvalue 0 belongs to a constant φ, which is no singularity.
    return np.sqrt(np.where(squares > 1e-11, squares, 1).min(axis=1))
