"""Refines where the data alone call for it, before the first solve.

A narrow feature may lie ten halvings down. Reached level by level, each halving would cost a solve,
and a marking rule that takes a fixed fraction would meanwhile fill the domain with cells.
"""

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags
from pwg.element.legendre import dofs_per_cell
from pwg.estimation.energy.refinement_limits import near_jumps, unrefinable
from pwg.mesh.forest.forest import Forest
from pwg.mesh.geometry.sides import position
from pwg.mesh.geometry.subcells import Subcells
from pwg.monitor import Monitor
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.preprocess.initial_degree import expected_degree, first_degree
from pwg.problem.analysis.sharp_data import SharpDatum
from pwg.problem.problem import Problem

_MOST_SPLITS = 2048
"""At a time. A feature that needs more is a long one, which the levels follow as far as it pays."""
_WORTH_A_SPLIT = 0.03
"""What a cell's samples miss, against the roughness that all samples show."""
_ROUGH = 1.3e-3
"""A cell's own roughness, against the same."""


def fit_first_mesh(forest: Forest, problem: Problem, monitor: Monitor) -> None:
    """Split cells until the quadrature sees every narrow feature. Collective."""
    case, comm = problem.case, forest.comm
    if case.mesh.layers == "off" and not case.has_tolerance:
        return
    features = [_Feature(sharp, problem, forest) for sharp in problem.sharp_data]
    while True:
        marks = _at_jumps(forest, problem)
        for feature in features:
            marks |= feature.unresolved(monitor)
        chosen = forest.cells[marks]
        marks[marks] = ~unrefinable(problem, chosen, chosen.maps(problem.mesh).widths())
        count, marked = reduce_all(comm, [len(marks), marks.sum()])
        # Balance may split as many cells again, and the levels need room too.
        per_cell = dofs_per_cell(first_degree(case, int(count)))
        if not marked or per_cell * (count + 12 * marked) > (case.adapt.max_dofs or np.inf):
            return
        forest.refine(marks)


class _Feature:
    """Follows a formula until the samples see all that matters of it, and then until they fit."""

    def __init__(self, sharp: SharpDatum, problem: Problem, forest: Forest) -> None:
        self._sharp_datum, self._problem, self._forest = sharp, problem, forest
        self._was_hidden = self._is_over = False
        self._roughness = 0.0

    def unresolved(self, monitor: Monitor) -> Flags:
        """Collective."""
        forest, sharp = self._forest, self._sharp_datum
        missed, rough = np.zeros((2, len(forest.cells)))
        if self._is_over:
            return missed > 0
        with failing_together(forest.comm):
            for cell, subcells in sharp.datum.subcells(forest.mesh, forest.cells):
                features = sharp.subcell_features(subcells, expected_degree(self._problem.case))
                np.add.at(
                    missed,
                    cell,
                    features.amplitude * features.area_fraction * subcells.sizes,
                )
                np.add.at(rough, cell, features.misfit * subcells.sizes)
        all_missed, all_rough = reduce_all(forest.comm, [missed.sum(), rough.sum()])
        self._roughness = max(self._roughness, all_rough)
        marks = missed > _WORTH_A_SPLIT * self._roughness + 1e-4 * all_missed
        if self._was_hidden:
            marks |= rough > _ROUGH * self._roughness + 1e-4 * all_missed
        if not 0 < reduce_all(forest.comm, marks.sum()) <= _MOST_SPLITS:
            self._is_over = True
            return np.zeros_like(marks)
        if not self._was_hidden:
            self._was_hidden = True
            monitor.note(
                f"{sharp.datum.field.label} varies between the quadrature points near "
                f"{_first_place(forest, marks)}, so the first mesh is refined there."
            )
        return marks


def _at_jumps(forest: Forest, problem: Problem) -> Flags:
    """No verdict comes before the jumps' cells are as small as they get."""
    case = problem.case
    is_wanted = case.has_tolerance or problem.singular_points.extra_depth.any()
    if not case.method.stabilizer_class.controls_data_errors or not is_wanted:
        return np.zeros(len(forest.cells), bool)
    at_jump, is_finished = near_jumps(problem, forest.cells)
    return at_jump & ~is_finished


def _first_place(forest: Forest, chosen: Flags) -> str:
    centres = Subcells(forest.cells[chosen].maps(forest.mesh)).centres
    first = int(reduce_all(forest.comm, forest.comm.rank if chosen.any() else np.inf, MPI.MIN))
    return str(forest.comm.bcast(position(centres) if chosen.any() else None, root=first))
