"""Traces the curves on which a smooth function is 0."""

from collections.abc import Callable

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.drawing.curves import EPSILON, Complexes, Curve
from pwg.mesh.drawing.fitting import fit_path

Function = Callable[[Complexes], tuple[Floats, Complexes]]
"""The values and the gradients of a function at points."""

_GRID_LINES = 400
"""The number of evenly spaced grid lines, in each direction, on which contours are first found."""
_MAX_EXTREMES = 8
"""The most small closed contours round which the grid is refined."""
_REFINED_LINES = np.geomspace(1e-5, 4, 45)
"""The distances of added grid lines from the middle of a small contour, in grid spacings."""
_MAX_CONTOURS = 400


def traced_curves(function: Function, low: complex, high: complex, margin: float) -> list[Curve]:
    """Return the zero curves in the box from `low` to `high`, widened by the fraction `margin`."""
    from contourpy import contour_generator

    x, y = (
        np.linspace(first - margin * (last - first), last + margin * (last - first), _GRID_LINES)
        for first, last in ((low.real, high.real), (low.imag, high.imag))
    )
    spacing = complex(x[1] - x[0], y[1] - y[0])
    centres = _small_contours(function, x + 1j * y[:, None], spacing)[:, None]
    around = np.concatenate([-_REFINED_LINES, _REFINED_LINES]) * spacing
    x, y = np.union1d(x, (centres + around).real), np.union1d(y, (centres + around).imag)
    values = np.ma.masked_invalid(function(x + 1j * y[:, None])[0])
    contours = contour_generator(x, y, values, line_type="Separate").lines(0)
    curves = []
    for contour in contours[:_MAX_CONTOURS]:
        curves += _fitted(function, np.asarray(contour) @ np.array([1, 1j]))
    return curves


def _small_contours(function: Function, grid: Complexes, spacing: complex) -> Complexes:
    """Return the local extremes round which the function changes sign within a few spacings."""
    values = function(grid)[0]
    found = []
    for sign in (1, -1):
        windows = np.lib.stride_tricks.sliding_window_view(sign * values, (3, 3))
        middle = windows[..., 1, 1]
        is_least = (middle == windows.min(axis=(2, 3))) & (middle < windows[..., 0, 1])
        points = grid[1:-1, 1:-1][is_least & (middle < windows[..., 1, 0])][:1000]
        steps = np.linspace(-1, 1, 5)
        pattern = (steps * spacing.real + 1j * spacing.imag * steps[:, None]).ravel()
        for level in range(24):
            trials = points[:, None] + pattern / 2**level
            points = trials[np.arange(len(points)), (sign * function(trials)[0]).argmin(axis=1)]
        is_small = (sign * function(points[:, None] + 3 * pattern)[0] > 0).any(axis=1)
        found.append(points[is_small & (sign * function(points)[0] < 0)])
    return np.concatenate(found)[:_MAX_EXTREMES]


def _fitted(function: Function, contour: Complexes) -> list[Curve]:
    """Return the true curves that a contour through grid lines approximates."""
    distance = np.append(0, np.abs(np.diff(contour)).cumsum())
    rounding = 8 * EPSILON * np.abs(contour).max()
    if distance[-1] < 1e3 * rounding:
        return []

    def path(u: Floats) -> Complexes:
        points = np.interp(u, distance, contour)
        for _ in range(12):
            values, slopes = function(points)
            steps = values / slopes.conj()
            points = points - steps
            if not (np.abs(steps) > rounding).any():
                break
        return np.where(np.abs(steps) < 1e-9 * distance[-1] + rounding, points, np.nan)

    samples = np.linspace(0, distance[-1], 2 * len(contour) + 64)
    # Where the function is flat, as round a small spot, its rounding moves its zeros far. Over a
    # step too short for the function to bend, any departure from its slope is such rounding.
    points = path(samples)
    values, slopes = function(points)
    steps = 1e-9 * distance[-1] * np.linspace(1, 2, len(points)) * np.exp(1j * np.angle(slopes))
    misses = function(points + steps)[0] - values - (steps * slopes.conj()).real
    scatter = 4 * float(np.quantile(np.nan_to_num(np.abs(misses / slopes), posinf=0), 0.9))
    return fit_path(path, samples, np.empty(0), contour[0] == contour[-1], scatter)
