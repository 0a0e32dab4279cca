"""Makes an interpolated velocity divergence-free on a mesh, and finds what that leaves open."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import gauss, square
from pwg.errors import InputError
from pwg.flows.fitting.bernstein import CellField, nodes_of, projected, row_along, through_nodes
from pwg.flows.fitting.interpolant import (
    CORRECTION,
    NOISE,
    NOISE_SAMPLES,
    VALUES,
    Interpolant,
    cell_batches,
)
from pwg.flows.fitting.stream_function import fit_to_faces, fit_to_samples
from pwg.flows.fitting.walls import (
    ROUNDING,
    WALL_KINDS,
    BoundaryFlow,
    FlowDomain,
    Walls,
    find_walls,
)
from pwg.flows.grid import BoundaryKind
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.maps import cross, side_points
from pwg.mesh.geometry.sides import Sides, position

_MAX_CELLS_BY_DEGREE = {4: 20_000, 3: 60_000}
"""The most cells on which ψ gets each degree. This limits the memory.

On more cells it has degree 2, and is fitted to the flow rates through their sides.
"""
_SIDE_RULE = gauss(3, 16)
"""A side may span several cells of the data, with a jump at each, and its rate must be right."""
_SLIP_LIMITS = 0.25, 0.6
"""The limits of `BoundaryFlow.slip_limits`, for the speed one spacing in. Empirical."""
_BIAS_FACTOR = 2
"""The multiple of the estimated interpolation error that may cross a wall. Empirical."""


@dataclass(frozen=True, eq=False)
class FittedVelocity:
    """A divergence-free velocity on the cells that a flow fills."""

    field: CellField
    deviations: Floats
    """Ways in which the true velocity may differ, as `ImportedField.deviations` has them."""
    walls: Walls
    change: float
    """The root mean square of what the fit changed, over that of the data."""


def with_masked_walls(domain: FlowDomain, data: Interpolant) -> tuple[Interpolant, Flags]:
    """Put the velocity at rest on the boundary sides that face masked data, and flag those."""
    sides, parameters = domain.sides, np.linspace(0.05, 0.95, 10)[:, None]
    points = sides.points(parameters).reshape(2, -1)
    normals = sides.normals(parameters).reshape(2, -1)
    spacing = 1 / data.spacings_along(points, normals[None])[0].clip(1 / data.extent)
    faces_mask = data.is_masked(points + 0.75 * spacing * normals).reshape(len(parameters), -1)
    is_masked = domain.mostly(faces_mask.mean(axis=0))
    if domain.slip_walls is not None:
        is_masked &= ~domain.slip_walls[domain.is_outer]
    if domain.named_walls is not None:
        is_masked &= domain.named_walls[domain.is_outer]
    on_walls = sides[is_masked].points(np.append(0, parameters)[:, None]).reshape(2, -1)
    return data.with_walls_at(on_walls), is_masked


def fit_velocity(label: str, domain: FlowDomain, data: Interpolant) -> FittedVelocity:
    """Fit a stream function to the data in the mean square. `label` names them in messages."""
    mesh, count = domain.mesh, len(domain.mesh.cells)
    data, is_masked = with_masked_walls(domain, data)
    degree = next((each for each, most in _MAX_CELLS_BY_DEGREE.items() if count <= most), 2)
    line = data.line_rule(data.spacings_in_cells(mesh), degree)
    rule, deviation_degree = square(line, line), min(degree, 3)
    batches, given, better = list(cell_batches(count, len(rule.weights))), [], []
    for cells in batches:
        samples = data.sample_cells(mesh, cells, rule.points)
        given.append(np.array([samples[VALUES], *samples[NOISE_SAMPLES]]))
        better.append(projected(samples[VALUES] + samples[CORRECTION], deviation_degree, line))
    velocities = np.concatenate(given, axis=-1)
    del given
    require_data(label, velocities[0], mesh.maps.points(rule.points))
    volumes = rule.weights[:, None] * cross(*mesh.maps.tangents(rule.points))
    volumes *= mesh.maps.axisymmetric_weights(rule.points)
    typical = float(np.sqrt(np.average((velocities[0] ** 2).sum(axis=0), weights=volumes)))

    flow, rates = _boundary_flow(label, domain, data, is_masked, typical)
    walls = find_walls(domain, flow)
    if degree > 2:
        fits = fit_to_samples(domain, degree, rule, velocities, rates, walls)
        psi, *of_noise = (CellField(mesh, each[None], is_stream_function=True) for each in fits)
    else:
        is_inlet = (flow.rates < 0) & ~walls.is_wall
        psi, *of_noise = (
            fit_to_faces(domain, through_faces, tilts, walls, is_inlet)
            for through_faces, tilts in zip(*_face_rates(mesh, data))
        )
    fitted = psi.everywhere(rule.points)
    bias = np.concatenate(better, axis=-1) - projected(fitted, deviation_degree, line)
    noise = [through_nodes(each.everywhere(nodes_of(deviation_degree))) for each in of_noise]
    deviations = np.array([obeying_walls(bias, domain, walls), *noise], np.float32)
    return FittedVelocity(psi, deviations, walls, relative_change(fitted, velocities[0], volumes))


def _face_rates(mesh: BaseMesh, data: Interpolant) -> Floats:
    """Return the `rates` and `tilts` of `fit_to_faces`, [2, data or sample of noise, cell, 4]."""
    parameters, parts = (gauss(2).points[:, None] + 1) / 2, []
    reference = side_points(gauss(2).points)
    reference[:, 2:] = reference[:, 2:, ::-1]  # The points are to run anticlockwise.
    for cells in cell_batches(len(mesh.cells), 8):
        samples = data.sample_cells(mesh, cells, reference.reshape(2, -1))
        velocities = np.nan_to_num([samples[VALUES], *samples[NOISE_SAMPLES]])
        sides = Sides(mesh, np.tile(cells, 4), np.repeat(np.arange(4), len(cells)))
        normals = sides.normals(parameters) * sides.speeds(parameters)
        normals *= mesh.axisymmetric_weights(sides.points(parameters))
        velocities = velocities.reshape(-1, 2, 4, 2, len(cells))
        first, second = np.einsum("vdspc,dpsc->pvcs", velocities, normals.reshape(2, 2, 4, -1))
        parts.append([(first + second) / 2, (first - second) * 3**0.5 / 4])
    return np.concatenate(parts, axis=2)


def _boundary_flow(
    label: str, domain: FlowDomain, data: Interpolant, is_masked: Flags, typical_speed: float
) -> tuple[BoundaryFlow, Floats]:
    """Sample the data on the boundary. Return also the flow rates of them and of their noise."""
    sides, parameters = domain.sides, (_SIDE_RULE.points[:, None] + 1) / 2
    points, normals = sides.points(parameters), sides.normals(parameters)
    samples = data.sample(points.reshape(2, -1)).reshape(-1, *points.shape)
    samples = np.where(is_masked, 0, samples)
    require_data(label, samples[VALUES], points)
    areas = _SIDE_RULE.weights[:, None] / 2 * sides.speeds(parameters)
    areas *= domain.mesh.axisymmetric_weights(points)
    crossing = (samples * normals).sum(axis=1)
    middles, outwards = sides.midpoints(), sides.normals(np.array([[0.5]]))[:, 0]
    across, along = data.spacings_along(middles, np.array([outwards, sides.chord]))
    first_cell = 1 / across.clip(1 / data.extent)
    half_widths = np.ptp(domain.mesh.vertices, axis=0) @ np.abs(outwards) / 2
    inner_points = middles - np.minimum(first_cell, half_widths) * outwards
    inner_speed = np.hypot(*data.sample(inner_points)[VALUES])
    stated = data.boundary_kinds(middles)
    is_wall = np.isin(stated, WALL_KINDS)
    flow = BoundaryFlow(
        stated=stated * (is_wall & domain.mostly(is_wall)),
        areas=areas,
        crossing=crossing[VALUES],
        slip=cross(normals, samples[VALUES]),
        # The correction is 0 at the data's own points, so the largest on the side counts.
        bias=np.broadcast_to(_BIAS_FACTOR * np.abs(crossing[CORRECTION]).max(axis=0), areas.shape),
        noise=np.hypot(*(samples[NOISE] * normals)),
        spacings=along,
        first_cell=first_cell,
        inner_speed=np.nan_to_num(inner_speed),
        slip_limits=_SLIP_LIMITS,
        is_at_rest=np.hypot(*samples[VALUES]).max(axis=0) <= ROUNDING * typical_speed,
        typical_speed=typical_speed,
    )
    return flow, (np.array([crossing[VALUES], *crossing[NOISE_SAMPLES]]) * areas).sum(axis=1)


def obeying_walls(change: Floats, domain: FlowDomain, walls: Walls) -> Floats:
    """Make a change of the velocity, [2, ξ, η, cell], cross no wall and slip on none at rest.

    It may still cross a guessed wall with slip, so that the effect of that guess is counted.
    """
    is_doubtful = walls.is_guessed & (walls.kinds == BoundaryKind.SLIP)
    degree, sides = change.shape[1] - 1, domain.sides[walls.is_wall & ~is_doubtful]
    parameters = np.linspace(0, 1, degree + 1)[:, None]
    normals = sides.normals(np.where(sides.side < 2, parameters, 1 - parameters))
    row = slice(None), *row_along(sides, degree)
    change[row] -= normals * (change[row] * normals).sum(axis=0)
    change[:, *row_along(domain.sides[walls.has_no_slip], degree)] = 0
    return change


def require_data(label: str, values: Floats, points: Floats) -> None:
    """Refuse a mesh at some of whose points, [2, ...], the values [component, ...] are NaN."""
    if (is_missing := ~np.isfinite(values).all(axis=0)).any():
        missing = points[:, is_missing]
        raise InputError(
            f"{label}: the mesh reaches outside the data, or into a gap in them, at "
            f"{position(missing)}. All such places lie between {position(missing.min(axis=1))} and "
            f"{position(missing.max(axis=1))}. Leave that part out of the mesh. If the file's "
            "lengths are in another unit than the mesh's, give `length_unit`"
        )


def relative_change(fitted: Floats, given: Floats, weights: Floats) -> float:
    """Return the weighted root mean square of `fitted` - `given`, over that of `given`."""
    size = (weights * given**2).sum()
    return float(np.sqrt((weights * (fitted - given) ** 2).sum() / size)) if size else 0.0
