"""Indicators for what the data do between the quadrature points."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.residuals import Residuals
from pwg.fem.form import Form
from pwg.problem.analysis.sharp_data import Role


def subcell_indicators(form: Form, residuals: Residuals) -> Floats:
    """Their squares, [cell]. Each errs high, which only makes the feature be found sooner."""
    problem, cells = form.problem, form.cells
    squares = np.zeros(len(cells))
    if not problem.sharp_data or not len(cells):
        return squares
    weights = _weights(form, residuals)
    for sharp, cell, sizes, features in form.subcell_features:
        if (role := sharp.datum.role) is Role.DIFFUSION:
            size = np.minimum(np.expm1(features.amplitude) * features.area_fraction, 1)
        elif role is Role.VALUE:
            size = features.amplitude**2
        else:
            size = features.amplitude**2 * features.area_fraction * sizes
        np.add.at(squares, cell, np.where(size > 0, weights[role][cell] * size, 0))
    return squares


def _weights(form: Form, residuals: Residuals) -> dict[Role, Floats]:
    stabilizer = form.stabilizer
    reference = form.problem.offset
    inside = stabilizer.cell_weight(residuals.sizes, residuals.diffusion) ** 2
    on_side = stabilizer.side_weight(residuals.sizes, residuals.diffusion).max(axis=0)
    extremes = np.array([residuals.least, residuals.most])
    return {
        Role.DIFFUSION: residuals.diffusive_energy,
        Role.VELOCITY: inside * residuals.diffusive_energy / (residuals.diffusion * residuals.area),
        Role.REACTION: inside * np.abs(extremes + reference.value).max(axis=0) ** 2,
        Role.SOURCE: inside,
        Role.VALUE: residuals.conductance,
        Role.FLUX: on_side,
        Role.TRANSFER: on_side * (np.abs(extremes).max(axis=0) + reference.spread) ** 2,
    }
