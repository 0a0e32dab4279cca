"""Coefficients and data at the quadrature points of a batch of cells."""

import numpy as np

from pwg.arrays import Floats
from pwg.element.quadrature import Interior, Perimeter
from pwg.errors import InputError
from pwg.mesh.geometry.maps import CellMaps, in_basis
from pwg.model.equation import Equation
from pwg.model.field import Field


def gradient_within(field: Field, maps: CellMaps, reference: Floats) -> tuple[Floats, ...]:
    """Values and both derivatives at reference points [2, point]. Singular ones give inf or NaN.

    Without a formula, it takes differences that keep to the cells: a table may end at their sides.
    """
    values, *slopes = field.with_gradient(*maps.points(reference))
    if not field.is_opaque:
        return values, *slopes
    terms, chords, rises = maps.coefficients, [], []
    for direction, half_side in zip(np.eye(2), terms[[1, 0], [0, 1]]):
        step = np.maximum(1e-5, 1e-9 * np.abs(terms[0, 0]).max(axis=0) / np.hypot(*half_side))
        low, high = (
            maps.points(
                np.clip(reference[..., None] + sign * step * direction[:, None, None], -1, 1)
            )
            for sign in (-1, 1)
        )
        chords.append(high - low)
        rises.append(field.with_gradient(*high)[0] - field.with_gradient(*low)[0])
    with np.errstate(all="ignore"):
        return values, *in_basis(np.array(rises), *np.stack(chords, axis=1))


def sample(field: Field, where: Interior | Perimeter) -> Floats | float:
    """A field at the quadrature points, which are not even computed if it is constant."""
    if field.constant is not None:
        return float(field.constant)
    return field.at(where.points)


def sample_tensor(equation: Equation, where: Interior) -> tuple[Floats | float, ...]:
    """Its entries xx, xy and yy; none for a scalar diffusion."""
    return tuple(
        sample(equation.diffusions[index], where) for index in (1, 2, 4) if equation.tensor
    )


def steepness(
    diffusion: Floats | float, tensor: tuple[Floats | float, ...], along_x: Floats, along_y: Floats
) -> Floats:
    """g·(ε g), for a gradient g."""
    xx, xy, yy = tensor or (diffusion, 0.0, diffusion)
    return xx * along_x**2 + yy * along_y**2 + (2 * xy * along_x * along_y if tensor else 0)


def sample_diffusion(field: Field, where: Interior) -> Floats | float:
    """A finer mesh may find a dip that the checks on the base mesh missed."""
    values = sample(field, where)
    if np.min(values) <= 0:
        x, y = where.points.coordinates.reshape(2, -1)[:, np.argmin(values)]
        raise InputError(
            f"{field.label} must be positive, but is {np.min(values):g} at x = {x:g}, y = {y:g}"
        )
    return values
