"""Error indicators for features of the data that lie between the quadrature points."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.residuals import Residuals
from pwg.fem.form import Form
from pwg.problem.analysis.sharp_data import Role


def subcell_indicators(form: Form, residuals: Residuals) -> Floats:
    """Return the squared indicators of the features that the quadrature misses, [cell].

    They overestimate, which is safe: a feature is then only refined sooner.
    """
    problem, cells = form.problem, form.cells
    squares = np.zeros(len(cells))
    if not problem.sharp_data or not len(cells):
        return squares
    weights = _weights(form, residuals)
    for sharp, cell, measures, features in form.subcell_features:
        if (role := sharp.datum.role) is Role.DIFFUSION:
            # The search works on the logarithm of the diffusion.
            size = np.minimum(np.expm1(features.amplitude) * features.area_fraction, 1)
        elif role is Role.VALUE:
            size = features.amplitude**2
        else:
            size = features.amplitude**2 * features.area_fraction * measures
        np.add.at(squares, cell, np.where(size > 0, weights[role][cell] * size, 0))
    return squares


def _weights(form: Form, residuals: Residuals) -> dict[Role, Floats]:
    """Return the factors, [cell], that turn a feature's size into a squared indicator, by role."""
    stabilizer = form.stabilizer
    offset = form.problem.offset
    inside = stabilizer.cell_weight(residuals.sizes, residuals.diffusion) ** 2
    on_side = stabilizer.side_weight(residuals.sizes, residuals.diffusion).max(axis=0)
    extremes = np.array([residuals.u_min, residuals.u_max])
    return {
        Role.DIFFUSION: residuals.diffusive_energy,
        Role.VELOCITY: inside * residuals.diffusive_energy / (residuals.diffusion * residuals.area),
        Role.REACTION: inside * np.abs(extremes + offset.value).max(axis=0) ** 2,
        Role.SOURCE: inside,
        Role.VALUE: residuals.conductance,
        Role.FLUX: on_side,
        Role.TRANSFER: on_side * (np.abs(extremes).max(axis=0) + offset.spread) ** 2,
    }
