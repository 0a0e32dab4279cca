"""The table of stabilizers in docs/method.md, for square cells: h_E, h⊥ and h_min are the width."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from verification.second_implementation.arrays import Floats
from verification.second_implementation.problems import Problem

_DIAMETER_OVER_WIDTH = 2**0.5


@dataclass(frozen=True)
class Weights:
    """p, α and w, each [cell], and σ."""

    penalty: Floats
    cell: Floats
    edge: Floats
    sigma: float


Stabilizer = Callable[[Problem, int, Floats, Floats], Weights]
"""From the problem, the degree, and each cell's width and largest |b·n|."""


def lin(problem: Problem, degree: int, width: Floats, normal_speed: Floats) -> Weights:
    diameter, root = _DIAMETER_OVER_WIDTH * width, problem.diffusion**0.5
    cap = problem.reaction**-0.5 if problem.reaction > 0 else 1.0
    return Weights(
        penalty=problem.diffusion / diameter,
        cell=np.minimum(diameter / root, cap),
        edge=np.minimum(width / root, cap) / root,
        sigma=1.0,
    )


def sharma(problem: Problem, degree: int, width: Floats, normal_speed: Floats) -> Weights:
    eps, diameter = problem.diffusion, _DIAMETER_OVER_WIDTH * width
    added = eps / (_DIAMETER_OVER_WIDTH * diameter) + (problem.top_speed / eps + 1) * diameter
    weights = lin(problem, degree, width, normal_speed)
    return replace(weights, penalty=weights.penalty + added)


def robust(problem: Problem, degree: int, width: Floats, normal_speed: Floats) -> Weights:
    eps, order = problem.diffusion, degree + 1
    sigma = max(problem.top_speed, eps, problem.reaction)
    rate = np.maximum(order**2 * eps / width**2, order * normal_speed / width)
    alpha = np.maximum(rate, sigma) ** -0.5
    return Weights(
        penalty=2 * eps / width + problem.reaction * width,
        cell=alpha,
        edge=alpha / eps**0.5,
        sigma=sigma,
    )


STABILIZERS: dict[str, Stabilizer] = {"sharma": sharma, "lin": lin, "robust": robust}
