"""Decides which interior layers matter to the quantities that have a tolerance.

A layer's error reaches a quantity through its adjoint solution. Where that is smooth across the
layer, as for a mean or for the flux through an outlet, the errors on both sides cancel. The adjoint
is not smooth upstream of a sensor, of the end of a curve, or of a wall that the flow runs along.
"""

from collections.abc import Sequence

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.case.case import Case
from pwg.mesh.geometry.sides import Sides
from pwg.preprocess.interior_layers.flow import Flow
from pwg.preprocess.interior_layers.layers import Layer
from pwg.preprocess.interior_layers.origins import Origin
from pwg.preprocess.interior_layers.streamlines import Start, follow
from pwg.problem.goals import Goal, find_goals
from pwg.problem.layout.coefficients import SIDE_PARAMETERS, velocity_at

_NEAR = 0.04
"""A layer matters to a place within this fraction of the domain's size. Empirical."""
_SHALLOW_SINE = 0.2
"""The flow runs along a curve if it crosses it at an angle with a smaller sine. Empirical."""
_MAX_PLACES = 2000
"""The most places that stand for one quantity."""


class Relevance:
    """The places at which a case's quantities feel a layer that passes by."""

    def __init__(self, case: Case, flow: Flow, length: float) -> None:
        self._flow, self._length = flow, length
        self.is_everywhere = case.adapt.has_tolerance or not case.is_goal_oriented
        """Whether u is wanted in the whole domain, so that all layers matter."""
        goals = () if self.is_everywhere else find_goals(case, flow.layout, length)
        # A formula may use any of the other quantities.
        has_formula = any(each.formula and each.steers for each in case.quantities.values())
        goals = tuple(goal for goal in goals if goal.quantity.steers or has_formula)
        sensors = [goal.quantity.target for goal in goals if goal.support is None]
        self._sensors = np.reshape(np.array(sensors, float), (-1, 2)).T
        self._places = np.hstack([np.zeros((2, 0)), *map(self._places_on_curve, goals)])
        self._searched = [
            goal.support.reshape(len(goal.support), -1)
            for goal in goals
            if goal.support is not None and goal.quantity.kind.sense
        ]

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
        if (_distances(points, self._sensors) < near).any():
            return True
        # A layer starts at a wall, and that alone does not make it matter to the wall.
        is_near = _distances(points, self._places) < near
        if is_near[np.append(is_near, False).argmin() :].any():
            return True
        cells = self._flow.places(points).cells
        return any(searched[cells].any() for searched in self._searched)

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
