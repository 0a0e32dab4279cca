"""Fits polynomials to a field, which keep its total and stay within its range."""

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.rules import Rule, gauss, square
from pwg.flows.fitting.bernstein import (
    continuous_numbering,
    nodes_of,
    polynomial,
    projected,
    through_nodes,
)
from pwg.flows.fitting.cell_interpolants import CellInterpolant
from pwg.flows.fitting.interpolant import (
    CORRECTION,
    NOISE_SAMPLES,
    VALUES,
    Interpolant,
    cell_batches,
)
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import CORNERS, cross

DEGREE = 3
"""The degree of the polynomials in each direction, on all but the largest meshes."""
_MAX_CELLS_FOR_DEGREE = 60_000
"""On more cells than this, the degree is 2."""
_OVERSHOOT = 0.5
"""How far a cell's coefficients may leave the range of its samples, as a fraction of that range.

The coefficients of a smooth peak lie above it.
"""


def fit_field(mesh: BaseMesh, data: Interpolant) -> tuple[Floats, Floats]:
    """Return a field's coefficients and deviations, as `ImportedField` has them.

    They are NaN on the cells that the data do not cover.
    """
    count = len(mesh.cells)
    if isinstance(data, CellInterpolant) and data.lies_on(mesh) and data.is_given_by_file:
        correction, _, *of_noise = data.errors
        nodes = nodes_of(correction.coefficients.shape[1] - 1)
        deviations = [through_nodes(each.everywhere(nodes)) for each in (correction, *of_noise)]
        return data.field.coefficients, np.array(deviations, np.float32)
    degree = DEGREE if count <= _MAX_CELLS_FOR_DEGREE else 2
    line = data.line_rule(data.spacings_in_cells(mesh), degree)
    rule, parts = square(line, line), []
    for cells in cell_batches(count, len(rule.weights)):
        samples = data.sample_cells(mesh, cells, rule.points)
        values = samples[VALUES]
        fitted = np.array([values, values + samples[CORRECTION], *samples[NOISE_SAMPLES]])
        integrals = (values * _weights(mesh, cells, rule)).sum(axis=1)
        parts.append(
            (projected(fitted, degree, line), integrals, bounds_of(mesh, cells, values, data))
        )
    (separate, better, *noise), integrals, bounds = (
        np.concatenate(each, axis=-1) for each in zip(*parts)
    )
    has_data = np.isfinite(integrals).all(axis=0)
    numbers = continuous_numbering(mesh, degree)[..., has_data]
    if data.has_jumps:
        numbers = np.arange(numbers.size).reshape(numbers.shape)
    masses = _integrals_of_basis(mesh, degree)[..., has_data]
    totals = data.total(mesh) if has_data.all() else None
    coefficients = np.full_like(separate, np.nan)
    for index in range(len(separate) if has_data.any() else 0):
        wanted = integrals[index, has_data]
        joined, limits = _joined(
            separate[index][..., has_data], numbers, bounds[:, index, has_data]
        )
        total = wanted.sum() if totals is None else totals[index]
        coefficients[index][..., has_data] = _with_integrals(joined, limits, masses, wanted, total)
    return coefficients, np.array([better - coefficients, *noise], np.float32)


def bounds_of(mesh: BaseMesh, cells: Integers, values: Floats, data: Interpolant) -> Floats:
    """Return bounds on the coefficients, [2, component, cell], from `values` inside some cells.

    They lie within the data's range. A positive field keeps at least half its least value in the
    cell, so that a diffusion which varies by decades makes no false barrier.
    """
    at_corners = data.sample_cells(mesh, cells, (1 - 1e-9) * CORNERS)[VALUES]
    values = np.concatenate([values, at_corners], axis=1)
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    lower, upper = least - _OVERSHOOT * (most - least), most + _OVERSHOOT * (most - least)
    lowest, highest = data.value_range[..., None]
    lower = np.maximum(lower, np.where(lowest > 0, least / 2, lowest))
    # A vector that is extrapolated beyond its last point may leave the range of the data.
    lower, upper = np.minimum(lower.clip(lowest), least), np.maximum(upper.clip(max=highest), most)
    return np.array([lower, upper])


def _joined(separate: Floats, numbers: Integers, bounds: Floats) -> tuple[Floats, Floats]:
    """Average the coefficients, [ξ, η, cell], that have the same number, within their bounds.

    `bounds` is [2, cell]. The second result holds the widest bounds that any of its cells gives
    each coefficient, [2, ξ, η, cell].
    """
    flat = numbers.ravel()
    joined = (np.bincount(flat, separate.ravel()) / np.bincount(flat).clip(1))[numbers]
    limits = np.outer([np.inf, -np.inf], np.ones(flat.max() + 1))
    for widen, limit, bound in zip((np.minimum, np.maximum), limits, bounds):
        widen.at(limit, flat, np.broadcast_to(bound, numbers.shape).ravel())
    return joined.clip(*limits[:, numbers]), limits[:, numbers]


def _with_integrals(
    coefficients: Floats, limits: Floats, masses: Floats, wanted: Floats, total: float
) -> Floats:
    """Give each cell its `wanted` integral by its inner coefficients, as far as `limits` allow.

    `masses` are the integrals of the basis functions. What one cell cannot take is spread over the
    others, so that the integral over all of them is `total`.
    """
    inner = slice(1, -1), slice(1, -1)
    lacking = wanted - (coefficients * masses).sum(axis=(0, 1))
    coefficients[inner] += lacking / masses[inner].sum(axis=(0, 1))
    coefficients = coefficients.clip(*limits)
    missing = total - (coefficients * masses).sum()
    room = limits[int(missing > 0)] - coefficients
    available = (room * masses).sum()
    return coefficients + room * (min(missing / available, 1) if available else 0)


def _weights(mesh: BaseMesh, cells: Integers, rule: Rule) -> Floats:
    """Return the quadrature weights of a rule on some cells, [point, cell]."""
    maps = mesh.maps[cells]
    jacobians = cross(*maps.tangents(rule.points))
    return rule.weights[:, None] * jacobians * maps.axisymmetric_weights(rule.points)


def _integrals_of_basis(mesh: BaseMesh, degree: int) -> Floats:
    """Return the integral of each basis function over each cell, [ξ, η, cell]."""
    rule, order = square(*2 * [gauss(degree + 2)]), degree + 1
    basis = polynomial(np.eye(order**2).reshape(-1, order, order, 1), rule.points[..., None])
    batches = cell_batches(len(mesh.cells), len(rule.weights))
    integrals = [basis[..., 0] @ _weights(mesh, cells, rule) for cells in batches]
    return np.concatenate(integrals, axis=1).reshape(order, order, -1)
