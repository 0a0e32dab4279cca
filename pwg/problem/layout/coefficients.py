"""Evaluates the coefficients on the base mesh, measures their sizes and refuses invalid ones.

The equation is -div(ε ∇u) + div(b u) + a u = f, with the diffusion ε, the reaction a, and b the
velocity times the capacity. In the advective form, b·∇u stands in place of div(b u).
"""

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
"""A sum below this fraction of its terms counts as 0.

It is far above machine precision, since Python functions may be differentiated by differences.
"""
GRAZING = 1e-2
"""Flow at a smaller angle to a side, in radians, counts as tangential. Empirical.

A mesh only approximates a curved wall, so a little flow crosses its sides.
"""
SIDE_PARAMETERS = (leggauss(5)[0][:, None] + 1) / 2
"""The parameters, between 0 and 1, at which sides are sampled, [point, 1].

They leave out the ends, so that data may be singular at a corner.
"""
_SAMPLE_COUNT = 16_384
"""The approximate number of points at which the whole mesh is sampled."""
_CELLS_PER_BATCH = 8192


@dataclass(frozen=True, eq=False)
class CoefficientRanges:
    """The extremes of the coefficients' samples on each base cell. Arrays are [cell].

    In the advective form, a - div(b) takes the place of a in `least_c0` and in the decay rates.
    """

    least_diffusion: Floats
    speed: Floats
    """The largest |b|."""
    reacts: Flags
    """Whether a differs from 0 anywhere in the cell."""
    least_c0: Floats
    """The least a + div(b)/2, which the energy norm needs to be at least 0."""
    least_decay: Floats
    """The least a + div(b), which is the rate at which a constant decays."""
    most_decay: Floats
    """The largest a + div(b)."""
    has_source: Flags
    """Whether f differs from 0 anywhere in the cell."""
    divergence: Floats
    """The largest |div(b)| beyond round-off. It is 0 where the form is advective."""


@dataclass(frozen=True)
class Scales:
    """Sizes of the domain and the coefficients, measured over the base mesh."""

    length: float
    """The longer side of the smallest rectangle round the domain."""
    speed: float
    """The largest |b|."""
    least_diffusion: float
    least_reaction: float
    """The least a + div(b)/2, called c0. It is 0 if that is negative or mere round-off."""


def sample_ranges(layout: Layout, findings: Findings) -> CoefficientRanges:
    """Sample every coefficient at Gauss points, and refuse any that is not finite or physical."""
    count = len(layout.mesh.cells)
    points_per_direction = int(np.clip(np.sqrt(_SAMPLE_COUNT / count), 2, 16))
    nodes = leggauss(points_per_direction)[0]
    reference = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    columns = np.empty((8, count))
    for index, equation in enumerate(layout.equations):
        cells = np.flatnonzero(layout.equation_of_cell == index)
        for first in range(0, len(cells), _CELLS_PER_BATCH):
            batch = cells[first : first + _CELLS_PER_BATCH]
            extremes = _checked_extremes(equation, layout.mesh.maps[batch], reference)
            for column, values in zip(columns, extremes, strict=True):
                column[batch] = values
    diffusion, speed, reaction, c0, least_decay, most_decay, source, divergence = columns
    # In the advective form a maximum principle holds, whatever div(b) is.
    margin = np.where(layout.is_advective, least_decay, c0)
    if margin.min() < 0:
        worst = int(margin.argmin())
        equation = layout.equations[layout.equation_of_cell[worst]]
        term = "the reaction" if equation.is_advective else "reaction + div(velocity)/2"
        findings.warning(
            f"{equation.reaction.label}: {term} is {margin[worst]:.3g} near "
            f"{position(cell_centre(layout, worst))}. "
            "Where it is negative the problem may be unstable, and the error may exceed the "
            "estimate. Check the signs of the reaction and of the velocity's divergence."
        )
    return CoefficientRanges(
        diffusion, speed, reaction > 0, c0, least_decay, most_decay, source > 0, divergence.clip(0)
    )


def measure_scales(layout: Layout, ranges: CoefficientRanges) -> Scales:
    """Return the global sizes, which set the stabilizer's weights among other things."""
    return Scales(
        length=domain_length(layout.mesh),
        speed=float(ranges.speed.max()),
        least_diffusion=float(ranges.least_diffusion.min()),
        least_reaction=max(float(ranges.least_c0.min()), 0.0),
    )


def cell_centre(layout: Layout, cell: int) -> Floats:
    """Return the centre of a base cell, [2], which is the constant term of its map."""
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
    return by_region(layout, cells, points, lambda equation, at, _: coefficient(equation).at(at))


def velocity_at(layout: Layout, cells: Integers, points: Floats) -> Floats:
    """Return the velocity, [2, point, cell], at points in the given base cells."""
    return by_region(layout, cells, points, lambda each, at, _: each.velocity_at(at), (2,))


def diffusion_across(layout: Layout, cells: Integers, points: Floats, normals: Floats) -> Floats:
    """Return n·(ε n) for the diffusion ε. Points and unit normals n are [2, point, cell]."""
    return by_region(
        layout, cells, points, lambda each, at, own: each.diffusion_across(at, normals[..., own])
    )


def velocity_modes(layout: Layout) -> Floats:
    """Return the coefficients of the velocity's projection on each base cell, for the output.

    The shape is [2, cell, basis function]. The degree is 3, or 1 on a large mesh.
    """
    cells = np.arange(len(layout.mesh.cells))
    degree = 3 if len(cells) < _SAMPLE_COUNT else 1
    interior = Interior(layout.mesh.maps, degree, square(*2 * [gauss(degree + 1)]))
    velocity = velocity_at(layout, cells, interior.points.coordinates)
    return np.array([interior.project(interior.moments(part)).T for part in velocity])


def normal_velocity(layout: Layout, sides: Sides) -> Floats:
    """Return the outward velocity b·n at `SIDE_PARAMETERS`, [point, side]."""
    velocity = velocity_at(layout, sides.cell, sides.points(SIDE_PARAMETERS))
    return np.einsum("dps,dps->ps", velocity, sides.normals(SIDE_PARAMETERS))


def _checked_extremes(equation: Equation, maps: CellMaps, reference: Floats) -> tuple[Floats, ...]:
    """Check the coefficients at the `reference` points of some cells, and return their extremes.

    The arrays are in the order of the fields of `CoefficientRanges`. For its two flags they hold
    the largest |reaction| and |source|.
    """
    points = maps.points(reference)

    def values(field: Field) -> Floats:
        return _values(field, maps, points)

    diffusion, reaction = (
        _positive_values(equation.diffusion, maps, points),
        values(equation.reaction),
    )
    if equation.capacity:
        _positive_values(equation.capacity, maps, points)
    if equation.tensor:
        (xx, xy), (yx, yy) = (map(values, row) for row in equation.tensor)
        if np.any(np.abs(xy - yx) > 1e-12 * (xx + yy)):
            raise InputError(f"{equation.tensor[1][0].label}: the tensor must be symmetric")
    if equation.exact is not None:
        values(equation.exact)  # This raises an InputError if it is not finite.
    speed = np.hypot(*map(values, equation.velocity)).max(axis=0)
    # `gradient_size` is the size of the terms of div(b), against which its round-off is judged.
    # A velocity that is known to be solenoidal has no divergence, and is not differentiated.
    divergence, gradient_size = np.zeros((2, 1, 1))
    for axis, component in enumerate(equation.velocity):
        if component.constant is None and not component.is_solenoidal:
            gradient = _gradient(component, maps, reference)
            divergence = divergence + gradient[axis]
            gradient_size = gradient_size + np.abs(gradient).sum(axis=0).max(axis=0)
    if (axisymmetry := maps.axisymmetry) and not equation.velocity[0].is_solenoidal:
        # On a body of revolution, div(b) has the further term b_r/r.
        radial_term = values(equation.velocity[axisymmetry.radial]) / points[axisymmetry.radial]
        divergence, gradient_size = (
            divergence + radial_term,
            gradient_size + np.abs(radial_term).max(axis=0),
        )
    # The advective form is the conservative one with a reaction of a - div(b).
    advective_term = divergence * equation.is_advective
    c0, decay = (
        np.where(np.abs(rate) > ROUND_OFF * (gradient_size + np.abs(reaction)), rate, 0.0)
        for rate in (
            reaction - advective_term + divergence / 2,
            reaction + (divergence - advective_term),
        )
    )
    return (
        diffusion.min(axis=0),
        speed,
        np.abs(reaction).max(axis=0),
        c0.min(axis=0),
        decay.min(axis=0),
        decay.max(axis=0),
        np.abs(values(equation.source)).max(axis=0),
        (np.abs(divergence - advective_term) - ROUND_OFF * gradient_size).max(axis=0),
    )


def _values(field: Field, maps: CellMaps, points: Floats) -> Floats:
    """Return a field at points [2, point, cell]. A constant comes back with shape [1, 1]."""
    if field.constant is not None:
        return np.full((1, 1), field.constant)
    return field.at(Points(points, maps.indices))


def _gradient(field: Field, maps: CellMaps, reference: Floats) -> Floats:
    """Return a field's gradient, [2, point, cell]. Data from files take central differences."""
    # Data from files are variables besides x and y, and have no formula to differentiate.
    if not field.variables:
        return np.nan_to_num(gradient_within(field, maps, reference)[1:], posinf=0, neginf=0)
    points = maps.points(reference)
    steps = 1e-3 * maps.widths() * np.eye(2)[..., None, None]
    differences = [
        _values(field, maps, points + step) - _values(field, maps, points - step) for step in steps
    ]
    return np.array(differences) / (2e-3 * maps.widths())


def _positive_values(field: Field, maps: CellMaps, points: Floats) -> Floats:
    """Return a field's values, or raise an InputError if one is not positive."""
    values = _values(field, maps, points)
    if values.min() <= 0:
        place = position(points.reshape(2, -1)[:, values.argmin()])
        message = f"{field.label}: must be positive, but is {values.min():.6g}"
        if field.constant is None:
            message += f" at {place}"
        if field.constant == 0 and "diffusion" in field.key:
            message += ". For no diffusion a tiny value serves, such as 1e-12 × speed × length"
        raise InputError(message)
    return values
