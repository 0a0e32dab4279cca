"""The integrals of a field against the basis, to near rounding even where the field jumps."""

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.legendre import cell_dimension, cell_values, line_values
from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, square
from pwg.element.sampling import sample
from pwg.fem.space import Space
from pwg.mesh.geometry.subcells import Patches
from pwg.model.equation import Field
from pwg.problem.analysis.sharp_data import RESOLUTION
from pwg.subcell.cut_quadrature import cut_rules
from pwg.subcell.feature_search import may_be_sharp

ACCURACY = 1e-12
"""Of one piece's integral, against that of the field's magnitude over all its support."""
_BATCH = 512


def cell_moments(
    space: Space, field: Field, cells: Integers, slack: float
) -> tuple[Floats, Floats]:
    """[cell, function], and the doubt in each cell's integral."""
    moments, doubt = np.empty((len(cells), cell_dimension(space.degree))), np.zeros(len(cells))
    count = space.degree + (2 if field.constant is not None else 5)
    for first in range(0, len(cells), _BATCH):
        batch = np.arange(first, min(first + _BATCH, len(cells)))
        maps = space.maps(cells[batch])
        fine, coarse = (
            Interior(maps, space.degree, square(gauss(n), gauss(n))) for n in (count, count - 2)
        )
        moments[batch] = fine.moments(sample(field, fine)).T
        if field.constant is not None:
            continue
        doubt[batch] = np.abs(moments[batch, 0] - coarse.integrate(field(*coarse.points)))
        is_rough = (doubt[batch] > slack) | may_be_sharp(field, Patches(maps))
        if is_rough.any():
            rough = batch[is_rough]
            moments[rough], doubt[rough] = _cut_moments(
                space, field, Patches(maps[is_rough]), slack
            )
    return moments, doubt


def side_moments(
    space: Space, field: Field, cells: Integers, sides: Integers, slack: Floats | float
) -> tuple[Floats, Floats]:
    """[side, coefficient], and the doubt in each side's integral."""
    return _cut_moments(space, field, Patches.on_sides(space.maps(cells), sides), slack)


def _cut_moments(
    space: Space, field: Field, patches: Patches, slack: Floats | float
) -> tuple[Floats, Floats]:
    degree, is_cell = space.degree, patches.dimension == 2
    moments = np.zeros((cell_dimension(degree) if is_cell else degree + 1, len(patches)))
    doubt, resolution = np.zeros(len(patches)), RESOLUTION * space.problem.scales.length
    for points, left in (
        cut_rules(field, patches, degree + 5, slack, resolution) if len(patches) else ()
    ):
        if is_cell:
            coordinates = patches.maps[points.patch].basis_coordinates(points.reference[:, None])
            basis = cell_values(degree, coordinates[:, 0])
        else:
            basis = line_values(degree, points.reference[0])
        moments += [
            np.bincount(points.patch, points.weights * each, len(patches)) for each in basis
        ]
        doubt += left
    return moments.T, doubt
