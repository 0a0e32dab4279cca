"""A quantity as a linear functional, which is the load of its adjoint problem."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.case.fields import UNIT
from pwg.element.conditions import normal_velocity
from pwg.element.legendre import line_values
from pwg.errors import InputError
from pwg.fem.extremes import Extreme, find_extreme
from pwg.fem.function import Function
from pwg.fem.loads import Load
from pwg.fem.moments import ACCURACY, cell_moments, side_moments
from pwg.fem.space import Space
from pwg.mesh.contacts import Contacts
from pwg.parallel.collectives import failing_together, reduce_all, shared
from pwg.problem.goals import Goal


@dataclass(frozen=True, eq=False)
class Functional:
    """Its value is that of the load, plus the numerical flux through the sides that it lifts."""

    load: Load
    of_one: float
    """Its value for u = 1."""
    doubt: Floats
    """In each cell's integral of the weight."""
    extreme: Extreme | None


def functional_of(goal: Goal, space: Space, u: Function) -> Functional:
    """An extreme is the value at the place where `u` has it. Collective."""
    quantity = goal.quantity
    load = Load.zero(space)
    doubt = np.zeros(len(space.cells))
    extreme = None
    kind, flow_rate = quantity.kind, 0.0
    if goal.support is None:
        with failing_together(space.comm):
            load.add_points(space, u.finder.contacts(np.reshape(quantity.target, (2, 1))))
    elif kind.sense:
        extreme = _add_extreme(load, space, goal, u)
    else:
        with failing_together(space.comm):
            if any(kind.parts):
                flow_rate = _add_flux(load, space, goal)
            else:
                _add_weight(load, doubt, space, goal)
    local = load.cells[:, 0].sum() + load.sides[:, :, 0].sum() + flow_rate
    of_one = float(reduce_all(space.comm, local))
    if not kind.is_mean:
        return Functional(load, of_one, doubt, extreme)
    if abs(of_one) <= 1e-9 * goal.magnitude:
        message = f"{quantity.label}: the weight sums to 0, so there is no mean; use `integral`"
        raise shared(space.comm, InputError(message))
    scaled = Load(load.cells / of_one, load.sides / of_one, load.lifting)
    return Functional(scaled, 1.0, doubt / abs(of_one), None)


def _add_extreme(load: Load, space: Space, goal: Goal, u: Function) -> Extreme:
    cells, *sides = goal.among(space.cells)
    found = find_extreme(u, goal.quantity.kind.sense, cells, *sides)
    if sides:
        basis = line_values(space.degree, found.reference[0]).T
        load.sides[cells[found.index], sides[0][found.index]] = basis
    else:
        load.add_points(space, Contacts(found.index, cells[found.index], found.reference))
    return found


def _add_flux(load: Load, space: Space, goal: Goal) -> float:
    """Returns the numerical flux of u = 1 through the lifted sides."""
    assert goal.support is not None
    (numerical, convective), flow_rate = goal.quantity.kind.parts, 0.0
    borders = space.cells.sides_among(space.problem.borders_advective)
    for sides, equation, wall in space.walls(space.cells.sides_among(goal.support)):
        moments = wall.moments(normal_velocity(wall, equation)).T
        is_dropped = equation.is_advective | borders[sides]
        load.sides[sides] = (convective + numerical * is_dropped[:, None]) * moments
        load.lifting[(*sides, 0)] = numerical
        flow_rate += numerical * moments[~is_dropped, 0].sum()
    return flow_rate


def _add_weight(load: Load, doubt: Floats, space: Space, goal: Goal) -> None:
    weight, (cells, *sides) = goal.quantity.weight or UNIT, goal.among(space.cells)
    slack = ACCURACY * goal.magnitude or np.inf
    if sides:
        load.sides[cells, sides[0]], left = side_moments(space, weight, cells, sides[0], slack)
    else:
        load.cells[cells], left = cell_moments(space, weight, cells, slack)
    np.add.at(doubt, cells, left)
