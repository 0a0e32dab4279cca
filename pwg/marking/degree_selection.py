"""Automatic degree and marking: the cheapest next space on the way to the tolerances."""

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
from pwg.preprocess.initial_degree import LEAST_AUTOMATIC
from pwg.results.step import Step

_LEAST_GAIN = 3.0
"""By which any step aims to divide a squared norm, or a bar."""
_MOST_CORNER_SPLITS = 12
_RESOLVED, _FEW_DOFS = 0.2, 3000
"""A cell is split twice only if its decay is so fast, or a level's time is mostly overhead."""
_MOST_GROWTH, _FEW_CELLS = 3.0, 300
_COST_POWER = 1.1
"""A cell's time goes as about this power of its degrees of freedom."""
_LOYALTY = 1.15
_BALANCE = 1.5
"""An allowance for the cells that 2:1 balance adds to those marked."""


@dataclass(frozen=True, eq=False)
class ErrorTarget:
    forecast: Forecast
    share: float | None
    """Of the present error, which would meet the tolerance. None if there is nothing to meet."""

    @property
    def error(self) -> float:
        return self.forecast.total * min(self.share or 1e-2, 1 / _LEAST_GAIN)


def choose_degree(form: Form, aims: Sequence[ErrorTarget]) -> int:
    """The one with which the last level should be quickest. Collective."""
    cells, now, costs = form.space.count()["cells"], form.degree, {}
    room = form.problem.case.adapt.max_dofs or math.inf
    for degree in range(max(now - 1, LEAST_AUTOMATIC), min(now + 3, MAX_DEGREE) + 1):
        count = float(cells)
        for aim in aims:
            outlook = aim.forecast.outlook(degree)
            count += _BALANCE * outlook.added_cells[outlook.rung_for(aim.error)]
        if degree <= now or cells * dofs_per_cell(degree) < 0.8 * room:
            costs[degree] = count * _cost(degree) / (_LOYALTY if degree == now else 1)
    return min(costs, key=costs.__getitem__)


def aimed_marks(form: Form, aim: ErrorTarget, degree: int, splits_left: Floats) -> Integers:
    """For a next level of that `degree`, which is to fit into max_dofs if it can. Collective."""
    forecast, count = aim.forecast, form.space.count()
    whole = np.where((forecast.decay < _RESOLVED) | (count["dofs"] < _FEW_DOFS), 2, 1)
    depths = np.where(forecast.is_singular, _MOST_CORNER_SPLITS, whole)
    forecast = replace(forecast, depths=np.minimum(depths, splits_left))
    outlook = forecast.outlook(degree)
    most = _MOST_GROWTH * count["cells"] + _FEW_CELLS
    if limit := form.problem.case.adapt.max_dofs:
        fitting = count["cells"] * (
            limit / count["dofs"] * dofs_per_cell(form.degree) / dofs_per_cell(degree) - 1
        )
        # A last sliver of room is not worth a level.
        most = min(most, max(fitting / _BALANCE, 0.1 * count["cells"]))
    first = int(np.argmax(outlook.added_cells > 0))
    affordable = int(np.count_nonzero(outlook.added_cells <= most)) - 1
    rung = max(min(outlook.rung_for(aim.error), affordable), first)
    return forecast.marks(degree, rung)


def growth_of_work(step: Step) -> float:
    """About how much longer the next level takes. Collective."""
    added = float(reduce_all(step.solution.function.comm, added_cells(step.marks)))
    return (1 + added / step.cells) * _cost(step.next_degree) / _cost(step.degree)


def _cost(degree: int) -> float:
    return float(dofs_per_cell(degree) ** _COST_POWER)
