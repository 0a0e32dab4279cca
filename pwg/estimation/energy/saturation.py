"""Saturation checks: compares the estimate with what a finer mesh and a higher degree change in u.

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
from pwg.element.sampling import energy_density, sample_tensor
from pwg.estimation.energy.global_estimate import GlobalEstimate
from pwg.estimation.energy.residuals import Solved
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.parallel.collectives import reduce_all
from pwg.results.step import Record

_MAX_CONTRACTION = 0.995
"""The ratio of a level's error to that of the level before is taken to be at most this."""
_SAFETY = 1.5
"""The safety factor on an error that is inferred from a change in u. Empirical."""
_SAFETY_WITHOUT_HISTORY = 10.0
"""The safety factor where no refinement shows how fast the error falls. Empirical."""
_JUMP_POLLUTION = 0.2
"""The fraction of `eta_jumps` by which the cells at jumps may change u elsewhere. Empirical."""


@dataclass(frozen=True)
class SaturationChecks:
    """The checks' results, named as the history's columns. What was not measured is None."""

    level_change: float | None = None
    """The energy norm of the change in u over the last refinement."""
    degree_change: float | None = None
    """The energy norm of the change in u when the degree is raised by one."""
    checked_error: float | None = None
    """The largest of the estimate and the errors that are inferred from those changes."""


@dataclass(frozen=True, eq=False)
class PreviousLevel:
    """The results of the level before, transferred to this level's mesh."""

    u: Function
    is_split: Flags
    """The cells that the last refinement created."""
    indicators: Floats
    """For each cell, the indicator of the old cell that contains it."""
    record: Record
    fluxes: Mapping[str, float]


def check_against_refinement(
    form: Form,
    u: Function,
    residuals: Residuals,
    global_estimate: GlobalEstimate,
    old: PreviousLevel,
) -> SaturationChecks:
    """Extrapolate the error from the change in u over the last refinement. Collective.

    If that change has the norm d, and the error falls by the factor q on each level, then
    d q/√(1 - q²) remains. q is the slower of two rates: that of the estimate, and that of the
    largest indicator among the refined cells.
    """
    higher = form if form.degree >= old.u.degree else form.with_degree(old.u.degree)
    change = u.with_degree(higher.degree).u0 - old.u.with_degree(higher.degree).u0
    level_change = _energy_norm(higher, residuals, global_estimate, change)
    estimate = global_estimate.figures["stopping_value"]
    # The error at a singular point falls slowly, which the sum hides while the rest falls fast.
    is_new = old.is_split & ~global_estimate.at_jump
    largest = [
        global_estimate.indicators[is_new].max(initial=0),
        old.indicators[is_new].max(initial=0),
    ]
    pairs = (estimate, old.record.stopping_value), reduce_all(form.comm, largest, MPI.MAX).tolist()
    ratio = max(
        new / was if new < _MAX_CONTRACTION * was else _MAX_CONTRACTION for new, was in pairs
    )
    factor = ratio / (1 - ratio**2) ** 0.5
    if level_change < estimate:
        # An estimate that stalls, as on an unresolved wake, is not thereby too low.
        factor = min(factor, _SAFETY_WITHOUT_HISTORY * level_change / estimate)
    extrapolated = _SAFETY * factor * level_change
    unrefinable = _SAFETY_WITHOUT_HISTORY * global_estimate.figures["eta_unrefinable"]
    return SaturationChecks(level_change, checked_error=max(estimate, extrapolated, unrefinable))


def check_against_next_degree(
    higher_form: Form,
    higher: Solved,
    current: Solved,
    global_estimate: GlobalEstimate,
    so_far: SaturationChecks,
) -> SaturationChecks:
    """Add to the checks `so_far` the change in u when the degree is raised by one. Collective.

    Unlike a refinement, a higher degree also improves the cells that were never marked.
    """
    change = higher.u.u0 - current.u.with_degree(higher_form.degree).u0
    gradient_change = higher.residuals.gradient.copy()
    gradient_change[: len(current.residuals.gradient)] -= current.residuals.gradient
    degree_change = _energy_norm(
        higher_form, current.residuals, global_estimate, change, gradient_change
    )
    figures = global_estimate.figures
    from_jumps = _JUMP_POLLUTION * figures["eta_jumps"]
    unexplained = max(degree_change**2 - from_jumps**2, 0.0) ** 0.5
    factor = _SAFETY_WITHOUT_HISTORY if so_far.level_change is None else _SAFETY
    error = max(so_far.checked_error or figures["stopping_value"], factor * unexplained)
    return replace(so_far, degree_change=degree_change, checked_error=error)


def _energy_norm(
    form: Form,
    residuals: Residuals,
    global_estimate: GlobalEstimate,
    u0: Floats,
    weak_gradient: Floats | None = None,
) -> float:
    """Return the energy norm of `u0` over the cells that are not at a jump. Collective.

    The stabilization term is left out. Without a `weak_gradient`, the gradient of u0 is used.
    """
    squares = np.empty(len(form.cells))
    rule = coefficient_rule(form.degree - 1)
    for batch in form.batches:
        own = batch.indices
        interior = Interior(form.space.maps(own), form.degree, square(rule, rule))
        if weak_gradient is None:
            along_x, along_y = interior.gradient(u0[own].T)
        else:
            along_x, along_y = map(interior.values, weak_gradient[..., own].swapaxes(0, 1))
        tensor = sample_tensor(batch.equation, interior)
        energy = energy_density(residuals.diffusion[own], tensor, along_x, along_y)
        squares[own] = interior.integrate(
            energy + form.stabilizer.sigma * interior.values(u0[own].T) ** 2
        )
    return float(np.sqrt(reduce_all(form.comm, squares[~global_estimate.at_jump].sum())))
