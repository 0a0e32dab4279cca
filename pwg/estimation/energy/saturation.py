"""Holds the estimate against what a finer mesh and a higher degree really change.

The estimator is local. It misses errors that the problem amplifies, as in a closed eddy, and it is
too low by a large factor at a strong singularity.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.quadrature import Interior
from pwg.element.residuals import Residuals
from pwg.element.rules import coefficient_rule, square
from pwg.element.sampling import sample_tensor, steepness
from pwg.estimation.energy.global_estimate import GlobalEstimate
from pwg.estimation.energy.residuals import Solved
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.parallel.collectives import reduce_all
from pwg.results.step import Record

_SLOWEST = 0.995
"""The ratio of two levels' errors is taken to be at most this."""
_SAFETY = 1.5
_UNKNOWN = 10.0
"""By how much a singular error is taken to be underrated where no refinement tells."""
_FROM_JUMPS = 0.2
"""The share of `eta_jumps` by which the jumps' own cells may move u in the others."""


@dataclass(frozen=True)
class SaturationChecks:
    """Under the names of the history's columns. What was not measured is None."""

    level_change: float | None = None
    degree_change: float | None = None
    checked_error: float | None = None


@dataclass(frozen=True, eq=False)
class Previous:
    """The level before, carried onto this mesh."""

    u: Function
    is_split: Flags
    indicators: Floats
    """Of the old cell that each new one lies in."""
    record: Record
    fluxes: Mapping[str, float]


def against_level(
    form: Form, u: Function, residuals: Residuals, global_estimate: GlobalEstimate, old: Previous
) -> SaturationChecks:
    """If errors fall as the estimates did, the change sums to what is left. Collective."""
    both = form if form.degree >= old.u.degree else form.with_degree(old.u.degree)
    change = u.with_degree(both.degree).u0 - old.u.with_degree(both.degree).u0
    level_change = _norm(both, residuals, global_estimate, change)
    estimate = global_estimate.figures["stopping_value"]
    # A singular point falls behind the rest, and hides in the sum while that falls fast.
    is_new = old.is_split & ~global_estimate.at_jump
    tops = [
        global_estimate.indicators[is_new].max(initial=0),
        old.indicators[is_new].max(initial=0),
    ]
    pairs = (estimate, old.record.stopping_value), reduce_all(form.comm, tops, MPI.MAX).tolist()
    ratio = max(new / was if new < _SLOWEST * was else _SLOWEST for new, was in pairs)
    factor = ratio / (1 - ratio**2) ** 0.5
    if level_change < estimate:
        # An estimate that stalls, as on an unresolved wake, is not thereby too low.
        factor = min(factor, _UNKNOWN * level_change / estimate)
    stuck = _UNKNOWN * global_estimate.figures["eta_unrefinable"]
    return SaturationChecks(
        level_change, None, max(estimate, _SAFETY * factor * level_change, stuck)
    )


def against_degree(
    richer: Form,
    better: Solved,
    own: Solved,
    global_estimate: GlobalEstimate,
    so_far: SaturationChecks,
) -> SaturationChecks:
    """Unlike a refinement, a higher degree reaches the cells that were never marked. Collective."""
    change = better.u.u0 - own.u.with_degree(richer.degree).u0
    slope = better.residuals.gradient.copy()
    slope[: len(own.residuals.gradient)] -= own.residuals.gradient
    degree_change = _norm(richer, own.residuals, global_estimate, change, slope)
    figures = global_estimate.figures
    left = max(degree_change**2 - (_FROM_JUMPS * figures["eta_jumps"]) ** 2, 0.0) ** 0.5
    factor = _UNKNOWN if so_far.level_change is None else _SAFETY
    error = max(so_far.checked_error or figures["stopping_value"], factor * left)
    return replace(so_far, degree_change=degree_change, checked_error=error)


def _norm(
    form: Form,
    residuals: Residuals,
    global_estimate: GlobalEstimate,
    u0: Floats,
    weak: Floats | None = None,
) -> float:
    """The energy norm away from the jumps; of the plain gradient, if no `weak` one is given."""
    squares, rule = np.empty(len(form.cells)), coefficient_rule(form.degree - 1)
    for batch in form.batches:
        own = batch.indices
        interior = Interior(form.space.maps(own), form.degree, square(rule, rule))
        if weak is None:
            along_x, along_y = interior.gradient(u0[own].T)
        else:
            along_x, along_y = map(interior.values, weak[..., own].swapaxes(0, 1))
        energy = steepness(
            residuals.diffusion[own], sample_tensor(batch.equation, interior), along_x, along_y
        )
        squares[own] = interior.integrate(
            energy + form.stabilizer.sigma * interior.values(u0[own].T) ** 2
        )
    return float(np.sqrt(reduce_all(form.comm, squares[~global_estimate.at_jump].sum())))
