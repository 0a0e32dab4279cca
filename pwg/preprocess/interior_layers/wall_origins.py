"""Finds the points at which a layer leaves a wall: at its end, at a corner or at a separation.

Walls here are the boundary, the inner Dirichlet curves and the borders between regions.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides
from pwg.preprocess.interior_layers.origins import Origin
from pwg.problem.analysis.layer_walls import layer_walls, walls_at
from pwg.problem.analysis.layer_widths import JUST_INSIDE, points_inside
from pwg.problem.layout.coefficients import diffusion_across, velocity_at
from pwg.problem.layout.layout import Layout
from pwg.subcell.bracketing import narrow_down
from pwg.subcell.jump_search import limits_at, min_jump

_POROUS = "the edge of a region or an inner curve"
_DEPTH = 1e-4
"""The flow along a wall is sampled at this fraction of a cell's height, since it may not slip."""
_PARAMETERS = np.linspace(1e-4, 1 - 1e-4, 8)[:, None]
"""The parameters at which the sides of walls are sampled."""
_CORNER_ANGLE = 0.5
"""A wall has a corner where it turns by more than about this angle, in radians."""
_OPEN_SINE = 0.05
"""A condition's boundary is open if the flow crosses a whole side of it this steeply. Empirical.

A mesh that misses a wall's curve lets a little flow through, which makes no inlet.
"""


class WallFlow:
    """The flow along the walls of a layout. Arrays run over the sides of those walls."""

    def __init__(self, layout: Layout, impacts: Floats) -> None:
        """Sample the flow. `impacts`, [2, point], are where interior layers run into walls."""
        self._layout, mesh, region = layout, layout.mesh, layout.equation_of_cell
        is_border = (mesh.across >= 0) & (region[mesh.across // 4] != region[:, None])
        flags = (layout.condition_of_side >= 0) | is_border
        self._sides = sides = Sides.flagged(mesh, flags)
        self._has_layer = np.any([*layer_walls(layout), walls_at(layout, impacts)], axis=0)[flags]
        self._condition = layout.condition_of_side[flags]
        self._along, outward = self._velocity(sides, _PARAMETERS)
        speed = np.hypot(*velocity_at(layout, sides.cell, points_inside(sides, 0.5))).max(axis=0)
        is_crossed = (np.abs(outward) > _OPEN_SINE * speed).all(axis=0)
        is_open = np.isin(self._condition, self._condition[is_crossed])
        self._enters = is_open & (outward < -1e-6 * speed)
        self._is_porous = (mesh.across[flags] >= 0) & (np.abs(outward) > 1e-6 * speed).any(axis=0)
        self._is_porous &= is_open
        self._outward = outward
        self.inlets = flags.copy()
        """The sides, [cell, 4], through which the flow enters."""
        self.inlets[flags] = self._enters.any(axis=0)

        # A wall's layer is taken to have grown along its whole condition, as in `streamlines`.
        middles, normals = sides.midpoints(), sides.normals(np.array([[0.5]]))
        diffusion = diffusion_across(layout, sides.cell, middles[:, None], normals)[0]
        growth = 2 * diffusion * np.abs(self._along).mean(axis=0) * sides.length
        squares = np.bincount(self._condition + 1, growth * mesh.axisymmetric_weights(middles) ** 2)
        self._flow_rates = np.sqrt(squares)[self._condition + 1] * self._has_layer

    def origins_at_vertices(self, length: float) -> Iterator[Origin]:
        """Yield the vertices at which inflow data jump, or at which the flow leaves a wall.

        `length` is the size of the domain.
        """
        sides, vertices = self._sides, self._layout.mesh.vertices
        # These arrays run over the starts of all sides, and then over their ends.
        vertex = np.concatenate([sides.vertex(0), sides.vertex(1)])
        tangents = sides.tangents(np.array([[0.0], [1.0]]))
        away = np.hstack([tangents[:, 0], -tangents[:, 1]])
        away /= np.hypot(*away)
        # An inner curve that the flow passes through has an inlet and an outlet at every vertex.
        is_porous = np.tile(self._is_porous, 2)
        enters = self._enters[[0, -1]].ravel() & ~is_porous
        arrives = ~enters & ~is_porous & (np.append(-self._along[0], self._along[-1]) > 0)
        values = self._values_at_ends(length)

        def total(by_end: Floats | Flags) -> Floats:
            return np.bincount(vertex, by_end, len(vertices)).astype(float)

        def spread(by_end: Floats) -> Floats:
            least, most = np.full(len(vertices), np.inf), np.full(len(vertices), -np.inf)
            np.fmin.at(least, vertex, by_end)
            np.fmax.at(most, vertex, by_end)
            return most - least

        known = values[np.isfinite(values)]
        jumps = spread(values) > (min_jump(known) if len(known) else 0)
        is_corner = np.hypot(total(away[0]), total(away[1])) > _CORNER_ANGLE
        changes = is_corner | jumps | (spread(np.tile(self._condition, 2).astype(float)) > 0)
        is_inlet_jump = jumps & (total(enters) > 1)
        is_inlet_edge = (total(arrives) > 0) & (total(enters) > 0)
        is_wall_end = (total(arrives) > 1) | ((total(arrives) > 0) & changes)
        yield from map(Origin.at_jump, vertices[is_inlet_jump])
        # Where the flow just touches such a curve, all its edges lie on one side of the streamline.
        signs = np.sign(np.append(self._outward[0], -self._outward[-1])) * is_porous
        is_touched = (total(is_porous) > 0) & (np.abs(total(signs)) == total(is_porous))
        yield from (Origin(point, _POROUS) for point in vertices[is_touched])
        for each in np.flatnonzero((is_inlet_edge | is_wall_end) & ~is_inlet_jump):
            own = vertex == each
            flow_rate = np.tile(self._flow_rates, 2)[own & arrives].max()
            yield Origin(
                vertices[each],
                "a wall",
                flow_rate=flow_rate,
                needs_eddy=not (flow_rate or is_inlet_edge[each]),
                along_walls=away[:, own],
            )

    def origins_within_sides(self) -> Iterator[Origin]:
        """Yield the points at which the flow separates from a wall, or begins to come out of it."""
        separates = (self._along[:-1] > 0) & (self._along[1:] <= 0) & ~self._enters.any(axis=0)
        separates &= ~self._is_porous
        emerges = np.diff(self._enters, axis=0) & (self._enters[1:] == (self._along[1:] > 0))
        for component, is_found in enumerate((separates, emerges)):
            interval, side = np.nonzero(is_found)
            sides, ends = self._sides[side], _PARAMETERS[[interval, interval + 1], 0]
            found = narrow_down(ends, 1e-6, partial(self._sign_changes, sides, component))[1]
            for point, each in zip(sides.points(found[:1])[:, 0].T, side):
                rate, cause = self._flow_rates[each], _POROUS if self._is_porous[each] else "a wall"
                needs_eddy = is_found is separates and not rate
                yield Origin(point, cause, flow_rate=rate, needs_eddy=needs_eddy)

    def _velocity(self, sides: Sides, parameters: Floats) -> tuple[Floats, Floats]:
        """Return the velocity beside some sides and that out through them, each [point, side]."""
        beside, on_side = (
            velocity_at(self._layout, sides.cell, points_inside(sides, depth, parameters))
            for depth in (_DEPTH, JUST_INSIDE)
        )
        normals = sides.normals(parameters)
        return cross(normals, beside), (on_side * normals).sum(axis=0)

    def _sign_changes(
        self, sides: Sides, component: int, chosen: Integers, parameters: Floats
    ) -> tuple[Integers, Integers]:
        """Choose for `narrow_down` the section in which one result of `_velocity` changes sign."""
        signs = self._velocity(sides[chosen], parameters)[component] > 0
        return np.diff(signs, axis=0).argmax(axis=0), np.arange(len(chosen))

    def _values_at_ends(self, length: float) -> Floats:
        """Return the prescribed value at the start of each side and then at its end, or NaN."""
        values = np.full((2, len(self._sides)), np.nan)
        for index, condition in enumerate(self._layout.conditions):
            if condition.gives_value and (own := self._condition == index).any():
                for end in (0, 1):
                    values[end, own] = limits_at(end, condition.data, self._sides[own], length)[0]
        return values.ravel()
