"""Indicators for what the data do between the quadrature points."""

import numpy as np

from pwg.arrays import Floats
from pwg.estimation.recovery import CellSolution
from pwg.problem.features import Role
from pwg.system.discretisation import Discretisation


def unseen_indicators(discretisation: Discretisation, solution: CellSolution) -> Floats:
    """Their squares, [cell]. Each errs high, which only makes the feature be found sooner."""
    problem, cells = discretisation.problem, discretisation.cells
    squares = np.zeros(len(cells))
    if not problem.suspects or not len(cells):
        return squares
    weights = _weights(discretisation, solution)
    for suspect in problem.suspects:
        role = suspect.datum.role
        for cell, patches in suspect.datum.patches(problem.mesh, cells):
            unseen = suspect.unseen(patches, discretisation.degree)
            if role is Role.DIFFUSION:
                size = np.minimum(np.expm1(unseen.height) * unseen.share, 1)
            elif role is Role.VALUE:
                size = unseen.height**2
            else:
                size = unseen.height**2 * unseen.share * patches.sizes
            np.add.at(squares, cell, np.where(size > 0, weights[role][cell] * size, 0))
    return squares


def _weights(discretisation: Discretisation, solution: CellSolution) -> dict[Role, Floats]:
    stabilizer, left_over = discretisation.stabilizer, solution.residuals
    reference = discretisation.problem.reference
    inside = stabilizer.cell_weight(solution.sizes, solution.diffusion) ** 2
    on_side = stabilizer.side_weight(solution.sizes, solution.diffusion).max(axis=0)
    extremes = np.array([left_over.least, left_over.most])
    return {
        Role.DIFFUSION: left_over.diffusive_energy,
        Role.VELOCITY: inside * left_over.diffusive_energy / (solution.diffusion * solution.area),
        Role.REACTION: inside * np.abs(extremes + reference.value).max(axis=0) ** 2,
        Role.SOURCE: inside,
        Role.VALUE: left_over.conductance,
        Role.FLUX: on_side,
        Role.TRANSFER: on_side * (np.abs(extremes).max(axis=0) + reference.spread) ** 2,
    }
