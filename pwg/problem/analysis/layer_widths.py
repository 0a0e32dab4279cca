"""Estimates the width of a boundary layer from the coefficients near its wall.

At a distance d from the wall, u differs from the outer solution by a multiple of exp(-λ d), where
ε λ² - (b·n) λ = a + |b·t|/L. Here ε is the diffusion, b the velocity, a the reaction, n the outward
normal, t the tangent and L the length of the wall.

The width is the d at which λ d = 1, with the coefficients taken at that same distance. This also
covers a no-slip wall and a stagnation point, where b is 0 on the wall.
"""

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.curved_sides import UNIT_SQUARE
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides
from pwg.problem.layout.coefficients import (
    GRAZING,
    SIDE_PARAMETERS,
    coefficient_at,
    diffusion_across,
    velocity_at,
)
from pwg.problem.layout.layout import Layout

LAYER_KINDS = ("outflow", "tangential", "reaction")
"""The names of layers whose width is set by b·n, by |b·t|/L and by a."""
JUST_INSIDE = 1e-9
"""A fraction of a cell's height that puts a point inside the cell in spite of rounding."""
_MIN_FRACTION = 1e-14
"""The least fraction of a cell's height at which to sample, since ε may vanish on the wall."""
_BISECTIONS = 8
"""The number of bisections of log(d), which find a width to about 13%."""


def layer_widths(
    layout: Layout, sides: Sides, length: float, is_sealed: bool = False
) -> tuple[Floats, Integers]:
    """Return the least layer width along each side, and the index of its kind in LAYER_KINDS.

    The width is infinite if the layer is wider than the cell. `length` is that of the whole wall.
    `is_sealed` leaves out all flow across the wall.
    """
    height, normals = _heights(sides), sides.normals(SIDE_PARAMETERS)
    # Behind a body the flow moves away from the wall without crossing it. That b·n < 0 is left
    # out, since the term |b·t|/L already accounts for the growth of the layer there.
    least_outflow = np.where(_is_inflow(layout, sides), -np.inf, 0.0)

    def widths_at(fraction: Floats) -> tuple[Floats, Integers]:
        points = points_inside(sides, fraction)
        velocity = velocity_at(layout, sides.cell, points)
        return _widths(
            diffusion=diffusion_across(layout, sides.cell, points, normals),
            outward=np.maximum((velocity * normals).sum(axis=0), least_outflow) * (not is_sealed),
            tangential_rate=np.abs(cross(velocity, normals)) / length,
            reaction=coefficient_at(layout, lambda equation: equation.reaction, sides.cell, points),
        )

    low, high = np.full(height.shape, _MIN_FRACTION), np.ones(height.shape)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        is_within = middle * height < widths_at(middle)[0]
        low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
    width, kind = widths_at(np.minimum(high, 0.99))
    width = np.where(low > _MIN_FRACTION, np.maximum(width, low * height), width)
    width[width >= height] = np.inf
    thinnest = width.argmin(axis=0), np.arange(len(sides))
    return width[thinnest], kind[thinnest]


def is_layer_within(layout: Layout, sides: Sides, distance: Floats, has_no_slip: Flags) -> Flags:
    """Return whether the tangential layer on each side is thinner than `distance`.

    The distance may exceed the cell's height. At a no-slip wall the speed is then extrapolated
    linearly.
    """
    height, normals = _heights(sides), sides.normals(SIDE_PARAMETERS)
    fraction = np.minimum(distance / height, 0.99)
    points = points_inside(sides, fraction)
    speed = np.abs(cross(velocity_at(layout, sides.cell, points), normals))
    speed *= np.where(has_no_slip, distance / (fraction * height), 1)
    diffusion = diffusion_across(layout, sides.cell, points, normals)
    return np.any(diffusion * sides.extent < speed * distance**2, axis=0)


def _is_inflow(layout: Layout, sides: Sides) -> Flags:
    """Return whether the flow enters through the wall itself, [point, side]."""
    at_wall, further_in = (
        velocity_at(layout, sides.cell, points_inside(sides, fraction))
        for fraction in (_MIN_FRACTION, 0.99)
    )
    speed = np.maximum(np.hypot(*at_wall), np.hypot(*further_in)).max(axis=0)
    return (at_wall * sides.normals(SIDE_PARAMETERS)).sum(axis=0) < -GRAZING * speed


def _heights(sides: Sides) -> Floats:
    """Return the height of each side's cell above the sample points, [point, side]."""
    at_start, at_end = sides.heights()
    return (1 - SIDE_PARAMETERS) * at_start + SIDE_PARAMETERS * at_end


def points_inside(
    sides: Sides, fraction: Floats | float, parameters: Floats = SIDE_PARAMETERS
) -> Floats:
    """Return points a `fraction` of the way across each side's cell, [2, point, side].

    They lie above the points of the side that have these `parameters`.
    """
    start, end, behind = (UNIT_SQUARE[(sides.side + i) % 4].T[:, None] for i in (0, 1, 3))
    reference = start + parameters * (end - start) + fraction * (behind - start)
    return sides.mesh.maps[sides.cell].points(2 * reference - 1)


def _widths(
    diffusion: Floats, outward: Floats, tangential_rate: Floats, reaction: Floats
) -> tuple[Floats, Integers]:
    """Return the width 1/λ, and the index in LAYER_KINDS of the term that sets it.

    `outward` is b·n, and `tangential_rate` is |b·t|/L.
    """
    diffusion = np.maximum(diffusion, 0)
    rate = tangential_rate + np.maximum(reaction, 0)
    balanced = 2 * np.sqrt(diffusion) * np.sqrt(rate)
    total = np.hypot(outward, balanced) + np.abs(outward)
    # Each sign of b·n takes the form of the quadratic's root that has no cancellation.
    with np.errstate(all="ignore"):
        width = np.where(outward > 0, 2 * diffusion / total, total / (2 * rate))
    kind = np.where(outward > balanced, 0, np.where(tangential_rate > reaction, 1, 2))
    return np.where(np.isnan(width), np.inf, width), kind
