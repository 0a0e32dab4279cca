"""Automatic degree and marking: chooses the cheapest next space on the way to the tolerances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.case.sections.run import MAX_DEGREE
from pwg.element.legendre import dofs_per_cell
from pwg.fem.form import Form
from pwg.marking.error_prediction import Forecast
from pwg.mesh.forest.marks import added_cells
from pwg.parallel.collectives import reduce_all
from pwg.preprocess.initial_degree import MIN_AUTOMATIC_DEGREE
from pwg.results.step import Step

_MIN_REDUCTION = 3.0
"""Every step aims to divide a squared norm, or an error bar, by at least this. Empirical."""
_DEFAULT_FRACTION = 1e-2
"""The fraction of the present error that a step aims for if no tolerance gives one. Empirical."""
_MAX_CORNER_SPLITS = 12
"""The most splits towards a singular corner in one step. Empirical."""
_RESOLVED_DECAY = 0.2
"""A cell with a decay rate below this is resolved, and may be split twice in a step. Empirical."""
_FEW_DOFS = 3000
"""Below this many unknowns a level is mostly overhead, so any cell may split twice. Empirical."""
_MAX_GROWTH = 3.0
"""A step adds at most this many cells for each present one, plus `_EXTRA_CELLS`. Empirical."""
_EXTRA_CELLS = 300
"""The number of cells that a step may add to however small a mesh. Empirical."""
_DENSE_DOFS = 65
"""With this many unknowns a cell's dense algebra takes as long as all its other work. Empirical."""
_FEW_CELLS = 0.6
"""Any cell may be split several times in a step that adds at most this fraction. Empirical."""
_DEGREE_HYSTERESIS = 1.15
"""The degree changes only if another is predicted to be cheaper by this factor. Empirical."""
_BALANCE_FACTOR = 1.5
"""The cells that a step adds after 2:1 balance, over those that its marks add. Empirical."""
_MAX_DEGREE_STEP = 3
"""The degree rises by at most this much in one step, and falls by at most 2. Empirical."""
_MAX_DOFS_FILL = 0.8
"""The fraction of max_dofs that a higher degree may fill before any refinement. Empirical."""


@dataclass(frozen=True, eq=False)
class ErrorTarget:
    """The error that the next level aims for, with the forecast of how to reach it."""

    forecast: Forecast
    fraction: float | None
    """The fraction of the present error that would meet the tolerance, if there is one."""

    @property
    def error(self) -> float:
        """The error to aim for, in the units of the forecast."""
        return self.forecast.total * min(self.fraction or _DEFAULT_FRACTION, 1 / _MIN_REDUCTION)


def choose_degree(form: Form, targets: Sequence[ErrorTarget]) -> int:
    """Return the degree whose predicted mesh for all `targets` is quickest to solve. Collective."""
    cells = form.space.count()["cells"]
    current = form.degree
    max_dofs = form.problem.case.adapt.max_dofs or math.inf
    costs = {}
    highest = min(current + _MAX_DEGREE_STEP, MAX_DEGREE)
    for degree in range(max(current - 2, MIN_AUTOMATIC_DEGREE), highest + 1):
        count = float(cells)
        for target in targets:
            curve = target.forecast.cost_curve(degree)
            count += _BALANCE_FACTOR * curve.added_cells[curve.threshold_for(target.error)]
        # A higher degree must leave room under max_dofs for refinement.
        if degree <= current or cells * dofs_per_cell(degree) < _MAX_DOFS_FILL * max_dofs:
            costs[degree] = count * _cost(degree) / (_DEGREE_HYSTERESIS if degree == current else 1)
    return min(costs, key=costs.__getitem__)


def marks_for_target(form: Form, target: ErrorTarget, degree: int, splits_left: Floats) -> Integers:
    """Return the marks that bring a next level of that `degree` towards `target`. Collective.

    The growth of the mesh is limited, and it stays within max_dofs if it can.
    """
    count = form.space.count()
    max_added = _MAX_GROWTH * count["cells"] + _EXTRA_CELLS
    if max_dofs := form.problem.case.adapt.max_dofs:
        growth = max_dofs / count["dofs"] * dofs_per_cell(form.degree) / dofs_per_cell(degree)
        fitting = count["cells"] * (growth - 1)
        # A level that adds less than a tenth of the cells is not worth its solve.
        max_added = min(max_added, max(fitting / _BALANCE_FACTOR, 0.1 * count["cells"]))
    forecast = target.forecast

    def marks_with(whole_splits: Integers | int) -> Integers:
        max_splits = np.where(forecast.is_singular, _MAX_CORNER_SPLITS, whole_splits)
        limited = replace(forecast, max_splits=np.minimum(max_splits, splits_left))
        curve = limited.cost_curve(degree)
        first_to_split = int(np.argmax(curve.added_cells > 0))
        last_affordable = int(np.count_nonzero(curve.added_cells <= max_added)) - 1
        threshold = max(min(curve.threshold_for(target.error), last_affordable), first_to_split)
        return limited.marks(degree, threshold)

    is_cheap = (forecast.decay < _RESOLVED_DECAY) | (count["dofs"] < _FEW_DOFS)
    marks = marks_with(np.where(is_cheap, 2, 1))
    # If the error lies in a few cells, it costs less to split them too far than to solve again.
    few = min(_FEW_CELLS * count["cells"], max_added)
    for splits in (2, 3) if reduce_all(form.comm, added_cells(marks)) < few / 2 else ():
        deeper = marks_with(splits)
        if reduce_all(form.comm, added_cells(deeper)) > few:
            break
        marks = deeper
    return marks


def growth_of_work(step: Step) -> float:
    """Return the predicted time of the next level over that of `step`. Collective."""
    added = float(reduce_all(step.solution.function.comm, added_cells(step.marks)))
    return (1 + added / step.cells) * _cost(step.next_degree) / _cost(step.degree)


def _cost(degree: int) -> float:
    """Return the time that one cell takes at this degree, in arbitrary units."""
    dofs = dofs_per_cell(degree)
    return dofs * (1 + (dofs / _DENSE_DOFS) ** 3)
