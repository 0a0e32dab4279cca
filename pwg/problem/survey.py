"""The coefficients, sampled over the base mesh: their sizes, and their faults."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from pwg.arrays import Flags, Floats, Integers
from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, square
from pwg.errors import InputError
from pwg.mesh.sides import Sides, position
from pwg.model.equation import Equation, Field
from pwg.problem.findings import Findings
from pwg.problem.groups import Layout

ROUND_OFF = 1e-7
"""A sum below this share of its terms counts as 0. Callables have differenced derivatives."""
GRAZING = 1e-2
"""Flow at a smaller angle to a side runs along it. A mesh follows a curved wall only so well."""
SIDE_SHARES = (leggauss(5)[0][:, None] + 1) / 2
"""Where sides are sampled. Not at their ends, so that a singularity at a corner passes."""
_POINTS_WANTED = 16_384
_BATCH = 8192


@dataclass(frozen=True, eq=False)
class Survey:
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
    diverges: Flags
    """Whether div(b) is anywhere not 0."""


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


def survey(layout: Layout, findings: Findings) -> Survey:
    """Sample every coefficient at Gauss points. Refuses those that are not finite or physical."""
    count = len(layout.mesh.cells)
    nodes = leggauss(int(np.clip(np.sqrt(_POINTS_WANTED / count), 2, 16)))[0]
    reference = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)
    columns = np.empty((8, count))
    for index, equation in enumerate(layout.equations):
        cells = np.flatnonzero(layout.equation_of_cell == index)
        for first in range(0, len(cells), _BATCH):
            batch = cells[first : first + _BATCH]
            points = layout.mesh.maps[batch].points(reference)
            for column, values in zip(columns, _extremes(equation, points), strict=True):
                column[batch] = values
    diffusion, speed, reaction, c0, least_decay, most_decay, source, divergence = columns
    if c0.min() < 0:
        worst = int(c0.argmin())
        findings.warning(
            f"{layout.equations[layout.equation_of_cell[worst]].reaction.label}: reaction + "
            f"div(velocity)/2 is {c0[worst]:.3g} near {position(cell_centre(layout, worst))}. "
            "Where it is negative the problem may be unstable, and the estimator is no bound."
        )
    return Survey(
        diffusion, speed, reaction > 0, c0, least_decay, most_decay, source > 0, divergence > 0
    )


def measure_scales(layout: Layout, found: Survey) -> Scales:
    """The sizes that set the stabilizer's weights."""
    return Scales(
        length=Sides.flagged(layout.mesh, layout.mesh.across < 0).extent,
        speed=float(found.speed.max()),
        least_diffusion=float(found.least_diffusion.min()),
        least_reaction=max(float(found.least_c0.min()), 0.0),
    )


def cell_centre(layout: Layout, cell: int) -> Floats:
    return layout.mesh.maps.coefficients[0, 0, :, cell]


def sample(
    layout: Layout, coefficient: Callable[[Equation], Field], cells: Integers, points: Floats
) -> Floats:
    """A coefficient at points [2, point, cell], each from the equation of its own cell."""
    values = np.empty(points.shape[1:])
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell[cells] == index
        if own.any():
            values[:, own] = coefficient(equation)(*points[..., own])
    return values


def velocity_at(layout: Layout, cells: Integers, points: Floats) -> Floats:
    """[2, point, cell]."""
    along_x = sample(layout, lambda equation: equation.velocity[0], cells, points)
    return np.array([along_x, sample(layout, lambda equation: equation.velocity[1], cells, points)])


def velocity_modes(layout: Layout) -> Floats:
    """Its projection on each base cell, [2, cell, function]; of degree 1 if they are many."""
    cells = np.arange(len(layout.mesh.cells))
    degree = 3 if len(cells) < _POINTS_WANTED else 1
    interior = Interior(layout.mesh.maps, degree, square(*2 * [gauss(degree + 1)]))
    velocity = velocity_at(layout, cells, interior.points)
    return np.array([interior.project(interior.moments(part)).T for part in velocity])


def normal_velocity(layout: Layout, sides: Sides) -> Floats:
    """b·n at the sample points, [point, side]."""
    velocity = velocity_at(layout, sides.cell, sides.points(SIDE_SHARES))
    return np.einsum("dps,dps->ps", velocity, sides.normals(SIDE_SHARES))


def _extremes(equation: Equation, points: Floats) -> tuple[Floats, ...]:
    def values(field: Field) -> Floats:
        return field(*points) if field.constant is None else np.full((1, 1), field.constant)

    diffusion, reaction = values(equation.diffusion), values(equation.reaction)
    if diffusion.min() <= 0:
        place = position(points.reshape(2, -1)[:, diffusion.argmin()])
        raise InputError(
            f"{equation.diffusion.label}: must be positive, but is {diffusion.min():.6g}"
            + (f" at {place}" if equation.diffusion.constant is None else "")
        )
    if equation.exact is not None:
        values(equation.exact)
    speed = np.hypot(*map(values, equation.velocity)).max(axis=0)
    divergence, steepness = np.zeros((2, 1, 1))
    for axis, component in enumerate(equation.velocity):
        if component.constant is None:
            slopes = np.nan_to_num(component.with_gradient(*points)[1:], posinf=0, neginf=0)
            divergence = divergence + slopes[axis]
            steepness = steepness + np.abs(slopes).sum(axis=0).max(axis=0)
    c0, decay = (
        np.where(np.abs(rate) > ROUND_OFF * (steepness + np.abs(reaction)), rate, 0.0)
        for rate in (reaction + divergence / 2, reaction + divergence)
    )
    return (
        diffusion.min(axis=0),
        speed,
        np.abs(reaction).max(axis=0),
        c0.min(axis=0),
        decay.min(axis=0),
        decay.max(axis=0),
        np.abs(values(equation.source)).max(axis=0),
        (np.abs(divergence) - ROUND_OFF * steepness).max(axis=0),
    )
