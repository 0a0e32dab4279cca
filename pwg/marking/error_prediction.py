"""Predicts the error after splits and a change of degree, and the fewest cells that reach a target.

A cell's Legendre coefficients fall by a factor σ from degree to degree, as if u had a pole on the
Bernstein ellipse 1/σ. At degree k its contribution to the error goes as σ^2k, and a split doubles
the pole's distance. At a corner where u goes as r^α, the contribution of a cell of size h goes as
h^2α instead, and only the part in the corner need be split.

A split is made if its gain in error for each added cell reaches a threshold. The thresholds are a
fixed geometric sequence, so that round-off cannot separate cells that are alike. They are known by
their indices, with 0 the highest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.fem.form import Form
from pwg.mesh.forest.marks import as_marks
from pwg.parallel.collectives import reduce_all

_HORIZON = 6
"""How many splits of a whole cell the forecast looks ahead."""
_CORNER_HORIZON = 28
"""How many splits towards a singular corner the forecast looks ahead."""
_THRESHOLDS = 256
"""The number of thresholds."""
_THRESHOLDS_PER_OCTAVE = 4
"""The number of thresholds within each factor of two."""
_LOG2_HIGHEST_THRESHOLD = 6.1
"""The base-2 logarithm of the highest threshold, as a multiple of the total error."""
_NEGLIGIBLE_GAIN = 0.005
"""The last fraction of all possible gain, which is not worth its cells. Empirical."""
_ROUGH_DECAY = 0.55
"""A jump in a cell's data rules its error if its decay rate is above this. Empirical."""
_CORNER_DOMINANCE = 8.0
"""A corner is singular if its cell has this many times the error of the two behind.

Those are its neighbours across the sides that do not touch the corner. Empirical.
"""


class CostCurve(NamedTuple):
    """The predicted error and the number of added cells, [threshold]. All ranks have the same."""

    errors: Floats
    added_cells: Floats

    def threshold_for(self, target: float) -> int:
        """Return the first threshold that reaches `target`, or nearly all the possible gain."""
        most, least = self.errors[[0, -1]]
        enough = least + min(least / 2, _NEGLIGIBLE_GAIN * (most - least))
        return int(np.argmax(self.errors <= max(target, enough)))


@dataclass(frozen=True, eq=False)
class Forecast:
    """A model of how each cell's error falls with splits and with the degree."""

    form: Form
    contributions: Floats
    """Each cell's contribution to the error. They add up, as squared indicators do."""
    decay: Floats
    """Each cell's decay rate σ."""
    total: float
    """The sum of the contributions over all ranks."""
    exponents: Floats
    """The exponent α of a corner that holds the cell's error, and else infinity, [cell, corner]."""
    max_splits: Floats | None = None
    """The most times that each cell may be split, if there is a limit."""

    @classmethod
    def of(cls, form: Form, contributions: Floats, decay: Floats) -> "Forecast":
        """Return the forecast for these contributions and decay rates. Collective."""
        total = float(reduce_all(form.comm, contributions.sum()))
        return cls(form, contributions, decay, total, _singular_corners(form, contributions))

    def cost_curve(self, degree: int) -> CostCurve:
        """Return the error and the added cells at each threshold, for that degree. Collective."""
        sums = np.zeros((2, _THRESHOLDS + 1))
        unsplit_error = 0.0
        for errors, costs in self._predicted_errors(degree):
            gains = -np.diff(errors, axis=0)
            bins = self._first_thresholds(gains, costs).ravel()
            sums += [np.bincount(bins, each.ravel(), _THRESHOLDS + 1) for each in (gains, costs)]
            unsplit_error += errors[0].sum()
        # The last bin holds splits that are never made, so it is free to carry this sum.
        sums[0, -1] = unsplit_error
        gains, costs = reduce_all(self.form.comm, sums)
        return CostCurve(gains[-1] - gains[:-1].cumsum(), costs[:-1].cumsum())

    def marks(self, degree: int, threshold: int) -> Integers:
        """Return the marks for all splits that reach the threshold with that index."""
        whole, corner = (
            (self._first_thresholds(-np.diff(errors, axis=0), costs) <= threshold).sum(axis=0)
            for errors, costs in self._predicted_errors(degree)
        )
        is_singular = self.is_singular
        marks = as_marks(np.zeros(len(self.contributions), bool))
        marks[~is_singular, 0] = whole
        marks[is_singular, 1:] = corner[:, None] * np.isfinite(self.exponents[is_singular])
        return marks

    @cached_property
    def is_singular(self) -> Flags:
        """The cells whose error lies in a singular corner. The others are called regular."""
        return np.isfinite(self.exponents.min(axis=1, initial=np.inf))

    @cached_property
    def _log_decays(self) -> Floats:
        """The logarithm of σ after each number of splits, [splits, regular cell]."""
        # This is the pole's distance from the cell in half widths: the ellipse's minor semi-axis.
        distance = np.sinh(-np.log(self.decay[~self.is_singular]))
        return -np.arcsinh(distance * 2.0 ** np.arange(_HORIZON + 1)[:, None])

    def _predicted_errors(self, degree: int) -> list[tuple[Floats, Floats]]:
        """Return a pair of arrays for the regular cells, and another for the singular ones.

        The first array is the error after 0, 1, 2, ... splits, [splits, cell]. The second is the
        number of cells that each of those splits adds.
        """
        is_singular = self.is_singular
        logs = self._log_decays
        current_degree = self.form.degree
        reductions = np.exp(2 * (degree * logs - current_degree * logs[0]))
        # At a jump within a cell, doubling k + 1 gains only as much as one halving.
        doublings = np.log2((degree + 1) / (current_degree + 1))
        at_jump = 4.0 ** -(np.arange(_HORIZON + 1)[:, None] + doublings)
        is_rough = (self.form.may_hold_jump & (self.decay > _ROUGH_DECAY))[~is_singular]
        regular = self.contributions[~is_singular] * np.where(is_rough, at_jump, reductions)
        # What a cell does not resolve mostly lies along a line, in two of its four quarters.
        quarters_to_split = np.where(is_rough, 2, 4 - 2 * np.exp(logs[:-1]))
        costs = 3 * quarters_to_split.cumprod(axis=0) / quarters_to_split
        # At a corner, doubling k + 1 gains as much as two halvings.
        halvings = np.arange(_CORNER_HORIZON + 1)[:, None] + 2 * doublings
        exponents = self.exponents[is_singular].min(axis=1, initial=np.inf)
        singular = self.contributions[is_singular] * 4 ** (-halvings * exponents)
        for errors, own in ((regular, ~is_singular), (singular, is_singular)):
            if self.max_splits is not None:
                splits = np.minimum(np.arange(len(errors))[:, None], self.max_splits[own]).clip(0)
                errors[:] = np.take_along_axis(errors, splits.astype(np.intp), axis=0)
        return [(regular, costs), (singular, np.full(singular[1:].shape, 3.0))]

    def _first_thresholds(self, gains: Floats, costs: Floats) -> Integers:
        """Return the first threshold at which each split is made, or `_THRESHOLDS` if none."""
        gain_per_cell = np.maximum(gains / costs / (self.total or 1), np.finfo(float).tiny)
        octaves = np.log2(gain_per_cell) - _LOG2_HIGHEST_THRESHOLD
        indices = np.ceil(-_THRESHOLDS_PER_OCTAVE * octaves).clip(0, _THRESHOLDS)
        # A cell's second split cannot come before its first.
        return np.maximum.accumulate(indices, axis=0).astype(np.intp)


def _singular_corners(form: Form, contributions: Floats) -> Floats:
    """Return α at each singular corner, and infinity at the others, [cell, corner]. Collective.

    A corner counts as singular if u may be singular there, and its cell has far more error than
    the two neighbours across the sides that do not touch the corner.
    """
    problem, cells, skeleton = form.problem, form.cells, form.space.skeleton
    corners, vertices = problem.corners, problem.mesh.cells[cells.base_cell]
    # Even a right angle between like walls has a term r² log r.
    is_domain_corner = np.bincount(problem.mesh.cells.ravel())[vertices] == 1
    exponents = np.where(corners.is_junction[vertices], corners.exponents[vertices], 2.0)
    own = np.repeat(contributions[:, None], 4, axis=1)
    across = skeleton.sum_sides(own)[skeleton.edge_of_side, 0] - own
    behind = np.roll(across, -1, axis=1) + np.roll(across, -2, axis=1)
    is_dominant = own > _CORNER_DOMINANCE * behind
    is_possible = (corners.is_junction[vertices] | is_domain_corner) & cells.on_base_corners()
    return np.where(is_possible & is_dominant, exponents, np.inf)
