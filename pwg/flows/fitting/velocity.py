"""Makes an interpolated velocity divergence-free on a mesh, and finds what that leaves open."""

from dataclasses import dataclass, replace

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
_MAX_MASKED_CROSSING = 0.3
"""A side before a mask is open if its net flow exceeds this fraction of the speed. Empirical."""
_MAX_CHANGE_BY_NOISE, _MAX_EXPLAINED_CHANGE = 1.5, 10
"""The multiples of what noise alone, and all the data's errors, let the fit change. Empirical."""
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
    has_divergence: bool = False
    """Whether that change is far more than the spacing and the noise of the data explain."""


def with_masked_walls(domain: FlowDomain, data: Interpolant) -> tuple[Interpolant, Flags, Flags]:
    """Put the velocity at rest on the boundary sides that face masked data, and flag those.

    The last result flags those of them towards which the flow hardly slows.
    """
    sides, parameters = domain.sides, np.linspace(0.05, 0.95, 10)[:, None]
    points, normals = (
        each.reshape(2, -1) for each in (sides.points(parameters), sides.normals(parameters))
    )
    spacing = 1 / data.spacings_along(points, normals[None])[0].clip(1 / data.extent)

    def total(values: Floats | Flags) -> Floats:
        return domain.summed(values.reshape(len(parameters), -1).mean(axis=0) * sides.length)

    is_masked = 2 * total(data.is_masked(points + 0.75 * spacing * normals)) > domain.summed(
        sides.length
    )
    if not is_masked.any():
        return data, is_masked, is_masked
    near, far = (
        np.nan_to_num(data.sample(points - n * spacing * normals)[VALUES]) for n in (1.5, 3)
    )
    on_wall, speeds = 2 * near - far, total(np.hypot(*near))
    if domain.named_walls is None:
        is_masked &= np.abs(total((on_wall * normals).sum(axis=0))) <= _MAX_MASKED_CROSSING * speeds
    else:
        is_masked &= domain.named_walls[domain.is_outer]
    if domain.slip_walls is not None:
        is_masked &= ~domain.slip_walls[domain.is_outer]
    may_slip = is_masked & (total(np.abs(cross(normals, on_wall))) > _SLIP_LIMITS[1] * speeds)
    on_walls = sides[is_masked].points(np.append(0, parameters)[:, None]).reshape(2, -1)
    return data.with_walls_at(on_walls), is_masked, may_slip


def fit_velocity(label: str, domain: FlowDomain, data: Interpolant) -> FittedVelocity:
    """Fit a stream function to the data in the mean square. `label` names them in messages."""
    mesh, count = domain.mesh, len(domain.mesh.cells)
    data, is_masked, may_slip = with_masked_walls(domain, data)
    degree = next((each for each, most in _MAX_CELLS_BY_DEGREE.items() if count <= most), 2)
    line = data.line_rule(data.spacings_in_cells(mesh), degree)
    rule = square(line, line)
    batches = cell_batches(count, len(rule.weights))
    velocities = np.concatenate(
        [_to_fit(data.sample_cells(mesh, cells, rule.points)) for cells in batches], axis=-1
    )
    given, better, *noise = velocities
    require_data(label, given, mesh.maps.points(rule.points), data)
    volumes = rule.weights[:, None] * cross(*mesh.maps.tangents(rule.points))
    volumes *= mesh.maps.axisymmetric_weights(rule.points)

    def size(velocity: Floats) -> float:
        return float(np.sqrt(np.average((velocity**2).sum(axis=0), weights=volumes)))

    flow, rates = _boundary_flow(label, domain, data, is_masked, size(given))
    walls = find_walls(domain, replace(flow, may_slip=may_slip))
    wanted = slice(None if noise else 1)
    is_inlet = (flow.rates < 0) & ~walls.is_wall & (domain.copies < 0)
    # An error in the cells along an inlet changes the whole flow only if they alone set its rate.
    keeps_errors = is_inlet & data.has_exact_inflow
    if degree > 2:
        groups = [(wanted, is_inlet)]
        if noise and not data.has_exact_inflow:
            groups = [(slice(1), is_inlet), (slice(1, None), keeps_errors)]
        fits = np.concatenate(
            [
                fit_to_samples(domain, degree, rule, velocities[some], rates[some], walls, is_kept)
                for some, is_kept in groups
            ]
        )
        psi, *others = (CellField(mesh, each[None], is_stream_function=True) for each in fits)
    else:
        psi, *others = (
            fit_to_faces(domain, through_faces, tilts, walls, keeps_errors if index else is_inlet)
            for index, (through_faces, tilts) in enumerate(zip(*_face_rates(mesh, data)[:, wanted]))
        )
    fitted = psi.everywhere(rule.points)
    change = size(fitted - given)
    change_by_noise = size(others[1].everywhere(rule.points) - noise[0]) if noise else 0.0
    deviations = [through_nodes(each.everywhere(nodes_of(degree))) for each in others]
    if change < _MAX_CHANGE_BY_NOISE * change_by_noise:
        # The divergence is that of the noise, which the true flow does not have.
        deviations[0] -= through_nodes(psi.everywhere(nodes_of(degree)))
    else:
        deviations[:1] = [obeying_walls(projected(better - fitted, degree, line), domain, walls)]
    speed = size(given) or 1.0
    explained = _MAX_EXPLAINED_CHANGE * (change_by_noise + size(better - given))
    is_unexplained = change > explained + _change_by_stopping(domain, flow, walls, volumes, degree)
    return FittedVelocity(
        psi, np.array(deviations, np.float32), walls, change / speed, is_unexplained
    )


def _change_by_stopping(
    domain: FlowDomain, flow: BoundaryFlow, walls: Walls, volumes: Floats, degree: int
) -> float:
    """Return how much it may change the data to put them at rest on the walls without slip.

    That is no sign of a divergence. In a wall's cell, the least change that removes a slip has the
    root mean square slip / degree, and twice that is allowed. `volumes` is [point, cell].
    """
    squares = flow.mean(flow.slip**2) * walls.has_no_slip
    in_cells = volumes.sum(axis=0)
    return float(2 / degree * np.sqrt(squares @ in_cells[domain.sides.cell] / in_cells.sum()))


def _to_fit(samples: Floats) -> Floats:
    """Return the data, their more accurate interpolant, and the samples of their noise."""
    return np.array(
        [samples[VALUES], samples[VALUES] + samples[CORRECTION], *samples[NOISE_SAMPLES]]
    )


def _face_rates(mesh: BaseMesh, data: Interpolant) -> Floats:
    """Return the `rates` and `tilts` of `fit_to_faces`, [2, velocity of `_to_fit`, cell, 4]."""
    parameters, parts = (gauss(2).points[:, None] + 1) / 2, []
    reference = side_points(gauss(2).points)
    reference[:, 2:] = reference[:, 2:, ::-1]  # The points are to run anticlockwise.
    for cells in cell_batches(len(mesh.cells), 8):
        samples = data.sample_cells(mesh, cells, reference.reshape(2, -1))
        velocities = np.nan_to_num(_to_fit(samples))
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
    """Sample the data on the boundary. Return also the flow rates of all of `_to_fit`."""
    sides, parameters = domain.sides, (_SIDE_RULE.points[:, None] + 1) / 2
    points, normals = sides.points(parameters), sides.normals(parameters)
    samples = data.sample(points.reshape(2, -1)).reshape(-1, *points.shape)
    samples = np.where(is_masked, 0, samples)
    require_data(label, samples[VALUES], points, data)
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
    return flow, (_to_fit(crossing) * areas).sum(axis=1)


def obeying_walls(
    change: Floats, domain: FlowDomain, walls: Walls, is_kept: Flags | bool = False
) -> Floats:
    """Make a change of the velocity, [2, ξ, η, cell], cross no wall and slip on none at rest.

    It may still cross a guessed wall with slip, so that the effect of that guess is counted.
    `is_kept` flags further sides whose flow rates are known.
    """
    is_doubtful = walls.is_guessed & (walls.kinds == BoundaryKind.SLIP)
    degree = change.shape[1] - 1
    parameters = np.linspace(0, 1, degree + 1)[:, None]
    # From a wall at rest, the velocity across it grows as the square of the distance.
    for depth, flags in enumerate([(walls.is_wall & ~is_doubtful) | is_kept, walls.has_no_slip]):
        sides = domain.sides[flags]
        normals = sides.normals(np.where(sides.side < 2, parameters, 1 - parameters))
        row = slice(None), *row_along(sides, degree, depth)
        change[row] -= normals * (change[row] * normals).sum(axis=0)
    change[:, *row_along(domain.sides[walls.has_no_slip], degree)] = 0
    return change


def require_data(
    label: str, values: Floats, points: Floats, data: Interpolant | None = None
) -> None:
    """Refuse a mesh at some of whose points, [2, ...], the values [component, ...] are NaN."""
    if not (is_missing := ~np.isfinite(values).all(axis=0)).any():
        return
    missing = points[:, is_missing]
    low, high = position(missing.min(axis=1)), position(missing.max(axis=1))
    reach = f" pwg found such places between {low} and {high}." if low != high else ""
    remedy = "Leave that part out of the mesh."
    if data and data.is_masked(missing).all():
        remedy = (
            "The file masks its nearest points, or has no values for them. If they are a body, "
            "leave it out of the mesh. If they should count, say so in `valid`."
        )
    raise InputError(
        f"{label}: the mesh reaches outside the data, or into a gap in them, at "
        f"{position(missing)}.{reach} {remedy} If the file's lengths are in another unit than the "
        "mesh's, give `length_unit`"
    )


def relative_change(fitted: Floats, given: Floats, weights: Floats) -> float:
    """Return the weighted root mean square of `fitted` - `given`, over that of `given`."""
    size = (weights * given**2).sum()
    return float(np.sqrt((weights * (fitted - given) ** 2).sum() / size)) if size else 0.0
