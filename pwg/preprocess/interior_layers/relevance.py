"""Decides which interior layers matter to the quantities that have a tolerance.

A layer's error reaches a quantity through its adjoint solution. Where that is smooth across the
layer, as for a mean or for the flux through an outlet, the errors on both sides cancel. The adjoint
is not smooth upstream of a sensor, of the end of a curve, of a wall that the flow runs along, or of
the border of a region or of a weight.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.mesh.geometry.maps import cross
from pwg.mesh.geometry.sides import Sides
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.quantities import Quantity
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.layers import Layer
from pwg.preprocess.interior_layers.origins import Origin
from pwg.preprocess.interior_layers.streamlines import Start, follow
from pwg.problem.goals import Goal, find_goals
from pwg.problem.layout.coefficients import SIDE_PARAMETERS, velocity_at
from pwg.subcell.feature_search import may_be_sharp

_NEAR = 0.04
"""A layer matters to a place within this fraction of the domain's size. Empirical."""
_SHALLOW_SINE = 0.2
"""The flow runs along a curve if it crosses it at an angle with a smaller sine. Empirical."""
_LINE_POINTS = 100
"""The number of points at which a line is sampled."""
_MAX_PLACES = 2000
"""The most places that stand for one quantity."""


class Relevance:
    """The places at which a case's quantities feel a layer that passes by."""

    def __init__(self, case: Case, flow: Flow, length: float) -> None:
        self._flow, self._length = flow, length
        self.is_everywhere = case.adapt.has_tolerance or not case.is_goal_oriented
        """Whether u is wanted in the whole domain, so that all layers matter."""
        # A formula may use any of the other quantities.
        has_formula = any(each.formula and each.steers for each in case.quantities.values())
        wanted = {
            name: each
            for name, each in case.quantities.items()
            if (each.steers or has_formula) and not self.is_everywhere
        }
        # The mesh is not yet cut along the case's lines, so those have no goals.
        on_lines = {name: each for name, each in wanted.items() if each.target in case.lines}
        others = {name: each for name, each in wanted.items() if name not in on_lines}
        goals = find_goals(replace(case, quantities=others), flow.layout, length)
        sensors = [goal.quantity.target for goal in goals if goal.support is None]
        self._sensors = np.reshape(np.array(sensors, float), (-1, 2)).T
        places = [self._places_on_line(case, each) for each in on_lines.values()]
        self._lone_places = np.hstack([self._sensors, *places])
        self._wall_places = np.hstack([np.zeros((2, 0)), *map(self._places_on_curve, goals)])
        self._cells = np.zeros(len(flow.layout.mesh.cells), bool)
        for goal in goals:
            self._cells |= self._sensitive_cells(goal)

    def ranked(self, origins: Sequence[Origin]) -> list[Origin]:
        """Return the origins with those first that lie nearest to a streamline into a sensor."""
        starts = (Start(sensor[:, None], self._length / 8) for sensor in self._sensors.T)
        upstream = [follow(self._flow, start, self._length, -1)[0].points for start in starts]
        points = np.hstack([self._sensors, *upstream])
        distances = _distances(np.array([each.point for each in origins]).T, points)
        return [origins[index] for index in np.argsort(distances, kind="stable")]

    def matters(self, layer: Layer) -> bool:
        """Return whether an error in the layer would move a quantity."""
        if self.is_everywhere or layer.is_trapped:
            return True
        points, near = layer.line.points, _NEAR * self._length
        if (_distances(points, self._lone_places) < near).any():
            return True
        # A layer starts at a wall, and that alone does not make it matter to the wall.
        is_near = _distances(points, self._wall_places) < near
        if is_near[np.append(is_near, False).argmin() :].any():
            return True
        if not self._cells.any():
            return False
        mesh = self._flow.layout.mesh
        # A small cell may lie between two points of the streamline.
        centres = mesh.maps.centres[:, self._cells]
        is_passed = _distances(points, centres[:, :: 1 + centres.shape[1] // _MAX_PLACES]) < near
        return bool(is_passed.any() or self._cells[self._flow.places(points).cells].any())

    def _sensitive_cells(self, goal: Goal) -> Flags:
        """Flag the cells in which an extreme is sought, a region ends or a weight may be sharp."""
        mesh, quantity, support = self._flow.layout.mesh, goal.quantity, goal.support
        flags = np.zeros(len(mesh.cells), bool)
        if support is None:
            return flags
        cells = np.flatnonzero(support.reshape(len(flags), -1).any(axis=1))
        flags[cells] = bool(quantity.kind.sense)
        if support.ndim == 1:
            flags |= support & ((mesh.across >= 0) & ~support[mesh.across // 4]).any(axis=1)
        if quantity.weight:
            flags[cells] |= may_be_sharp(quantity.weight, Subcells(mesh.maps[cells]))
        return flags

    def _places_on_line(self, case: Case, quantity: Quantity) -> Floats:
        """Return the ends of a quantity's line, and its points at which a layer would show."""
        line = case.lines[str(quantity.target)]
        points = np.linspace(line.start, line.end, _LINE_POINTS).T
        velocity, direction = self._flow.velocity(points), points[:, -1] - points[:, 0]
        crossing = np.abs(cross(velocity, direction)) / np.hypot(*direction)
        is_sensitive = crossing <= _SHALLOW_SINE * np.hypot(*velocity)
        is_sensitive |= bool(quantity.kind.sense or quantity.weight)
        is_sensitive[[0, -1]] = True
        return points[:, is_sensitive]

    def _places_on_curve(self, goal: Goal) -> Floats:
        """Return the ends of a quantity's curve, and the points at which the flow runs along it."""
        layout = self._flow.layout
        if goal.support is None or goal.support.ndim == 1:
            return np.zeros((2, 0))
        sides = Sides.flagged(layout.mesh, goal.support)
        points = sides.points(SIDE_PARAMETERS)
        velocity = velocity_at(layout, sides.cell, points)
        crossing = np.abs((velocity * sides.normals(SIDE_PARAMETERS)).sum(axis=0))
        is_along: Flags = crossing <= _SHALLOW_SINE * np.hypot(*velocity)
        is_end = np.bincount(np.append(sides.vertex(0), sides.vertex(1))) == 1
        along = points[:, is_along]
        along = along[:, :: 1 + along.shape[1] // _MAX_PLACES]
        return np.hstack([layout.mesh.vertices[np.flatnonzero(is_end)].T, along])


def _distances(points: Floats, others: Floats) -> Floats:
    """Return the distance from each of the points to the nearest of the others."""
    return np.hypot(*(points[..., None] - others[:, None])).min(axis=1, initial=np.inf)
