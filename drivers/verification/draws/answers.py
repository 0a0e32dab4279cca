"""Integrals and extremes of a known function on the unit square, without pwg."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize

Array = NDArray[np.float64]
Integrand = Callable[..., Array]
"""A function of one array for each dimension. The arrays broadcast against each other."""


def breakpoints(foci: Sequence[float], panels: int, ratio: float) -> Array:
    """Return even panels on [0, 1], graded by `ratio` towards both ends and towards each focus."""
    steps = ratio ** -np.arange(np.log(1e13 / panels) / np.log(ratio)) / panels
    graded = np.add.outer([0, 1, *foci], [0, *steps, *-steps]).ravel()
    return np.unique(np.append(np.linspace(0, 1, panels + 1), graded.clip(0, 1)))


def integral(integrand: Integrand, foci: Sequence[Sequence[float]]) -> tuple[float, float]:
    """Return the integral over the unit interval or square, and how far it can be trusted."""
    panels, ratio = (2000, 1.5) if len(foci) == 1 else (40, 4.0)
    results = []
    for count in (8, 11):
        points, weights = zip(*(_rule(breakpoints(each, panels, ratio), count) for each in foci))
        terms = integrand(*np.ix_(*points)) * np.prod(np.broadcast_arrays(*np.ix_(*weights)), 0)
        results.append(float(terms.sum()))
    # A singularity like 1/√x leaves its last panel unresolved, which the difference shows.
    return results[1], 4 * abs(results[1] - results[0]) + 4e-16 * float(np.abs(terms).sum())


def maximum(function: Integrand, foci: Sequence[Sequence[float]]) -> float:
    """Return the largest value on the unit interval or square, climbing from a grid's peaks."""
    grids = [breakpoints(each, 20_000 if len(foci) == 1 else 600, 2.0) for each in foci]
    values = function(*np.ix_(*grids)) + np.zeros([len(grid) for grid in grids])
    is_peak = values == ndimage.maximum_filter(values, size=3, mode="nearest")
    labels, count = ndimage.label(is_peak, np.ones((3,) * len(foci)))
    peaks = np.argwhere(is_peak)[np.unique(labels[is_peak], return_index=True)[1]]
    best = float(values.max())
    for peak in peaks[np.argsort(-values[tuple(peaks.T)])[: min(count, 8)]]:
        start = np.array([grid[index] for grid, index in zip(grids, peak)])
        steps = [np.gradient(grid)[index] for grid, index in zip(grids, peak)]
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, 1, -1) * steps)])
        climbed = optimize.minimize(
            lambda place: -float(function(*(1 - np.abs(1 - np.mod(place, 2))))),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 1e-14, "fatol": 0, "maxiter": 300},
        )
        best = max(best, -float(climbed.fun))
    return best


def _rule(ends: Array, count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(ends)[:, None] / 2
    return (ends[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()
