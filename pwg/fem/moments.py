"""Integrates a field against the basis, nearly to round-off even where the field jumps.

A moment is the integral of the field times one basis function. The first function is 1, so the
first moment is the field's integral.
"""

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.legendre import cell_dimension, cell_values, line_values
from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, square
from pwg.element.sampling import sample
from pwg.fem.form import Form
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.problem.analysis.sharp_data import RESOLUTION
from pwg.subcell.cut_quadrature import cut_rules
from pwg.subcell.feature_search import may_be_sharp

ACCURACY = 1e-12
"""The `tolerance` that callers pass to this module, as a fraction of the integral of |field|."""
_BATCH = 512
"""The number of cells that are integrated at a time."""


def cell_moments(
    form: Form, field: Field, cells: Integers, tolerance: float
) -> tuple[Floats, Floats]:
    """Return a field's moments on cells, [cell, function], and each cell's quadrature error.

    Cells on which two Gauss rules differ by more than `tolerance`, or on which the field may have a
    feature narrower than the cell, are integrated adaptively. That divides a cell into pieces,
    until the error of the field's integral on each is below `tolerance`.
    """
    moments = np.empty((len(cells), cell_dimension(form.degree)))
    quadrature_error = np.zeros(len(cells))
    # This is the number of Gauss points in each direction. The rule that checks it has two fewer.
    count = form.degree + (2 if field.constant is not None else 5)
    for first in range(0, len(cells), _BATCH):
        batch = np.arange(first, min(first + _BATCH, len(cells)))
        maps = form.space.maps(cells[batch])
        fine, coarse = (
            Interior(maps, form.degree, square(gauss(n), gauss(n))) for n in (count, count - 2)
        )
        moments[batch] = fine.moments(sample(field, fine)).T
        if field.constant is not None:
            continue
        coarse_integrals = coarse.integrate(field.at(coarse.points))
        quadrature_error[batch] = np.abs(moments[batch, 0] - coarse_integrals)
        is_rough = (quadrature_error[batch] > tolerance) | may_be_sharp(field, Subcells(maps))
        if is_rough.any():
            rough = batch[is_rough]
            moments[rough], quadrature_error[rough] = _cut_moments(
                form, field, Subcells(maps[is_rough]), tolerance
            )
    return moments, quadrature_error


def side_moments(
    form: Form, field: Field, cells: Integers, sides: Integers, tolerance: Floats | float
) -> tuple[Floats, Floats]:
    """Return a field's moments on sides, [side, coefficient], and each side's quadrature error.

    Each side is given by its cell and its number in that cell. All are integrated adaptively.
    """
    return _cut_moments(form, field, Subcells.on_sides(form.space.maps(cells), sides), tolerance)


def _cut_moments(
    form: Form, field: Field, subcells: Subcells, tolerance: Floats | float
) -> tuple[Floats, Floats]:
    """Return the moments and their errors, from adaptive rules that are cut along the jumps."""
    degree, is_cell = form.degree, subcells.dimension == 2
    moments = np.zeros((cell_dimension(degree) if is_cell else degree + 1, len(subcells)))
    quadrature_error = np.zeros(len(subcells))
    resolution = RESOLUTION * form.problem.scales.length
    rules = cut_rules(field, subcells, degree + 5, tolerance, resolution) if len(subcells) else ()
    # The rule comes in parts, whose weights already include the field's values.
    for points, errors in rules:
        if is_cell:
            coordinates = subcells.maps[points.subcell].basis_coordinates(points.reference[:, None])
            basis = cell_values(degree, coordinates[:, 0])
        else:
            basis = line_values(degree, points.reference[0])
        moments += [
            np.bincount(points.subcell, points.weights * each, len(subcells)) for each in basis
        ]
        quadrature_error += errors
    return moments.T, quadrature_error
