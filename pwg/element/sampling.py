"""Coefficients and data at the quadrature points of a batch of cells."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.quadrature import Interior, Perimeter
from pwg.errors import InputError
from pwg.mesh.geometry.maps import CellMaps, in_basis
from pwg.model.equation import Equation
from pwg.model.field import Field

_MIN_STEP = 1e-5
"""The least step of a finite difference, in reference coordinates. It is about ∛(machine ε)."""
_MIN_RELATIVE_STEP = 1e-9
"""The least physical length of that step, as a fraction of the cell's coordinates. Empirical."""


def gradient_within(field: Field, maps: CellMaps, reference: Floats) -> tuple[Floats, ...]:
    """Return a field's values and its x and y derivatives at reference points [2, point].

    Singular points give inf or NaN. An opaque field, which has no formula, is differentiated by
    finite differences. Those stay within the cells, since tabulated data may end at their sides.
    """
    values, *derivatives = field.with_gradient(*maps.points(reference))
    if not field.is_opaque:
        return values, *derivatives
    # The maps' linear terms, dx/dξ and dx/dη at the centre, are half the cell's extent.
    half_sides = maps.coefficients[[1, 0], [0, 1]]
    min_length = _MIN_RELATIVE_STEP * np.abs(maps.centres).max(axis=0)
    chords, differences = [], []
    for direction, half_side in zip(np.eye(2), half_sides):
        # A small cell far from the origin needs a longer step, as its coordinates are rounded.
        step = np.maximum(_MIN_STEP, min_length / np.hypot(*half_side))
        shift = step * direction[:, None, None]
        low = maps.points(np.clip(reference[..., None] - shift, -1, 1))
        high = maps.points(np.clip(reference[..., None] + shift, -1, 1))
        chords.append(high - low)
        differences.append(field.with_gradient(*high)[0] - field.with_gradient(*low)[0])
    # Solve chord · gradient = difference for the two chords, at each point.
    with np.errstate(all="ignore"):
        return values, *in_basis(np.array(differences), *np.stack(chords, axis=1))


def sample(field: Field, where: Interior | Perimeter) -> Floats | float:
    """Return a field at the quadrature points. A constant gives a float, and needs no points."""
    if field.constant is not None:
        return float(field.constant)
    return field.at(where.points)


def sample_tensor(equation: Equation, where: Interior) -> tuple[Floats | float, ...]:
    """Return the entries xx, xy and yy of the diffusion tensor, or () for a scalar diffusion."""
    if not equation.tensor:
        return ()
    (xx, xy), (_, yy) = equation.tensor
    return tuple(sample(entry, where) for entry in (xx, xy, yy))


def energy_density(
    diffusion: Floats | float, tensor: tuple[Floats | float, ...], along_x: Floats, along_y: Floats
) -> Floats:
    """Return the energy density g·(ε g) of a gradient g. ε is `tensor`, or else `diffusion`."""
    xx, xy, yy = tensor or (diffusion, 0.0, diffusion)
    return xx * along_x**2 + yy * along_y**2 + (2 * xy * along_x * along_y if tensor else 0)


def sample_diffusion(field: Field, where: Interior) -> Floats | float:
    """Return ε at the quadrature points, and raise an InputError unless it is positive.

    The base mesh has been checked already, but a finer mesh may find a dip between its points.
    """
    values = sample(field, where)
    if np.min(values) <= 0:
        x, y = where.points.coordinates.reshape(2, -1)[:, np.argmin(values)]
        raise InputError(
            f"{field.label} must be positive, but is {np.min(values):g} at x = {x:g}, y = {y:g}"
        )
    return values
