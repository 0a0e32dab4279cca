"""A file's velocity, made fit for transport on a mesh."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import gauss, square
from pwg.errors import InputError
from pwg.flows.fitting.bernstein import CellField
from pwg.flows.fitting.sources import Source
from pwg.flows.fitting.stream_function import fit_to_faces, fit_to_samples
from pwg.flows.fitting.wall_conditions import Rim
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides, position

_RESOLVED = 0.6
"""The first cell's speed over the second's: a third in a linear profile, 0.8 by a wall function."""
_RIM_PIECES = 33
"""A side may span many cells of the data, with a jump at each, and its flow rate must be right."""
_MOST_SAMPLES = 1_000_000
_MOST_UNKNOWNS = 100_000
"""Up to so many, ψ may have a degree above 2."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Arrays run over the sides of the rim."""

    field: CellField
    change: float
    """The root mean square of what the fit changed, over that of the data."""
    is_wall: Flags
    has_no_slip: Flags
    first_cell: Floats
    """How far from each side the data's first cell reaches."""
    leaks: Floats
    """What the data let through each side's wall, as a share of the throughflow."""
    leak_before: float = 0.0
    """The largest of those in an earlier fit, on the data's own mesh."""


def fit_cell_values(rim: Rim, velocity: Floats, on_patches: Floats) -> Fit:
    """`velocity` is [cell, 2], and `on_patches` [cell, side, 2], NaN where there is none."""
    mesh, sides = rim.mesh, Sides.every(rim.mesh)
    across, centres, middles = mesh.across.ravel(), mesh.maps.coefficients[0, 0], sides.midpoints()
    beyond = np.where(across < 0, sides.cell, across // 4)
    normals = np.array([sides.chord[1], -sides.chord[0]])
    near, far = (
        np.abs(((middles - centres[:, cells]) * normals).sum(axis=0))
        for cells in (sides.cell, beyond)
    )
    on_faces = (far * velocity[sides.cell].T + near * velocity[beyond].T) / (near + far)
    is_given = np.isfinite(given := on_patches.reshape(-1, 2).T)[0]
    rates = (np.where(is_given, given, on_faces) * normals).sum(axis=0) * mesh.axisymmetric_weights(
        middles
    )

    outer, speeds = across < 0, np.hypot(*velocity.T)
    volumes = (
        4 * cross(*mesh.maps.tangents(np.zeros((2, 1))))[0] * mesh.axisymmetric_weights(centres)
    )
    typical = float(np.sqrt(np.average(speeds**2, weights=volumes)))
    is_at_rest = np.hypot(*given[:, outer]) <= 1e-6 * typical
    is_wall = rim.walls(rates[outer], is_at_rest, is_given[outer], typical)
    second = beyond[4 * rim.sides.cell + (rim.sides.side + 2) % 4]
    first_sum, second_sum = (
        rim.summed(is_wall * speeds[cells] * rim.sides.length) for cells in (rim.sides.cell, second)
    )
    has_no_slip = (
        is_wall
        & ~rim.on_axis
        & (is_at_rest | ~is_given[outer])
        & (first_sum < _RESOLVED * second_sum)
    )
    is_held = ~is_wall & is_given[outer] & (rates[outer] < 0) & (rim.summed(rates[outer]) < 0)
    field = fit_to_faces(rim, rates.reshape(-1, 4), is_wall, is_held, has_no_slip)
    fitted = field.everywhere(np.zeros((2, 1)))[:, 0]
    change = _change(fitted, velocity.T, volumes)
    leaks = rim.leaks(rates[outer], typical) * is_wall * ~is_at_rest
    return Fit(field, change, is_wall, has_no_slip, rim.sides.heights().mean(axis=0), leaks)


def fit_source(label: str, rim: Rim, source: Source) -> Fit:
    mesh, sides, line = rim.mesh, rim.sides, gauss(3, _RIM_PIECES)
    shares = (line.points[:, None] + 1) / 2
    points, normals = sides.points(shares), sides.normals(shares)
    at_rim, spacing = source.sample(points.reshape(2, -1))
    spacing = spacing.reshape(points.shape[1:])
    is_in_body = (
        source.is_masked((points + 0.75 * spacing * normals).reshape(2, -1))
        .reshape(spacing.shape)
        .mean(axis=0)
    )
    is_in_body = rim.summed(is_in_body * sides.length) > 0.5 * rim.summed(sides.length)
    source = source.at_rest_on(
        sides[is_in_body].points(np.linspace(0.05, 0.95, 10)[:, None]).reshape(2, -1)
    )

    degree = int(np.clip(np.sqrt(source.count / len(mesh.cells)) + 1.9, 3, 5))
    degree = max(min(degree, int(np.sqrt(_MOST_UNKNOWNS / len(mesh.cells)))), 2)
    # A finite volume flow jumps from cell to cell, and a few samples would alias that.
    wanted = source.count * (16 if source.has_jumps else 1)
    pieces = np.sqrt(min(wanted, _MOST_SAMPLES) / len(mesh.cells)) / degree
    rule = square(*2 * [gauss(degree + 1, int(np.clip(pieces, 1, 16)))])
    velocity = source.sample_cells(mesh, rule.points)
    _require_data(label, velocity, mesh.maps.points(rule.points))
    weights = (
        rule.weights[:, None]
        * cross(*mesh.maps.tangents(rule.points))
        * mesh.maps.axisymmetric_weights(rule.points)
    )
    typical = float(np.sqrt(np.average((velocity**2).sum(axis=0), weights=weights)))

    at_rim = np.where(is_in_body, 0, at_rim.reshape(points.shape))
    _require_data(label, at_rim, points)
    lengths = line.weights[:, None] / 2 * sides.speeds(shares) * mesh.axisymmetric_weights(points)
    rates = ((at_rim * normals).sum(axis=0) * lengths).sum(axis=0)
    slip = np.hypot(*at_rim).max(axis=0)
    is_at_rest = slip <= 1e-6 * typical
    is_wall = rim.walls(rates, is_at_rest, np.zeros(len(sides), bool), typical)
    inside = (points - spacing * normals)[:, len(shares) // 2]
    further_in = np.nan_to_num(np.hypot(*source.sample(inside)[0]))
    is_slow = rim.summed(is_wall * slip * sides.length) < 0.25 * rim.summed(
        is_wall * further_in * sides.length
    )
    has_no_slip = is_wall & ~rim.on_axis & (is_at_rest | is_slow)
    field = fit_to_samples(rim, degree, rule, velocity, rates, is_wall, has_no_slip)
    change = _change(field.everywhere(rule.points), velocity, weights)
    leaks = rim.leaks(rates, typical) * is_wall * ~is_at_rest
    return Fit(field, change, is_wall, has_no_slip, spacing.mean(axis=0), leaks)


def _require_data(label: str, values: Floats, points: Floats) -> None:
    if (is_missing := ~np.isfinite(values).all(axis=0)).any():
        missing = points[:, is_missing]
        raise InputError(
            f"{label}: the mesh reaches outside the data, or into a gap in them, at "
            f"{position(missing)}; all such places lie between {position(missing.min(axis=1))} and "
            f"{position(missing.max(axis=1))}. Are the lengths in the same unit? See `length_unit`"
        )


def _change(fitted: Floats, given: Floats, weights: Floats) -> float:
    size = (weights * given**2).sum()
    return float(np.sqrt((weights * (fitted - given) ** 2).sum() / size)) if size else 0.0
