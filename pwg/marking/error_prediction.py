"""What splits and another degree would do to an error, and the fewest cells that reach an aim.

A cell's Legendre coefficients fall by a factor σ from degree to degree, as if u had a pole on the
Bernstein ellipse 1/σ. Its part of the error goes as σ^2k, and a split doubles the pole's distance.
At a singular corner r^α it goes as h^2α instead, and only the corner need be split.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.fem.form import Form
from pwg.mesh.forest.marks import as_marks
from pwg.parallel.collectives import reduce_all

_HORIZON, _CORNER_HORIZON = 6, 28
"""How many splits ahead the forecast looks."""
_RUNGS, _RUNGS_PER_OCTAVE = 256, 4
"""Thresholds lie on a fixed ladder, so that round-off cannot part cells that are alike."""
_LEFT_OVER = 0.005
"""The share of all possible gain that is not worth its cells."""
_DOMINANT = 8.0
"""How far a corner's cell must pass the two behind it to be taken for singular."""


class CostCurve(NamedTuple):
    """By threshold, from the highest down. It is the same on all ranks."""

    errors: Floats
    added_cells: Floats

    def rung_for(self, aim: float) -> int:
        """The first that reaches the aim, or nearly all that can be gained."""
        most, least = self.errors[[0, -1]]
        enough = least + min(least / 2, _LEFT_OVER * (most - least))
        return int(np.argmax(self.errors <= max(aim, enough)))


@dataclass(frozen=True, eq=False)
class Forecast:
    form: Form
    parts: Floats
    """[cell]: parts of the error that add up, as squared indicators do."""
    decay: Floats
    total: float
    """Their sum over all ranks."""
    exponents: Floats
    """[cell, corner]: α where the cell's error sits in that corner, and else infinity."""
    depths: Floats | None = None
    """[cell]: the most splits, where there is a limit."""

    @classmethod
    def of(cls, form: Form, parts: Floats, decay: Floats) -> "Forecast":
        """Collective."""
        total = float(reduce_all(form.comm, parts.sum()))
        return cls(form, parts, decay, total, _singular_corners(form, parts))

    def outlook(self, degree: int) -> CostCurve:
        """Collective."""
        sums = np.zeros((2, _RUNGS + 1))
        unsplit = 0.0
        for errors, costs in self._courses(degree):
            gains = -np.diff(errors, axis=0)
            rungs, unsplit = self._rungs(gains, costs).ravel(), unsplit + errors[0].sum()
            sums += [np.bincount(rungs, each.ravel(), _RUNGS + 1) for each in (gains, costs)]
        sums[0, -1] = unsplit
        gains, costs = reduce_all(self.form.comm, sums)
        return CostCurve(gains[-1] - gains[:-1].cumsum(), costs[:-1].cumsum())

    def marks(self, degree: int, rung: int) -> Integers:
        """All splits that are worth as much as that threshold."""
        whole, corner = (
            (self._rungs(-np.diff(errors, axis=0), costs) <= rung).sum(axis=0)
            for errors, costs in self._courses(degree)
        )
        marks, is_singular = as_marks(np.zeros(len(self.parts), bool)), self.is_singular
        marks[~is_singular, 0] = whole
        marks[is_singular, 1:] = corner[:, None] * np.isfinite(self.exponents[is_singular])
        return marks

    @cached_property
    def is_singular(self) -> Flags:
        return np.isfinite(self.exponents.min(axis=1, initial=np.inf))

    @cached_property
    def _log_decays(self) -> Floats:
        """[splits, regular cell]."""
        distance = np.sinh(-np.log(self.decay[~self.is_singular]))
        return -np.arcsinh(distance * 2.0 ** np.arange(_HORIZON + 1)[:, None])

    def _courses(self, degree: int) -> list[tuple[Floats, Floats]]:
        """For the regular cells and the singular: errors [splits, cell], and each split's cells."""
        is_singular, logs, now = self.is_singular, self._log_decays, self.form.degree
        regular = self.parts[~is_singular] * np.exp(2 * (degree * logs - now * logs[0]))
        # What a cell does not resolve mostly lies along a line, in two of its four quarters.
        spread = 4 - 2 * np.exp(logs[:-1])
        costs = 3 * spread.cumprod(axis=0) / spread
        halvings = np.arange(_CORNER_HORIZON + 1)[:, None] + 2 * np.log2((degree + 1) / (now + 1))
        singular = self.parts[is_singular] * 4 ** (
            -halvings * self.exponents[is_singular].min(axis=1, initial=np.inf)
        )
        for errors, own in ((regular, ~is_singular), (singular, is_singular)):
            if self.depths is not None:
                splits = np.minimum(np.arange(len(errors))[:, None], self.depths[own]).clip(0)
                errors[:] = np.take_along_axis(errors, splits.astype(np.intp), axis=0)
        return [(regular, costs), (singular, np.full(singular[1:].shape, 3.0))]

    def _rungs(self, gains: Floats, costs: Floats) -> Integers:
        """The first threshold at which each split is made; _RUNGS if there is none."""
        worth = np.maximum(gains / costs / (self.total or 1), np.finfo(float).tiny)
        rungs = np.ceil(-_RUNGS_PER_OCTAVE * (np.log2(worth) - 6.1)).clip(0, _RUNGS)
        return np.maximum.accumulate(rungs, axis=0).astype(np.intp)


def _singular_corners(form: Form, parts: Floats) -> Floats:
    """Where u may be singular, and the error does not go on into the cells behind. Collective."""
    problem, cells, skeleton = form.problem, form.cells, form.space.skeleton
    corners, vertices = problem.corners, problem.mesh.cells[cells.base_cell]
    # Even a right angle between like walls has a term r² log r.
    is_outer = np.bincount(problem.mesh.cells.ravel())[vertices] == 1
    exponents = np.where(corners.is_junction[vertices], corners.exponents[vertices], 2.0)
    own = np.repeat(parts[:, None], 4, axis=1)
    across = skeleton.sum_sides(own)[skeleton.edge_of_side, 0] - own
    behind = np.roll(across, -1, axis=1) + np.roll(across, -2, axis=1)
    is_dominant = own > _DOMINANT * behind
    is_possible = (corners.is_junction[vertices] | is_outer) & cells.on_base_corners()
    return np.where(is_possible & is_dominant, exponents, np.inf)
