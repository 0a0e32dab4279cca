"""How wide a boundary layer is, from the coefficients near its wall.

Across a layer, u - u_outer falls as exp(-λ d), where ε λ² - (b·n) λ = a + |b·t|/L and L is the
length of the wall. The width is the distance d at which λ d = 1, with the coefficients taken at
that very distance. That covers a no-slip wall and a stagnation point too, where b is 0 on the wall.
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

KINDS = ("outflow", "tangential", "reaction")
BESIDE = 1e-9
"""A share of a cell's height that is clear of the rounding of its side."""
_LEAST_SHARE = 1e-14
"""Of a cell's height. Coefficients are never asked for on the wall itself, where ε may vanish."""
_BISECTIONS = 8


def layer_widths(
    layout: Layout, sides: Sides, length: float, is_sealed: bool = False
) -> tuple[Floats, Integers]:
    """The least width along each side, and its kind. It is infinite if wider than the cell.

    `is_sealed` leaves out all flow across the wall.
    """
    height, normals = _heights(sides), sides.normals(SIDE_PARAMETERS)
    # Behind a body the flow moves away from a wall that it does not cross. That thickens the
    # layer only by what the flow along the wall has swept up, which the term |b·t|/L holds.
    least_outflow = np.where(_is_entered(layout, sides), -np.inf, 0.0)

    def widths_at(share: Floats) -> tuple[Floats, Integers]:
        points = points_inside(sides, share)
        velocity = velocity_at(layout, sides.cell, points)
        return _widths(
            diffusion=diffusion_across(layout, sides.cell, points, normals),
            outward=np.maximum((velocity * normals).sum(axis=0), least_outflow) * (not is_sealed),
            sweep=np.abs(cross(velocity, normals)) / length,
            reaction=coefficient_at(layout, lambda equation: equation.reaction, sides.cell, points),
        )

    low, high = np.full(height.shape, _LEAST_SHARE), np.ones(height.shape)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        is_within = middle * height < widths_at(middle)[0]
        low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
    width, kind = widths_at(np.minimum(high, 0.99))
    width = np.where(low > _LEAST_SHARE, np.maximum(width, low * height), width)
    width[width >= height] = np.inf
    thinnest = width.argmin(axis=0), np.arange(len(sides))
    return width[thinnest], kind[thinnest]


def is_layer_within(layout: Layout, sides: Sides, distance: Floats, has_no_slip: Flags) -> Flags:
    """Whether the flow along a wall sweeps u away before it diffuses that far, in whatever cell."""
    height, normals = _heights(sides), sides.normals(SIDE_PARAMETERS)
    share = np.minimum(distance / height, 0.99)
    points = points_inside(sides, share)
    speed = np.abs(cross(velocity_at(layout, sides.cell, points), normals))
    speed *= np.where(has_no_slip, distance / (share * height), 1)
    diffusion = diffusion_across(layout, sides.cell, points, normals)
    return np.any(diffusion * sides.extent < speed * distance**2, axis=0)


def _is_entered(layout: Layout, sides: Sides) -> Flags:
    """[point, side]: whether the flow comes in through the wall itself."""
    at_wall, further_in = (
        velocity_at(layout, sides.cell, points_inside(sides, share))
        for share in (_LEAST_SHARE, 0.99)
    )
    speed = np.maximum(np.hypot(*at_wall), np.hypot(*further_in)).max(axis=0)
    return (at_wall * sides.normals(SIDE_PARAMETERS)).sum(axis=0) < -GRAZING * speed


def _heights(sides: Sides) -> Floats:
    """[point, side]."""
    at_start, at_end = sides.heights()
    return (1 - SIDE_PARAMETERS) * at_start + SIDE_PARAMETERS * at_end


def points_inside(sides: Sides, share: Floats | float) -> Floats:
    """[2, point, side]: a share of the way from each sample point to the far side of its cell."""
    start, end, behind = (UNIT_SQUARE[(sides.side + i) % 4].T[:, None] for i in (0, 1, 3))
    reference = start + SIDE_PARAMETERS * (end - start) + share * (behind - start)
    return sides.mesh.maps[sides.cell].points(2 * reference - 1)


def _widths(
    diffusion: Floats, outward: Floats, sweep: Floats, reaction: Floats
) -> tuple[Floats, Integers]:
    """1/λ, and the index in KINDS of the term that sets it."""
    diffusion, rate = np.maximum(diffusion, 0), sweep + np.maximum(reaction, 0)
    balanced = 2 * np.sqrt(diffusion) * np.sqrt(rate)
    total = np.hypot(outward, balanced) + np.abs(outward)
    with np.errstate(all="ignore"):
        width = np.where(outward > 0, 2 * diffusion / total, total / (2 * rate))
    kind = np.where(outward > balanced, 0, np.where(sweep > reaction, 1, 2))
    return np.where(np.isnan(width), np.inf, width), kind
