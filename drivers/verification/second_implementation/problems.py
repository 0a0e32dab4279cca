"""pwg's examples of the same names, on the unit square, with their derivatives written out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from verification.second_implementation.arrays import Floats

Field = Callable[[Floats, Floats], Floats]
"""A function of x and y."""

_ON_A_WALL = 1e-14


@dataclass(frozen=True)
class Exact:
    value: Field
    gradient: tuple[Field, Field]


@dataclass(frozen=True)
class Problem:
    """−ε Δu + div(b u) + a u = f, where a is constant and div b = 0, so that c0 = a."""

    diffusion: float
    velocity: tuple[Field, Field]
    top_speed: float
    reaction: float
    source: Field
    boundary_value: Field
    exact: Exact | None = None


def smooth(eps: float) -> Problem:
    wave = 2 * np.pi

    def u(x: Floats, y: Floats) -> Floats:
        return np.sin(wave * x) * np.sin(wave * y)

    def du_dx(x: Floats, y: Floats) -> Floats:
        return wave * np.cos(wave * x) * np.sin(wave * y)

    return _along_the_diagonal(eps, 1.0, u, du_dx, lambda x, y: -2 * wave**2 * u(x, y))


def boundary_layer(eps: float) -> Problem:
    tail = np.exp(-1 / eps)

    def layer(x: Floats, y: Floats) -> Floats:
        return np.exp(-(1 - x) * (1 - y) / eps) / (1 - tail)

    def u(x: Floats, y: Floats) -> Floats:
        return x + y * (1 - x) + tail / (1 - tail) - layer(x, y)

    def du_dx(x: Floats, y: Floats) -> Floats:
        return (1 - y) * (1 - layer(x, y) / eps)

    def laplacian(x: Floats, y: Floats) -> Floats:
        return -((1 - x) ** 2 + (1 - y) ** 2) * layer(x, y) / eps**2

    return _along_the_diagonal(eps, 0.0, u, du_dx, laplacian)


def internal_layer(eps: float) -> Problem:
    def inflow(x: Floats, y: Floats) -> Floats:
        return np.where((y < _ON_A_WALL) | ((x < _ON_A_WALL) & (y <= 0.2)), 1.0, 0.0)

    velocity = _constant(0.5), _constant(3**0.5 / 2)
    return Problem(
        eps, velocity, top_speed=1.0, reaction=0.0, source=_constant(0), boundary_value=inflow
    )


def double_glazing(eps: float) -> Problem:
    """pwg's square is twice as wide, so its ε is twice this one, and its x is 2 x − 1."""

    def rightward(x: Floats, y: Floats) -> Floats:
        return 2 * (2 * y - 1) * (1 - (2 * x - 1) ** 2)

    def hot_wall(x: Floats, y: Floats) -> Floats:
        return np.where(x > 1 - _ON_A_WALL, 1.0, 0.0)

    velocity = rightward, lambda x, y: -rightward(y, x)
    return Problem(
        eps, velocity, top_speed=2.0, reaction=0.0, source=_constant(0), boundary_value=hot_wall
    )


EXAMPLES = {
    example.__name__: example
    for example in (smooth, boundary_layer, internal_layer, double_glazing)
}


def _constant(value: float) -> Field:
    return lambda x, _: np.full_like(x, value)


def _along_the_diagonal(
    eps: float, reaction: float, u: Field, du_dx: Field, laplacian: Field
) -> Problem:
    """The problem with b = (1, 1) that u solves. u must be symmetric in x and y."""

    def du_dy(x: Floats, y: Floats) -> Floats:
        return du_dx(y, x)

    def source(x: Floats, y: Floats) -> Floats:
        return -eps * laplacian(x, y) + du_dx(x, y) + du_dy(x, y) + reaction * u(x, y)

    velocity = _constant(1), _constant(1)
    return Problem(eps, velocity, 2**0.5, reaction, source, u, Exact(u, (du_dx, du_dy)))
