"""The coefficients, sampled over the base mesh: their sizes, and their faults."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from pwg.arrays import Flags, Floats, Integers
from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, square
from pwg.element.sampling import gradient_within
from pwg.errors import InputError
from pwg.mesh.geometry.maps import CellMaps
from pwg.mesh.geometry.sides import Sides, domain_length, position
from pwg.model.equation import Equation
from pwg.model.field import Field
from pwg.model.points import Points
from pwg.monitor import Findings
from pwg.problem.layout.layout import Layout

ROUND_OFF = 1e-7
"""A sum below this share of its terms counts as 0. Callables have differenced derivatives."""
GRAZING = 1e-2
"""Flow at a smaller angle to a side runs along it. A mesh follows a curved wall only so well."""
SIDE_PARAMETERS = (leggauss(5)[0][:, None] + 1) / 2
"""Where sides are sampled. Not at their ends, so that a singularity at a corner passes."""
_POINTS_WANTED = 16_384
_BATCH = 8192


@dataclass(frozen=True, eq=False)
class CoefficientRanges:
    """Extremes over each base cell."""

    least_diffusion: Floats
    speed: Floats
    reacts: Flags
    """Whether a is anywhere not 0."""
    least_c0: Floats
    """Of a + div(b)/2."""
    least_decay: Floats
    """Of a + div(b), the rate at which a constant decays."""
    most_decay: Floats
    has_source: Flags
    divergence: Floats
    """The largest |div(b)| beyond round-off, where the form is conservative."""


@dataclass(frozen=True)
class Scales:
    """Sizes of the domain and the coefficients, measured over the base mesh."""

    length: float
    """The longer side of the smallest rectangle round the domain."""
    speed: float
    """The largest |b|."""
    least_diffusion: float
    least_reaction: float
    """c0, the least a + div(b)/2. It is 0 where that is negative or mere round-off."""


def sample_ranges(layout: Layout, findings: Findings) -> CoefficientRanges:
    """Sample every coefficient at Gauss points. Refuses those that are not finite or physical."""
    count = len(layout.mesh.cells)
    nodes = leggauss(int(np.clip(np.sqrt(_POINTS_WANTED / count), 2, 16)))[0]
    reference = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    columns = np.empty((8, count))
    for index, equation in enumerate(layout.equations):
        cells = np.flatnonzero(layout.equation_of_cell == index)
        for first in range(0, len(cells), _BATCH):
            batch = cells[first : first + _BATCH]
            maps = layout.mesh.maps[batch]
            for column, values in zip(columns, _extremes(equation, maps, reference), strict=True):
                column[batch] = values
    diffusion, speed, reaction, c0, least_decay, most_decay, source, divergence = columns
    # In the advective form a maximum principle holds, whatever div(b) is.
    margin = np.where(layout.is_advective, least_decay, c0)
    if margin.min() < 0:
        worst = int(margin.argmin())
        findings.warning(
            f"{layout.equations[layout.equation_of_cell[worst]].reaction.label}: reaction + "
            f"div(velocity)/2 is {margin[worst]:.3g} near {position(cell_centre(layout, worst))}. "
            "Where it is negative the problem may be unstable, and the estimator is no bound."
        )
    return CoefficientRanges(
        diffusion, speed, reaction > 0, c0, least_decay, most_decay, source > 0, divergence.clip(0)
    )


def measure_scales(layout: Layout, found: CoefficientRanges) -> Scales:
    """The sizes that set the stabilizer's weights."""
    return Scales(
        length=domain_length(layout.mesh),
        speed=float(found.speed.max()),
        least_diffusion=float(found.least_diffusion.min()),
        least_reaction=max(float(found.least_c0.min()), 0.0),
    )


def cell_centre(layout: Layout, cell: int) -> Floats:
    return layout.mesh.maps.coefficients[0, 0, :, cell]


def by_region(
    layout: Layout,
    cells: Integers,
    coordinates: Floats,
    evaluate: Callable[[Equation, Points, Flags], Floats],
    leading: tuple[int, ...] = (),
) -> Floats:
    """Evaluate something at points [2, point, cell], with the equation of each point's cell.

    `evaluate` also gets the flags of the cells that have this equation. `leading` is the shape of
    one value.
    """
    values = np.empty((*leading, *coordinates.shape[1:]))
    for index, equation in enumerate(layout.equations):
        if (own := layout.equation_of_cell[cells] == index).any():
            points = layout.mesh.located(cells[own], coordinates[..., own])
            values[..., own] = evaluate(equation, points, own)
    return values


def coefficient_at(
    layout: Layout, coefficient: Callable[[Equation], Field], cells: Integers, points: Floats
) -> Floats:
    """Return one coefficient at points [2, point, cell] in the given base cells."""
    return by_region(layout, cells, points, lambda each, at, _: coefficient(each).at(at))


def velocity_at(layout: Layout, cells: Integers, points: Floats) -> Floats:
    """Return the velocity, [2, point, cell], at points in the given base cells."""
    return by_region(layout, cells, points, lambda each, at, _: each.velocity_at(at), (2,))


def diffusion_across(layout: Layout, cells: Integers, points: Floats, normals: Floats) -> Floats:
    """Return n·(ε n), at points and unit normals n, both [2, point, cell]."""
    return by_region(
        layout, cells, points, lambda each, at, own: each.diffusion_across(at, normals[..., own])
    )


def velocity_modes(layout: Layout) -> Floats:
    """Its projection on each base cell, [2, cell, function]; of degree 1 if they are many."""
    cells = np.arange(len(layout.mesh.cells))
    degree = 3 if len(cells) < _POINTS_WANTED else 1
    interior = Interior(layout.mesh.maps, degree, square(*2 * [gauss(degree + 1)]))
    velocity = velocity_at(layout, cells, interior.points.coordinates)
    return np.array([interior.project(interior.moments(part)).T for part in velocity])


def normal_velocity(layout: Layout, sides: Sides) -> Floats:
    """b·n at the sample points, [point, side]."""
    velocity = velocity_at(layout, sides.cell, sides.points(SIDE_PARAMETERS))
    return np.einsum("dps,dps->ps", velocity, sides.normals(SIDE_PARAMETERS))


def _extremes(equation: Equation, maps: CellMaps, reference: Floats) -> tuple[Floats, ...]:
    points = maps.points(reference)

    def values(field: Field) -> Floats:
        return _values(field, maps, points)

    diffusion, reaction = _positive(equation.diffusion, maps, points), values(equation.reaction)
    if equation.capacity:
        _positive(equation.capacity, maps, points)
    if equation.tensor:
        (xx, xy), (yx, yy) = (map(values, row) for row in equation.tensor)
        if np.any(np.abs(xy - yx) > 1e-12 * (xx + yy)):
            raise InputError(f"{equation.tensor[1][0].label}: the tensor must be symmetric")
    if equation.exact is not None:
        values(equation.exact)
    speed = np.hypot(*map(values, equation.velocity)).max(axis=0)
    divergence, steepness = np.zeros((2, 1, 1))
    for axis, component in enumerate(equation.velocity):
        if component.constant is None and not component.is_solenoidal:
            slopes = _slopes(component, maps, reference)
            divergence = divergence + slopes[axis]
            steepness = steepness + np.abs(slopes).sum(axis=0).max(axis=0)
    if (axisymmetry := maps.axisymmetry) and not equation.velocity[0].is_solenoidal:
        spreading = values(equation.velocity[axisymmetry.radial]) / points[axisymmetry.radial]
        divergence, steepness = divergence + spreading, steepness + np.abs(spreading).max(axis=0)
    # The advective form is the conservative one with a reaction of a - div(b).
    lost = divergence * equation.is_advective
    c0, decay = (
        np.where(np.abs(rate) > ROUND_OFF * (steepness + np.abs(reaction)), rate, 0.0)
        for rate in (reaction - lost + divergence / 2, reaction + (divergence - lost))
    )
    return (
        diffusion.min(axis=0),
        speed,
        np.abs(reaction).max(axis=0),
        c0.min(axis=0),
        decay.min(axis=0),
        decay.max(axis=0),
        np.abs(values(equation.source)).max(axis=0),
        (np.abs(divergence - lost) - ROUND_OFF * steepness).max(axis=0),
    )


def _values(field: Field, maps: CellMaps, points: Floats) -> Floats:
    if field.constant is not None:
        return np.full((1, 1), field.constant)
    return field.at(Points(points, maps.indices))


def _slopes(field: Field, maps: CellMaps, reference: Floats) -> Floats:
    if not field.variables:
        return np.nan_to_num(gradient_within(field, maps, reference)[1:], posinf=0, neginf=0)
    points = maps.points(reference)
    steps = 1e-3 * maps.widths() * np.eye(2)[..., None, None]
    rises = [
        _values(field, maps, points + step) - _values(field, maps, points - step) for step in steps
    ]
    return np.array(rises) / (2e-3 * maps.widths())


def _positive(field: Field, maps: CellMaps, points: Floats) -> Floats:
    values = _values(field, maps, points)
    if values.min() <= 0:
        place = position(points.reshape(2, -1)[:, values.argmin()])
        is_absent = field.constant == 0 and "diffusion" in field.key
        raise InputError(
            f"{field.label}: must be positive, but is {values.min():.6g}"
            + f" at {place}" * (field.constant is None)
            + ". For no diffusion a tiny value serves, such as 1e-12 × speed × length" * is_absent
        )
    return values
