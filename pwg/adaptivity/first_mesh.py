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
"""The most cells split for one feature in one round. Empirical.

A feature that needs more is a long one, and is left to the adaptive loop.
"""
_MISSED_FRACTION = 0.03
"""A cell is split if its samples miss this fraction of the formula's total misfit. Empirical."""
_MISFIT_FRACTION = 1.3e-3
"""Once a feature is found, a cell is split if it has this fraction of that misfit. Empirical."""
_NEGLIGIBLE_FRACTION = 1e-4
"""This fraction of what all samples miss is added to both of those thresholds. Empirical."""


def fit_first_mesh(forest: Forest, problem: Problem, monitor: Monitor) -> None:
    """Split cells until the quadrature sees every narrow feature. Collective."""
    case, comm = problem.case, forest.comm
    if case.mesh.layers == "off" and not case.has_tolerance:
        return
    features = [_FeatureRefinement(sharp, problem, forest) for sharp in problem.sharp_data]
    while True:
        marks = _at_jumps(forest, problem)
        for feature in features:
            marks |= feature.cells_to_split(monitor)
        chosen = forest.cells[marks]
        marks[marks] = ~unrefinable(problem, chosen, chosen.maps(problem.mesh).widths())
        count, marked = reduce_all(comm, [len(marks), marks.sum()])
        # A split adds 3 cells. Allow 12, since 2:1 balance adds more and later levels need room.
        per_cell = dofs_per_cell(first_degree(case, int(count)))
        if not marked or per_cell * (count + 12 * marked) > (case.adapt.max_dofs or np.inf):
            return
        forest.refine(marks)


class _FeatureRefinement:
    """The refinement for one sharp formula.

    It goes on until the quadrature points see all that matters of the formula, and then until the
    misfit, which measures how rough the sampled values are, is small on each cell.
    """

    def __init__(self, sharp: SharpDatum, problem: Problem, forest: Forest) -> None:
        self._sharp_datum, self._problem, self._forest = sharp, problem, forest
        self._is_found = self._is_finished = False
        self._largest_misfit = 0.0

    def cells_to_split(self, monitor: Monitor) -> Flags:
        """Flag the cells to split next, and tell the user the first time. Collective."""
        forest, sharp = self._forest, self._sharp_datum
        missed, misfit = np.zeros((2, len(forest.cells)))
        if self._is_finished:
            return missed > 0
        with failing_together(forest.comm):
            for cell, subcells in sharp.datum.subcells(forest.mesh, forest.cells):
                features = sharp.subcell_features(subcells, expected_degree(self._problem.case))
                unsampled = features.amplitude * features.area_fraction * subcells.sizes
                np.add.at(missed, cell, unsampled)
                np.add.at(misfit, cell, features.misfit * subcells.sizes)
        total_missed, total_misfit = reduce_all(forest.comm, [missed.sum(), misfit.sum()])
        self._largest_misfit = max(self._largest_misfit, total_misfit)
        negligible = _NEGLIGIBLE_FRACTION * total_missed
        marks = missed > _MISSED_FRACTION * self._largest_misfit + negligible
        if self._is_found:
            marks |= misfit > _MISFIT_FRACTION * self._largest_misfit + negligible
        if not 0 < reduce_all(forest.comm, marks.sum()) <= _MOST_SPLITS:
            self._is_finished = True
            return np.zeros_like(marks)
        if not self._is_found:
            self._is_found = True
            monitor.note(
                f"{sharp.datum.field.label} has a feature near {_first_place(forest, marks)} that "
                "is too narrow for the cells, so the first mesh is refined there. "
                "No action is needed."
            )
        return marks


def _at_jumps(forest: Forest, problem: Problem) -> Flags:
    """Flag the cells at jumps and point sources that are to be split before the first solve.

    A tolerance cannot be judged until they are fully refined, and close jumps must be separated.
    """
    case = problem.case
    is_wanted = case.has_tolerance or problem.singular_points.extra_depth.any()
    if not case.method.stabilizer_class.controls_data_errors or not is_wanted:
        return np.zeros(len(forest.cells), bool)
    at_jump, is_finished = near_jumps(problem, forest.cells)
    return at_jump & ~is_finished


def _first_place(forest: Forest, chosen: Flags) -> str:
    """Return the position of the first chosen cell over all ranks, as text. Collective."""
    centres = Subcells(forest.cells[chosen].maps(forest.mesh)).centres
    first = int(reduce_all(forest.comm, forest.comm.rank if chosen.any() else np.inf, MPI.MIN))
    return str(forest.comm.bcast(position(centres) if chosen.any() else None, root=first))
