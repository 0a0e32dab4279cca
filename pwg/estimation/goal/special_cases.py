"""Quantities that no refinement settles: infinite ones, and those that a leaking wall spoils."""

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.maps import CORNERS
from pwg.parallel.collectives import reduce_all
from pwg.problem.goals import Goal
from pwg.problem.problem import Problem


def log_divergent_flux(goal: Goal, problem: Problem) -> tuple[Flags, float]:
    """Flag the singular points at which a flux's wall ends, and return its growth per halving.

    Round a jump in the Dirichlet data u depends on the angle, so the flux density goes as 1/r.
    """
    jumps, mesh = problem.singular_points, problem.mesh
    is_end = np.zeros(len(jumps.base_cells), bool)
    if not goal.quantity.kind.parts[0] or goal.support is None:
        return is_end, 0.0
    is_dirichlet = problem.is_dirichlet
    in_wall, in_others = np.zeros((2, len(mesh.vertices)), bool)
    for found, flags in (
        (in_wall, is_dirichlet & goal.support),
        (in_others, is_dirichlet & ~goal.support),
    ):
        found[mesh.cells[flags | np.roll(flags, 1, axis=1)]] = True
    at_corner = np.abs(jumps.reference[..., None] - CORNERS[:, None]).max(axis=0) < 1e-9
    index, corner = np.nonzero(at_corner)
    vertex = mesh.cells[jumps.base_cells[index], corner]
    is_end[index] = ends = (in_wall & in_others)[vertex]
    vertex = np.unique(vertex[ends])
    distances = np.hypot(*(mesh.vertices[vertex, None] - jumps.points).T)
    sizes = jumps.sizes[distances.argmin(axis=0)] if len(vertex) else jumps.sizes[:0]
    return is_end, float(np.log(2) * (sizes / problem.corners.resistances[vertex]).sum())


def is_infinite(goal: Goal, problem: Problem) -> bool:
    """Return whether the quantity is a point value or an extreme that lies at a point source."""
    quantity = goal.quantity
    for source in problem.case.point_sources.values():
        if source.rate and quantity.target == source.at:
            return True
        if source.rate * quantity.kind.sense > 0 and goal.support is not None:
            _, cell, (xi, eta) = locate(problem.mesh, np.reshape(source.at, (2, 1)))
            on_sides = np.array([eta == -1, xi == 1, eta == 1, xi == -1]).T
            touched = on_sides if goal.support.ndim == 2 else True
            if (goal.support[cell] & touched).any():
                return True
    return False


def leak_effect(form: Form, z: Function, spread: float) -> tuple[float, str]:
    """Return the most that the flow through one wall may change a quantity, and the wall's name.

    `z` is the quantity's adjoint, and `spread` the range of u. Collective.
    """
    problem, conditions = form.problem, form.condition_of_side
    if not problem.leaks.any():
        return 0.0, ""
    (cell, side), weights = np.nonzero(conditions >= 0), np.zeros(len(problem.leaks))
    sizes = z.max_norm()[cell].clip(max=np.abs(z.traces[cell, :, 0]).max(axis=1))
    np.maximum.at(weights, conditions[cell, side], sizes)
    # The wall's mean departure from the streamline counts, whatever the layer's width.
    effects = problem.leaks / 3 * spread * reduce_all(form.comm, weights, MPI.MAX)
    return float(effects.max()), problem.conditions[effects.argmax()].name
