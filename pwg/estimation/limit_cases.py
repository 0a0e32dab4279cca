"""Quantities that the boundary data alone decide: infinite fluxes, and extremes on a wall."""

import numpy as np

from pwg.arrays import Flags
from pwg.mesh.locate import locate
from pwg.mesh.maps import CORNERS
from pwg.mesh.sides import Sides
from pwg.problem.goals import Goal
from pwg.problem.model import Problem


def divergence(goal: Goal, problem: Problem) -> tuple[Flags, float]:
    """The jumps in the data at which a flux's wall ends, by contact, and its growth per halving.

    Round such a point u turns with the angle, so the flux density goes as 1/r.
    """
    jumps, mesh = problem.singular_points, problem.mesh
    is_end = np.zeros(len(jumps.base_cells), bool)
    if not goal.quantity.kind.parts[0] or goal.support is None:
        return is_end, 0.0
    is_fixed = problem.is_fixed
    in_wall, in_others = np.zeros((2, len(mesh.vertices)), bool)
    for found, flags in ((in_wall, is_fixed & goal.support), (in_others, is_fixed & ~goal.support)):
        found[mesh.cells[flags | np.roll(flags, 1, axis=1)]] = True
    contact, corner = np.nonzero(
        np.abs(jumps.reference[..., None] - CORNERS[:, None]).max(axis=0) < 1e-9
    )
    vertex = mesh.cells[jumps.base_cells[contact], corner]
    is_end[contact] = ends = (in_wall & in_others)[vertex]
    vertex = np.unique(vertex[ends])
    nearest = np.hypot(*(mesh.vertices[vertex, None] - jumps.points).T)
    sizes = jumps.sizes[nearest.argmin(axis=0)] if len(vertex) else jumps.sizes[:0]
    return is_end, float(np.log(2) * (sizes / problem.corners.resistances[vertex]).sum())


def is_infinite(goal: Goal, problem: Problem) -> bool:
    """Whether it is the value of u at a point source."""
    quantity = goal.quantity
    for source in problem.case.point_sources.values():
        if source.rate and quantity.target == source.at:
            return True
        if source.rate * quantity.kind.sense > 0 and goal.support is not None:
            _, cell, (xi, eta) = locate(problem.mesh, np.reshape(source.at, (2, 1)))
            touched = (
                np.array([eta == -1, xi == 1, eta == 1, xi == -1]).T
                if goal.support.ndim == 2
                else True
            )
            if (goal.support[cell] & touched).any():
                return True
    return False


def attained(goal: Goal, problem: Problem) -> tuple[float, tuple[float, float]] | None:
    """An extreme and its place, if constant Dirichlet data reach the maximum principle's bound."""
    sense, support = goal.quantity.kind.sense, goal.support
    if not sense or problem.data_range is None or support is None:
        return None
    bound = problem.data_range[sense > 0]
    for index, condition in enumerate(problem.conditions):
        flags = (problem.condition_of_side == index) & support.reshape(len(support), -1)
        if not condition.is_essential or not flags.any():
            continue
        points = (
            Sides.flagged(problem.mesh, flags)
            .points(np.linspace(0.01, 0.99, 9)[:, None])
            .reshape(2, -1)
        )
        # A plateau, unlike a peak, cannot lie between the samples that the bound comes from.
        if len(level := np.flatnonzero(condition.data(*points) == bound)) > 2:
            x, y = points[:, level[len(level) // 2]].tolist()
            return bound, (x, y)
    return None
