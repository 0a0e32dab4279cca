"""Error bars on the quantities. docs/quantities.md has the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.estimation.assessment import Assessment
from pwg.estimation.blind_spots import Guards, local_defects
from pwg.estimation.duality import Dual
from pwg.estimation.limit_cases import attained, divergence, is_infinite
from pwg.estimation.limits import near_jumps
from pwg.estimation.residuals import Solved
from pwg.fem.space import Space
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.results.quantity import QuantityEstimate

_RESOLVED = 0.05
"""A larger bar, against how much the quantity could vary, comes from a mesh that has not seen u."""
_JUMP_HALVINGS = np.log2(100)
"""The bar of an infinite flux covers a jump that is 100 times narrower, or wider."""


@dataclass(frozen=True, eq=False)
class Bar:
    estimate: QuantityEstimate
    indicators: Floats
    """[cell]: the part of the bar that splitting each cell would reduce."""
    waiting: Floats
    """[cell]: what would take the place of that."""


def error_bars(
    space: Space, solved: Solved, assessment: Assessment, earlier: Mapping[str, QuantityEstimate]
) -> dict[str, Bar]:
    """`earlier` are those of the level before. Collective."""
    if not solved.duals:
        return {}
    guards = Guards(space, solved.u, solved.residuals, local_defects(space, solved.residuals))
    duals = {dual.goal.quantity.name: dual for dual in solved.duals}
    return {name: _bar(dual, guards, assessment, earlier.get(name)) for name, dual in duals.items()}


def _bar(dual: Dual, guards: Guards, assessment: Assessment, last: QuantityEstimate | None) -> Bar:
    space, quantity = guards.space, dual.goal.quantity
    problem, comm, extreme = space.problem, space.comm, dual.functional.extreme
    if known := attained(dual.goal, problem):
        exact = QuantityEstimate(
            value=known[0], error=0.0, place=known[1], definition=quantity.definition
        )
        return Bar(exact.held_to(quantity), *np.zeros((2, len(space.cells))))
    if is_infinite(dual.goal, problem):
        why = "u is infinite at a point source"
        endless = QuantityEstimate(
            value=dual.value, error=None, reason=why, obstacle=why, definition=quantity.definition
        )
        return Bar(endless.held_to(quantity), *np.zeros((2, len(space.cells))))
    with failing_together(comm):
        ends, growth = divergence(dual.goal, problem)
        at_end, is_finished = near_jumps(problem, space.cells, ends)
        shares = (np.abs(dual.shares) - dual.noise).clip(0) * guards.safety_factors
        parts = np.array([shares, guards.all_of(dual)]) * ~at_end
        rivals, is_stuck = guards.rivals(dual), assessment.is_stuck
    seen, unseen = reduce_all(comm, parts.sum(axis=1))
    stuck = float(reduce_all(comm, parts[:, is_stuck].sum()))
    tops = [rivals.max(initial=0), rivals[is_stuck].max(initial=0), (at_end & ~is_finished).any()]
    rival, stuck_rival, is_unfinished = reduce_all(comm, tops, MPI.MAX)

    total = float(seen + unseen + rival)
    trail = last.trail if last and last.definition == quantity.definition else ()
    spread = assessment.figures["u_max"] - assessment.figures["u_min"]
    variation = _variation(dual, guards, spread)
    factor = _calibration(trail, total, dual.value)
    in_weight = float(reduce_all(comm, guards.rough_weight(dual).sum()))
    if total <= 2 * in_weight + max(dual.rounding, 1e-13 * variation):
        factor = 1.0
    floors = {
        "rounding errors are in the way": dual.rounding,
        "the cells that hold its error are too small or too thin to be split again": (
            stuck + stuck_rival
        )
        * (factor or 1),
        "it depends on how wide the jump in the boundary values is": _JUMP_HALVINGS * growth,
    }
    floor, obstacle = float(sum(floors.values())), max(floors, key=floors.__getitem__)
    error = (factor or 1) * total + dual.rounding + _JUMP_HALVINGS * growth
    remarks, reason = [], ""
    if growth:
        remarks.append(
            "Its wall ends at a jump in the boundary values, so in truth it is infinite: each "
            f"halving of the cells there changes it by {growth:.1e}."
        )
    if not error <= max(_RESOLVED * variation, 1e-9 * abs(dual.value)):
        reason = obstacle if floor > error / 2 else "the mesh does not resolve what it depends on"
    elif factor is None:
        reason = "no refinement has yet halved its estimate, which would calibrate it"
    elif is_unfinished:
        reason = "the cells at the jump where its wall ends are still being split"
    if problem.departures:
        remarks.append("The bar does not cover the moving of a `where` to the nearest nodes.")
    effect, wall = guards.leak(dual, spread)
    if effect > max(error, 1e-9 * abs(dual.value)) and not reason:
        remarks.append(
            f"The flow passes in and out through {wall}, whose true curve the mesh misses. That "
            f"may change it by about {effect:.0e}, which the bar does not cover."
        )
    estimate = QuantityEstimate(
        value=dual.value,
        error=None if reason else float(error),
        place=extreme.point if extreme else None,
        reason=reason,
        remarks=tuple(remarks),
        floor=floor,
        obstacle=obstacle if error < 1.25 * floor and not is_unfinished else "",
        definition=quantity.definition,
        trail=(*trail, (total, dual.value)),
    )
    indicators = parts.sum(axis=0) + rivals + (at_end & ~is_finished) * max(total, growth)
    return Bar(
        estimate.held_to(quantity), indicators * ~is_stuck, guards.next_in_line(dual) * ~at_end
    )


def _calibration(trail: Sequence[tuple[float, float]], total: float, value: float) -> float | None:
    """From the last level whose estimate was twice this one: twice the change per estimate."""
    for old_total, old_value in reversed(trail):
        if old_total >= 2 * total and old_total:
            return max(1.0, 2 * abs(value - old_value) / (old_total - total))
    return None


def _variation(dual: Dual, guards: Guards, spread: float) -> float:
    """How large the quantity's departure from that of a constant could be. Collective."""
    kind, load, space = dual.goal.quantity.kind, dual.functional.load, guards.space
    if kind.is_mean or kind.sense:
        return spread
    if not any(kind.parts):
        return spread * (dual.goal.magnitude or abs(dual.functional.of_one))
    lifted: Flags = load.lifting[..., 0] > 0
    by_side = lifted * guards.residuals.numerical_flux.T
    by_side += (load.sides[..., : space.degree + 1] * guards.u.traces).sum(axis=2)
    through = float(reduce_all(space.comm, np.abs(by_side).sum()))
    return through + 1e-6 * space.problem.scales.least_diffusion * spread
