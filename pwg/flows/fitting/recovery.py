"""Local quadratic fits to values at nodes, and the noise that their residuals reveal.

pwg interpolates data linearly. The quadratics are an order more accurate, so their difference from
that interpolant estimates its error.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.graphs import components

Adjacency = Any
"""A sparse matrix [node, node] in SciPy's CSR format. A row lists a node and its neighbours."""

_SECOND_RING_WEIGHT = 0.02
"""The weight of the neighbours' neighbours, which matter only at the data's edge. Empirical."""
_RIDGE = 1e-7
"""A penalty on the quadratic terms, which makes them 0 where too few nodes determine them."""
_NODES_PER_BATCH = 4096
_SAMPLES_BY_SIZE = {50_000: 6, np.inf: 2}
"""The number of samples of noise, by the most nodes for which so many are drawn."""
_NEGLIGIBLE_NOISE = 1e-6
"""Noise below this fraction of the data's range is mere rounding."""
_NOISE_CORRELATIONS = 0.1, 0.3
"""Neighbouring residuals are all noise if they correlate less, and none if more. Empirical."""
_JUMP_CONTRAST = 10
"""At a jump, a node differs from one neighbour this many times as much as from most. Empirical."""
_MIN_JUMP = 0.05
"""The least jump, as a fraction of the range of the data. Empirical."""
_STRAY_CONTRAST = 2
"""A stray vector differs from its neighbours this many times as much as they do. Empirical."""
_MIN_STRAY_DIFFERENCE = 0.5
"""It also differs from them by this fraction of the root mean square speed. Empirical."""


@dataclass(frozen=True, eq=False)
class Quadratics:
    """A quadratic polynomial about each of some nodes, which takes the node's own value there."""

    centres: Floats
    """The nodes, [2, node]."""
    terms: Floats
    """The coefficients of 1, x, y, x², xy and y² about the node, [6, component, node]."""

    def at(self, nodes: Integers, points: Floats, degree: int = 2) -> Floats:
        """Return each node's polynomial at its point, [2, ...], as [component, ...].

        `degree` 1 leaves out the quadratic terms.
        """
        x, y = points - self.centres[:, nodes]
        value, by_x, by_y, *second = self.terms[: 3 * degree].take(nodes, axis=2)
        if second:
            by_x, by_y = by_x + second[0] * x + second[1] * y, by_y + second[2] * y
        return value + by_x * x + by_y * y

    def moved(self, nodes: Integers, centres: Floats, values: Floats) -> "Quadratics":
        """Return the nodes' polynomials about new centres, shifted to have `values` there."""
        x, y = centres - self.centres[:, nodes]
        _, by_x, by_y, xx, xy, yy = self.terms[..., nodes]
        slopes = by_x + 2 * xx * x + xy * y, by_y + xy * x + 2 * yy * y
        return Quadratics(centres, np.array([values, *slopes, xx, xy, yy]))

    def __add__(self, other: "Quadratics") -> "Quadratics":
        """Return the polynomials of both sets of nodes, these first."""
        terms = np.concatenate([self.terms, other.terms], axis=2)
        return Quadratics(np.hstack([self.centres, other.centres]), terms)


def adjacency(count: int, groups: Integers, members: Integers) -> Adjacency:
    """Return the adjacency of `count` nodes, in which the `members` of a group are neighbours.

    The two arrays have one entry for each membership, such as that of a node in a triangle.
    """
    from scipy import sparse

    ones = np.ones(members.size, np.float32)
    shape = count, groups.max(initial=0) + 1
    incidence = sparse.csr_array((ones, (members.ravel(), groups.ravel())), shape)
    linked = (incidence @ incidence.T + sparse.eye_array(count, dtype=np.float32)).tocsr()
    linked.data[:] = 1
    return linked


def fit_quadratics(
    nodes: Floats, values: Floats, neighbours: Adjacency, chosen: Integers | None = None
) -> tuple[Quadratics, Floats]:
    """Fit a quadratic by least squares to the values around each chosen node, by default all.

    `nodes` is [2, node] and `values` is [component, node]. The second result is the residual at
    each chosen node, [component, node]. It is scaled to have the variance of independent noise.
    """
    chosen = np.arange(nodes.shape[1]) if chosen is None else chosen
    batches = np.array_split(chosen, 1 + len(chosen) // _NODES_PER_BATCH)
    fits = [_fit_batch(nodes, values, neighbours, batch) for batch in batches]
    terms, residuals = (np.concatenate(parts, axis=-1) for parts in zip(*fits))
    return Quadratics(nodes[:, chosen], terms), residuals


def _fit_batch(
    nodes: Floats, values: Floats, neighbours: Adjacency, batch: Integers
) -> tuple[Floats, Floats]:
    """Return the terms and the residuals of `fit_quadratics` for some nodes."""
    from scipy import sparse

    first_ring = neighbours[batch]
    second_ring = first_ring @ neighbours
    second_ring.data[:] = _SECOND_RING_WEIGHT
    rings = first_ring + second_ring
    other, weights = rings.indices, rings.data.astype(float)
    row = np.repeat(np.arange(len(batch)), np.diff(rings.indptr))
    weighted_sum = sparse.csr_array((weights, np.arange(len(row)), rings.indptr))

    def sum_of_products(first: Floats, second: Floats) -> Floats:
        """Return Σ weight × first ⊗ second over each node's rings, from arrays [pair, entry]."""
        products = (first[:, :, None] * second[:, None]).reshape(len(row), -1)
        return (weighted_sum @ products).reshape(len(batch), first.shape[1], -1)

    # The fit is made in coordinates in which the neighbours spread equally in all directions.
    offsets = (nodes[:, other] - nodes[:, batch[row]]).T
    variances, axes = np.linalg.eigh(sum_of_products(offsets, offsets))
    variances = np.maximum(variances, 1e-14 * variances[:, 1:] + np.finfo(float).tiny)
    scaling = axes / np.sqrt(variances)[:, None]
    s, t = np.einsum("pd,pde->ep", offsets, scaling[row])
    monomials = np.array([np.ones_like(s), s, t, s * s, s * t, t * t]).T
    ridge = np.diag([0, 1e-14, 1e-14, _RIDGE, _RIDGE, _RIDGE])
    inverse = np.linalg.inv(sum_of_products(monomials, monomials) + ridge)
    fit = inverse @ sum_of_products(monomials, (values[:, other] - values[:, batch[row]]).T)

    slopes = scaling @ fit[:, 1:3]
    halved = fit[:, [[3, 4], [4, 5]]] * np.array([[1, 0.5], [0.5, 1]])[..., None]
    (xx, xy), (_, yy) = np.einsum("nde,nefc,ngf->dgcn", scaling, halved, scaling, optimize=True)
    terms = np.array([values[:, batch], *slopes.transpose(1, 2, 0), xx, 2 * xy, yy])
    # The residual is a combination of the values, and `influence` holds its coefficients.
    influence = (other == batch[row]) - weights * (monomials * inverse[row, 0]).sum(axis=1)
    norms = np.sqrt(np.bincount(row, influence**2, len(batch)))
    return terms, -fit[:, 0].T / np.maximum(norms, 0.01)


def smoothed(values: Floats, neighbours: Adjacency) -> Floats:
    """Return the mean of values [..., node] over each node and its neighbours."""
    flat = values.reshape(-1, values.shape[-1])
    return ((neighbours @ flat.T).T / np.diff(neighbours.indptr)).reshape(values.shape)


def noise_model(values: Floats, residuals: Floats, neighbours: Adjacency) -> Floats:
    """Return the noise's standard deviation and then samples of it, [entry, component, node].

    A sample gives each residual a random sign, as in the wild bootstrap. Where the data jump, the
    jump may lie anywhere between two nodes, and a sample moves the whole of it one way. Data
    without noise get no samples.
    """
    random = np.random.default_rng(0)
    count = next(each for most, each in _SAMPLES_BY_SIZE.items() if values.shape[1] <= most)
    entries = np.empty((1 + count, *values.shape))

    def local_mean(each: Floats) -> Floats:
        return smoothed(smoothed(each, neighbours), neighbours)

    for index, (own, residual) in enumerate(zip(values, residuals)):
        is_at_jump, heights, jump = _jumps(own, neighbours)
        residual = np.where(neighbours @ is_at_jump > 0, 0, residual)
        # Noise changes sign from node to node. A residual that varies smoothly is the fit's error.
        around = (neighbours @ residual - residual) / (np.diff(neighbours.indptr) - 1).clip(1)
        correlation = local_mean(residual * around) / local_mean(residual**2).clip(1e-300)
        residual *= np.interp(correlation, _NOISE_CORRELATIONS, (1, 0))
        entries[0, index] = np.sqrt(local_mean(residual**2))
        # A uniformly distributed position has a deviation of 1/√12, which two nodes divide.
        sizes = np.where(is_at_jump, heights / (2 * 12**0.5), residual)
        entries[1:, index] = sizes * random.choice([-1.0, 1.0], (count, len(own)))[:, jump]
    is_noisy = np.abs(entries[1:]).max() > _NEGLIGIBLE_NOISE * np.ptp(values)
    return entries if is_noisy else entries[:1]


def are_stray(values: Floats, neighbours: Adjacency) -> Flags:
    """Return whether each vector of `values`, [2, node], is far from those of all its neighbours.

    A node with fewer than three neighbours is never stray.
    """
    starts, other = neighbours.indptr[:-1], neighbours.indices
    counts = np.diff(neighbours.indptr)
    is_own = other == np.repeat(np.arange(len(counts)), counts)
    around = np.where(is_own, np.nan, values[:, other])
    least, most = (bound.reduceat(around, starts, axis=1) for bound in (np.fmin, np.fmax))
    distances = np.hypot(*(values - values.clip(least, most)))
    floor = _MIN_STRAY_DIFFERENCE * np.sqrt((values**2).sum(axis=0).mean())
    is_far = distances > np.maximum(_STRAY_CONTRAST * np.hypot(*(most - least)), floor)
    return np.asarray(is_far & (counts > 3))


def _jumps(values: Floats, neighbours: Adjacency) -> tuple[Flags, Floats, Integers]:
    """Return whether each node is beside a jump, the jump's height, and a label for the jump.

    A node that is beside none has a label of its own.
    """
    starts, other = neighbours.indptr[:-1], neighbours.indices
    counts = np.diff(neighbours.indptr)
    own = np.repeat(np.arange(len(values)), counts)
    differences = np.abs(values[other] - values[own])
    heights = np.maximum.reduceat(differences, starts)
    level_count = np.bincount(own, _JUMP_CONTRAST * differences < heights[own])
    is_abrupt = (2 * level_count > counts) & (heights > _MIN_JUMP * np.ptp(values))
    is_across = is_abrupt[own] & is_abrupt[other] & (2 * differences > heights[own])
    is_at_jump = np.bincount(own, is_across) > 0
    is_link = is_at_jump[own] & is_at_jump[other]
    return is_at_jump, heights, components(len(values), own[is_link], other[is_link])
