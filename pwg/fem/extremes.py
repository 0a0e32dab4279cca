"""The largest value of a function, and where it is."""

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

_BATCH, _STEPS = 2048, 24
_TIE = 1e-10
"""Of the range. Among values this close the first cell wins, so that rounding decides nothing."""
_STENCIL = np.reshape(np.meshgrid(*2 * [[0.0, -1.0, 1.0]], indexing="ij"), (2, 9, 1))

Evaluate = Callable[[Integers, Floats], Floats]


@dataclass(frozen=True, eq=False)
class Extreme:
    value: float
    point: tuple[float, float]
    tops: Floats
    """About the most of sense × u on each of this rank's cells or sides that were searched."""
    index: Integers
    """Which of them holds the point: one on one rank, and none on the others."""
    reference: Floats
    """[2, 1 or 0]: where in that cell; on a side, the first entry is its parameter."""


def find_extreme(
    u: Function, sense: int, cells: Integers, sides: Integers | None = None
) -> Extreme:
    """The maximum (`sense` 1) or minimum (-1) of u0 on cells, or of ub on sides. Collective."""

    def evaluate(rows: Integers, reference: Floats) -> Floats:
        if sides is None:
            return sense * u.values(cells[rows], reference)
        basis = line_values(u.degree, reference[0].reshape(reference.shape[1], -1))
        return sense * combine(basis, u.traces[cells[rows], sides[rows]].T)

    grid = square(*2 * [lobatto(u.degree + 3)]).points
    tops, lows, places = np.empty(len(cells)), np.empty(len(cells)), np.empty((2, len(cells)))
    for rows in _batches(np.arange(len(cells))):
        values = evaluate(rows, grid)
        tops[rows], lows[rows] = values.max(axis=0), values.min(axis=0)
        places[:, rows] = grid[
            :, (values >= tops[rows] - _TIE * np.ptp(values, axis=0)).argmax(axis=0)
        ]
    best, below = reduce_all(
        u.comm, [tops.max(initial=-np.inf), -lows.min(initial=np.inf)], MPI.MAX
    )
    tie = _TIE * (best + below)
    for rows in _batches(np.flatnonzero(tops + (tops - lows) / 3 > best + tie)):
        tops[rows], places[:, rows] = _climb(
            evaluate, rows, places[:, rows], 1 / u.degree, tie / 100
        )
    best = float(reduce_all(u.comm, tops.max(initial=-np.inf), MPI.MAX))
    index = np.flatnonzero(tops >= best - tie)[:1]
    first = int(reduce_all(u.comm, u.comm.rank if len(index) else np.inf, MPI.MIN))
    index = index[: int(u.comm.rank == first)]
    within = reference = places[:, index]
    if sides is not None:
        along = SIDE_AXIS[sides[index]] == np.arange(2)[:, None]
        within = np.where(along, reference[0], side_points(np.zeros(1))[:, sides[index], 0])
    x, y = reduce_all(
        u.comm, u.cells[cells[index]].maps(u.mesh).points(within[:, None]).sum(axis=(1, 2))
    ).tolist()
    return Extreme(sense * best, (x, y), tops, index, reference)


def _batches(rows: Integers) -> list[Integers]:
    return [rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH)]


def _climb(
    evaluate: Evaluate, rows: Integers, place: Floats, reach: float, tie: float
) -> tuple[Floats, Floats]:
    """A pattern search within the reference square, with Newton's step as one more trial."""
    step, each = np.full(len(rows), reach), np.arange(len(rows))
    for _ in range(_STEPS):
        trials = place[:, None] + step * _STENCIL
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
        place, step = trials[:, chosen, each], np.where(chosen % 9 == 0, step / 3, step)
    return values[chosen, each], place
