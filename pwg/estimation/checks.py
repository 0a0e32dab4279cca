"""Holds the estimate against what a finer mesh and a higher degree really change.

The estimator is local. It misses errors that the problem amplifies, as in a closed eddy, and it is
too low by a large factor at a strong singularity.
"""

from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats, Integers
from pwg.element.batched import transform
from pwg.element.legendre import cell_derivatives
from pwg.element.operators import coefficient_rule
from pwg.element.quadrature import Interior
from pwg.element.rules import square
from pwg.estimation.assessment import Assessment
from pwg.estimation.recovery import CellSolution
from pwg.parallel import reduce_all
from pwg.system.discretisation import Discretisation
from pwg.system.guess import Inherited

_SLOWEST = 0.995
"""The ratio of two levels' errors is taken to be at most this."""
_SAFETY = 1.5
_UNKNOWN = 10.0
"""By how much a singular error is taken to be underrated where no refinement tells."""
_FROM_JUMPS = 0.2
"""The share of `eta_jumps` by which the jumps' own cells may move u in the others."""


@dataclass(frozen=True)
class Checks:
    """Under the names of the history's columns. What was not measured is None."""

    level_change: float | None = None
    degree_change: float | None = None
    checked_error: float | None = None


def against_level(
    discretisation: Discretisation,
    solution: CellSolution,
    assessment: Assessment,
    old: Inherited,
    old_indicators: Floats,
    old_estimate: float,
) -> Checks:
    """If errors fall as the estimates did, the change sums to what is left. Collective."""
    squares = np.empty(len(discretisation.cells))
    for batch in discretisation.batches:
        indices, interior = batch.indices, _interior(discretisation, batch.indices)
        values = interior.values(solution.coefficients[indices].T)
        values -= old.values(discretisation, indices, interior.rule.points)
        change = interior.project(interior.moments(values))
        slopes = [
            interior.values(transform(each.T, change)) for each in cell_derivatives(interior.degree)
        ]
        gradient = slopes[0] * interior.metric[0] + slopes[1] * interior.metric[1]
        squares[indices] = _energy(
            discretisation, interior, solution.diffusion[indices], values, gradient
        )
    level_change, estimate = (
        _norm(discretisation, assessment, squares),
        assessment.figures["stopping_value"],
    )
    # A singular point falls behind the rest, and hides in the sum while that falls fast.
    is_new = (old.quarters >= 0) & ~assessment.at_jump
    tops = [assessment.indicators[is_new].max(initial=0), old_indicators[is_new].max(initial=0)]
    pairs = (estimate, old_estimate), reduce_all(discretisation.comm, tops, MPI.MAX).tolist()
    ratio = max(new / was if new < _SLOWEST * was else _SLOWEST for new, was in pairs)
    factor = ratio / (1 - ratio**2) ** 0.5
    if level_change < estimate:
        # An estimate that stalls, as on an unresolved wake, is not thereby too low.
        factor = min(factor, _UNKNOWN * level_change / estimate)
    stuck = _UNKNOWN * assessment.figures["eta_unrefinable"]
    return Checks(level_change, None, max(estimate, _SAFETY * factor * level_change, stuck))


def against_degree(
    richer: Discretisation,
    better: CellSolution,
    solution: CellSolution,
    assessment: Assessment,
    so_far: Checks,
) -> Checks:
    """Unlike a refinement, a higher degree reaches the cells that were never marked. Collective."""
    squares = np.empty(len(richer.cells))
    for batch in richer.batches:
        indices, interior = batch.indices, _interior(richer, batch.indices)
        high, low = (
            np.array(
                [
                    interior.values(each.coefficients[indices].T),
                    *map(interior.values, each.residuals.gradient[..., indices].swapaxes(0, 1)),
                ]
            )
            for each in (better, solution)
        )
        change = high - low
        squares[indices] = _energy(
            richer, interior, solution.diffusion[indices], change[0], change[1:]
        )
    degree_change, figures = _norm(richer, assessment, squares), assessment.figures
    left = max(degree_change**2 - (_FROM_JUMPS * figures["eta_jumps"]) ** 2, 0.0) ** 0.5
    factor = _UNKNOWN if so_far.level_change is None else _SAFETY
    error = max(so_far.checked_error or figures["stopping_value"], factor * left)
    return replace(so_far, degree_change=degree_change, checked_error=error)


def _interior(discretisation: Discretisation, indices: Integers) -> Interior:
    rule = coefficient_rule(discretisation.degree - 1)
    return Interior(discretisation.maps(indices), discretisation.degree, square(rule, rule))


def _energy(
    discretisation: Discretisation,
    interior: Interior,
    diffusion: Floats,
    values: Floats,
    gradient: Floats,
) -> Floats:
    steepness = diffusion * (gradient[0] ** 2 + gradient[1] ** 2)
    return interior.integrate(steepness + discretisation.stabilizer.sigma * values**2)


def _norm(discretisation: Discretisation, assessment: Assessment, squares: Floats) -> float:
    return float(np.sqrt(reduce_all(discretisation.comm, squares[~assessment.at_jump].sum())))
