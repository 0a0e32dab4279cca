"""Error bars on the quantities, or the reasons for none. docs/quantities.md has the method."""

from dataclasses import dataclass, field, replace

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.estimation.energy.refinement_limits import near_jumps, unrefinable
from pwg.estimation.goal.dwr import DegreePair, Dual
from pwg.estimation.goal.extrema import estimate_extreme
from pwg.estimation.goal.hidden_layers import smearing_cells
from pwg.estimation.goal.input_errors import Effects, input_effects, sizes_of
from pwg.estimation.goal.remainder import Remainder
from pwg.estimation.goal.special_cases import is_infinite, leak_effect, log_divergent_flux
from pwg.fem.function import Function
from pwg.fem.functionals import functional_of
from pwg.parallel.collectives import failing_together, owning, reduce_all
from pwg.problem.goals import Goal
from pwg.results.quantity import QuantityEstimate
from pwg.solvers.strategies import SolverFallback
from pwg.solvers.system import System

_MAX_RELATIVE_ERROR = 0.05
"""No bar is given above this fraction of the quantity's possible range: the mesh is then too
coarse for any estimate. Empirical."""
_JUMP_HALVINGS = np.log2(100)
"""The bar of an infinite flux covers this many halvings: a jump 100 times narrower or wider."""


@dataclass(frozen=True, eq=False)
class Bar:
    """A quantity's estimate, and what the marking needs to know of it."""

    estimate: QuantityEstimate
    indicators: Floats
    """The part of the bar that splitting each cell would reduce."""
    adjoint: Function | None = None
    adjoint_iterations: int = 0
    input_effects: Effects = field(default_factory=dict)


def error_bars(
    system: System, u: Function, residuals: Residuals, fallback: SolverFallback
) -> dict[str, Bar]:
    """Return each quantity's bar, by comparing `u` with the solution a degree lower. Collective."""
    form = system.form
    # Degree 1 has none below it, and is compared with degree 2.
    other_form = form.with_degree(form.degree - 1 or 2)
    with owning(form.comm) as own:
        other = own(system.companion(other_form, fallback.quiet_copy()))
        remainder = Remainder(DegreePair(system, u, other), residuals)
        extremes = [-residuals.u_min.min(initial=np.inf), residuals.u_max.max(initial=-np.inf)]
        spread = float(reduce_all(form.comm, extremes, MPI.MAX).sum())
        return {goal.quantity.name: _bar(goal, remainder, spread) for goal in form.problem.goals}


def _bar(goal: Goal, remainder: Remainder, spread: float) -> Bar:
    """Return one quantity's bar, or the reason for none. `spread` is the range of u. Collective."""
    form, quantity, residuals = remainder.form, goal.quantity, remainder.residuals
    problem, zeros = form.problem, np.zeros(len(form.cells))
    if quantity.kind.sense:
        found = estimate_extreme(goal, remainder)
    else:
        found = remainder.estimate(functional_of(goal, form, remainder.pair.u.finder))
    bare = QuantityEstimate(
        value=found.value, error=None, place=found.place, definition=quantity.definition
    ).with_tolerance_of(quantity)
    if is_infinite(goal, problem):
        why = "u is infinite at a point source"
        return Bar(replace(bare, reason=why, limiting_cause=why), zeros)
    if not found.dual:
        return Bar(replace(bare, error=found.rounding, irreducible_error=found.rounding), zeros)
    with failing_together(form.comm):
        ends, growth = log_divergent_flux(goal, problem)
        at_end, is_finished = near_jumps(problem, form.cells, ends)
        widths = residuals.sizes.widths.min(axis=0)
        is_unrefinable = unrefinable(problem, form.cells, widths)
        is_smeared = smearing_cells(form, quantity.name, widths)
    errors, is_forced = found.errors * ~at_end, at_end & ~is_finished | is_smeared & ~is_unrefinable
    local = [errors.sum(), errors @ is_unrefinable, is_forced.sum()]
    total, too_deep, forced_count = reduce_all(form.comm, local).tolist()
    by_cause = {
        "rounding errors limit its accuracy": found.rounding,
        "the cells that hold its error are too small or too thin to be split again": too_deep,
        "it depends on how wide the jump in the boundary values is": _JUMP_HALVINGS * growth,
    }
    irreducible, cause = float(sum(by_cause.values())), max(by_cause, key=by_cause.__getitem__)
    error = total - too_deep + irreducible
    variation = _variation(goal, found.dual, remainder, spread)
    limiting_cause = cause if error < 1.25 * irreducible and not forced_count else ""
    reason, remarks = "", [*goal.remarks]
    is_zero = abs(found.value) <= found.rounding <= error <= 1e-6 * variation
    if is_zero and quantity.tolerance is None:
        limiting_cause = "it is 0 to within rounding, so that it needs an absolute `tolerance`"
    if not error <= max(_MAX_RELATIVE_ERROR * variation, 1e-9 * abs(found.value)):
        reason = "the mesh does not resolve what it depends on"
        reason = cause if irreducible > error / 2 else reason
    elif forced_count:
        reason = "the cells at the jump or the thin layer that it depends on are still being split"
    if growth:
        remarks.append(
            "Its wall ends at a jump in the boundary values, so the exact flux is infinite: each "
            f"halving of the cells there changes it by {growth:.1e}. Smooth the jump to avoid that."
        )
    if problem.modifications:
        remarks.append(
            "The bar does not cover that a jump, as in a `where`, was moved to fit the mesh."
        )
    effect, wall = leak_effect(form, found.dual.z, spread)
    if effect > max(error, 1e-9 * abs(found.value)) and not reason:
        remarks.append(
            f"The flow passes in and out through {wall}, whose true curve the mesh misses. That "
            f"may change it by about {effect:.0e}, which the bar does not cover. Refine that wall "
            "in the mesh file, with second-order cells."
        )
    effects = input_effects(goal, form, remainder.pair.higher, found.dual)
    estimate = replace(
        bare,
        error=None if reason else error,
        reason=reason,
        limiting_cause=limiting_cause,
        remarks=tuple(remarks),
        irreducible_error=irreducible,
        input_errors=sizes_of(effects),
        error_history=((total, found.value),),
    )
    indicators = (errors + is_forced * max(total, growth)) * ~is_unrefinable
    return Bar(estimate, indicators, found.dual.z, found.dual.iterations, effects)


def _variation(goal: Goal, dual: Dual, remainder: Remainder, spread: float) -> float:
    """Return how far the quantity could be from its value for a constant u. Collective."""
    kind, load, u = goal.quantity.kind, dual.functional.load, remainder.pair.u
    if kind.is_mean or kind.sense:
        return spread
    if not any(kind.parts):
        return spread * (goal.weight_magnitude or abs(dual.functional.of_one))
    lifted: Flags = load.lifting[..., 0] > 0
    by_side = lifted * remainder.residuals.numerical_flux.T
    by_side += (load.sides[..., : u.degree + 1] * u.traces).sum(axis=2)
    through = float(reduce_all(u.comm, np.abs(by_side).sum()))
    return through + 1e-6 * remainder.form.problem.scales.least_diffusion * spread
