"""Finds the maximum or the minimum of a discrete function, and its position."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats, Integers
from pwg.element.batched import combine
from pwg.element.legendre import line_values
from pwg.element.rules import lobatto, square
from pwg.fem.function import Function
from pwg.mesh.geometry.maps import SIDE_AXIS, side_points
from pwg.parallel.collectives import reduce_all

_BATCH = 2048
"""The number of cells that are evaluated at a time."""
_SEARCH_STEPS = 24
"""The number of steps of the local search in a cell. Empirical."""
_TIE = 1e-10
"""Values that differ by less than this fraction of the function's range count as equal.

The first of them is taken, so that rounding does not decide the position.
"""
_STENCIL = np.reshape(np.meshgrid(*2 * [[0.0, -1.0, 1.0]], indexing="ij"), (2, 9, 1))
"""The offsets of a 3 × 3 grid of trial points, [2, point, 1], with the centre first."""

Evaluate = Callable[[Integers, Floats], Floats]
"""A function that takes cell indices and reference points, and returns values [point, cell]."""


@dataclass(frozen=True, eq=False)
class Extreme:
    """The maximum or the minimum of a function, with its position."""

    value: float
    point: tuple[float, float]
    tops: Floats
    """An estimate of the maximum of u on each cell or side that this rank searched.

    In a search for the minimum, it is the maximum of -u.
    """
    index: Integers
    """The index of the cell or side that holds the point. It is empty on all ranks but one."""
    reference: Floats
    """The point's reference coordinates, [2, len(index)]. On a side, the first is its parameter."""


def find_extreme(
    u: Function, sense: int, cells: Integers, sides: Integers | None = None
) -> Extreme:
    """Find the maximum (`sense` 1) or minimum (-1) of u0 on cells, or of ub on sides.

    All are sampled on a grid, and those that may hold the extreme are then searched. Collective.
    """

    def evaluate(rows: Integers, reference: Floats) -> Floats:
        if sides is None:
            return sense * u.values(cells[rows], reference)
        basis = line_values(u.degree, reference[0].reshape(reference.shape[1], -1))
        return sense * combine(basis, u.traces[cells[rows], sides[rows]].T)

    grid = square(*2 * [lobatto(u.degree + 3)]).points
    tops, lows, positions = np.empty(len(cells)), np.empty(len(cells)), np.empty((2, len(cells)))
    for rows in _batches(np.arange(len(cells))):
        values = evaluate(rows, grid)
        tops[rows], lows[rows] = values.max(axis=0), values.min(axis=0)
        is_top = values >= tops[rows] - _TIE * np.ptp(values, axis=0)
        positions[:, rows] = grid[:, is_top.argmax(axis=0)]
    best, negated_min = reduce_all(
        u.comm, [tops.max(initial=-np.inf), -lows.min(initial=np.inf)], MPI.MAX
    )
    tie = _TIE * (best + negated_min)
    # Between the samples, u is assumed to exceed them by at most a third of their range.
    candidates = np.flatnonzero(tops + (tops - lows) / 3 > best + tie)
    for rows in _batches(candidates):
        tops[rows], positions[:, rows] = _maximise(
            evaluate, rows, positions[:, rows], 1 / u.degree, tie / 100
        )
    best = float(reduce_all(u.comm, tops.max(initial=-np.inf), MPI.MAX))
    index = np.flatnonzero(tops >= best - tie)[:1]
    first_rank = int(reduce_all(u.comm, u.comm.rank if len(index) else np.inf, MPI.MIN))
    index = index[: int(u.comm.rank == first_rank)]
    in_cell = reference = positions[:, index]
    if sides is not None:
        along = SIDE_AXIS[sides[index]] == np.arange(2)[:, None]
        in_cell = np.where(along, reference[0], side_points(np.zeros(1))[:, sides[index], 0])
    # Only one rank has a point, so the sum over all ranks broadcasts it.
    points = u.cells[cells[index]].maps(u.mesh).points(in_cell[:, None])
    x, y = reduce_all(u.comm, points.sum(axis=(1, 2))).tolist()
    return Extreme(sense * best, (x, y), tops, index, reference)


def _batches(rows: Integers) -> list[Integers]:
    return [rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH)]


def _maximise(
    evaluate: Evaluate, rows: Integers, place: Floats, first_step: float, tie: float
) -> tuple[Floats, Floats]:
    """Return a local maximum in each cell, and its reference coordinates, starting from `place`.

    The method is a pattern search within the reference square, with Newton's step as one more
    trial.
    """
    step, each = np.full(len(rows), first_step), np.arange(len(rows))
    for _ in range(_SEARCH_STEPS):
        trials = place[:, None] + step * _STENCIL
        # Central differences give the gradient and the Hessian. The indices 0, 1 and 2 of f stand
        # for the offsets 0, -1 and +1.
        f = evaluate(rows, trials).reshape(3, 3, -1)
        by_xi, by_eta = (f[2, 0] - f[1, 0]) / 2, (f[0, 2] - f[0, 1]) / 2
        xi_xi, eta_eta = f[2, 0] + f[1, 0] - 2 * f[0, 0], f[0, 2] + f[0, 1] - 2 * f[0, 0]
        mixed = (f[2, 2] + f[1, 1] - f[2, 1] - f[1, 2]) / 4
        determinant = xi_xi * eta_eta - mixed**2
        newton = np.array([mixed * by_eta - eta_eta * by_xi, mixed * by_xi - xi_xi * by_eta])
        newton *= step / np.where(determinant > 0, determinant, np.inf)
        trials = np.concatenate([trials, (place + newton)[:, None]], axis=1).clip(-1, 1)
        values = evaluate(rows, trials)
        chosen = (values >= values.max(axis=0) - tie).argmax(axis=0)
        place = trials[:, chosen, each]
        # The stencil shrinks if the best trial is its centre (0) or Newton's point (9).
        step = np.where(chosen % 9 == 0, step / 3, step)
    return values[chosen, each], place
