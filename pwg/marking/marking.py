"""Chooses the cells to split, by a threshold that reductions alone find, and the next degree."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats, Integers
from pwg.estimation.energy.global_estimate import GlobalEstimate
from pwg.estimation.energy.refinement_limits import splits_left
from pwg.estimation.energy.residuals import Solved
from pwg.estimation.energy.saturation import SaturationChecks
from pwg.estimation.goal.error_bounds import Bar
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.fem.smoothness import decay_rate, next_mode
from pwg.marking.degree_selection import ErrorTarget, aimed_marks, choose_degree
from pwg.marking.error_prediction import Forecast
from pwg.mesh.forest.marks import as_marks
from pwg.model.markings import FIXED_FRACTION, MARKINGS, Marking
from pwg.parallel.collectives import reduce_all

TIE = 1e-6
"""Indicators this close to the threshold are all marked, so that round-off decides nothing."""
_DIGIT_BITS, _DIGITS = 11, 4
_MISLED = 3.0
"""A higher degree that changes u by this many estimates shows that they miss the error's source."""
_UNDERRATED = 2.0
_MARGIN = 0.2
"""On a squared norm or a bar. To fall just short of a tolerance costs a whole level."""


class Plan(NamedTuple):
    """For the next level."""

    marks: Integers
    degree: int


class _Demand(NamedTuple):
    """What one tolerance asks of the next mesh. Arrays are [cell]."""

    parts: Floats
    voters: Flags
    """The cells whose parts count."""
    is_worthwhile: Flags
    is_due: Flags
    """To be split whatever their parts."""
    share: float | None
    """Of the present sum of the parts, which would meet the tolerance."""
    adjoint_decay: Floats | None = None


def plan_next(
    form: Form,
    solved: Solved,
    global_estimate: GlobalEstimate,
    checks: SaturationChecks,
    in_layers: Flags,
    bars: Mapping[str, Bar],
) -> Plan:
    """Collective."""
    case, degree = form.problem.case, form.degree
    demands = _demands(form, solved, global_estimate, checks, in_layers, bars)
    aims = []
    if case.is_automatic:
        decay = decay_rate(solved.u)
        aims = [_aim(form, each, decay) for each in demands]
    if case.method.degree == "auto":
        degree = choose_degree(form, aims)
    if case.adapt.marking == "auto":
        left = splits_left(form.problem, form.cells, solved.residuals.sizes.widths.min(axis=0))
        wanted = [aimed_marks(form, aim, degree, left) for aim in aims]
    else:
        wanted = [_marks_by_rule(form, each) for each in demands]
    marks = np.max([*wanted, *(as_marks(each.is_due) for each in demands)], axis=0)
    return Plan(marks * ~global_estimate.is_unrefinable[:, None], degree)


def _marks_by_rule(form: Form, demand: _Demand) -> Integers:
    """Collective."""
    settings = form.problem.case.adapt
    rule = MARKINGS[settings.marking]
    chosen = mark(form.comm, rule, settings.fraction, demand.parts, demand.voters)
    return as_marks(chosen & (demand.is_worthwhile | (not rule.wanted)))


def _aim(form: Form, demand: _Demand, decay: Floats) -> ErrorTarget:
    """`decay` is that of u."""
    if demand.adjoint_decay is not None:
        decay = np.sqrt(decay * demand.adjoint_decay)
    parts = demand.parts * (demand.voters & demand.is_worthwhile)
    return ErrorTarget(Forecast.of(form, parts, decay), demand.share and _MARGIN * demand.share)


def _demands(
    form: Form,
    solved: Solved,
    global_estimate: GlobalEstimate,
    checks: SaturationChecks,
    in_layers: Flags,
    bars: Mapping[str, Bar],
) -> list[_Demand]:
    """Of each tolerance that is not met; once all are, of all."""
    goals = {name: bar for name, bar in bars.items() if bar.estimate.tolerance is not None}
    pending = [
        name
        for name, bar in goals.items()
        if not (bar.estimate.met or bar.estimate.is_out_of_reach)
    ]
    tolerance, error, demands = global_estimate.tolerance, checks.checked_error, []
    is_met = (
        checks.degree_change is not None
        and (error or 0) < (tolerance or 0)
        and not reduce_all(form.comm, in_layers.sum())
    )
    if not goals or (tolerance is not None and not (is_met and pending)):
        demands.append(_of_energy(form, global_estimate, checks, in_layers))
    for name in pending or (goals if tolerance is None or is_met else ()):
        demands.append(_of_quantity(form, solved, goals[name]))
    return demands


def _of_energy(
    form: Form, global_estimate: GlobalEstimate, checks: SaturationChecks, in_layers: Flags
) -> _Demand:
    """The cells that hold up the verdict are due, as those `in_layers` are."""
    voters = ~global_estimate.at_jump & ~global_estimate.is_unrefinable
    estimate = global_estimate.figures["stopping_value"]
    is_due = in_layers & form.problem.case.adapt.has_tolerance
    if (checks.degree_change or 0) > _MISLED * estimate:
        coarseness = np.ldexp(1.0, -form.cells.level)
        is_due |= mark(form.comm, FIXED_FRACTION, 0.01, coarseness, voters)
    if form.problem.case.adapt.marking == "auto":
        is_due |= global_estimate.at_jump & ~global_estimate.is_done
    error = min(
        checks.checked_error or estimate, estimate * (10 if checks.degree_change else _UNDERRATED)
    )
    share = (
        (global_estimate.tolerance / error) ** 2 if global_estimate.tolerance and error else None
    )
    return _Demand(global_estimate.squares, voters, ~global_estimate.is_done, is_due, share)


def _of_quantity(form: Form, solved: Solved, bar: Bar) -> _Demand:
    found, voters = bar.estimate, bar.indicators > 0
    largest = reduce_all(form.comm, bar.indicators.max(initial=0), MPI.MAX)
    error = found.error or (found.error_history[-1][0] if found.error_history else 0)
    room = max((found.tolerance or 0) - found.irreducible_error, found.irreducible_error / 4)
    share = room / (error - found.irreducible_error) if error > found.irreducible_error else None
    if bar.adjoint is None:
        return _Demand(bar.indicators, voters, voters, voters, share)
    is_due = voters & (_downstream_indicators(solved, bar.adjoint) > largest / 2.1)
    return _Demand(bar.indicators, voters, voters, is_due, share, decay_rate(bar.adjoint))


def _downstream_indicators(solved: Solved, z: Function) -> Floats:
    """Return the indicator that each cell would have if the cells upstream of it were split.

    If the flow is aligned with the mesh, a split only moves the error to the next coarse cell.
    """
    residuals = solved.residuals
    of_u, of_z = (np.moveaxis(each.traces, 2, 0) ** 2 for each in (solved.u, z))
    products = np.maximum(np.sqrt(of_u[-1] * of_z[-1]), next_mode(of_u) * next_mode(of_z) / 2)
    flow = residuals.sizes.crossing_rate * residuals.area
    return 4 * (products * np.minimum(residuals.side_conductances, flow).T).max(axis=1)


def mark(comm: MPI.Intracomm, rule: Marking, share: float, squares: Floats, voters: Flags) -> Flags:
    """Flag all cells that reach the threshold, which the `voters` alone set. Collective."""
    if rule.wanted is None:
        return np.ones(len(squares), dtype=bool)
    weights = rule.weights(squares[voters])
    wanted = rule.wanted(share * float(reduce_all(comm, weights.sum())))
    return squares >= threshold(comm, squares[voters], weights, wanted) * (1 - TIE) ** 2


def threshold(comm: MPI.Intracomm, values: Floats, weights: Floats, wanted: float) -> float:
    """The largest t such that the values ≥ t weigh at least `wanted`, to 1e-9. Collective.

    Floats that are not negative sort as their bit patterns do, so histograms find t digit by digit.
    """
    patterns = np.abs(values).view(np.int64)
    found = 0
    for digit in range(1, _DIGITS + 1):
        shift = 63 - digit * _DIGIT_BITS
        digits = (patterns >> shift) & (2**_DIGIT_BITS - 1)
        histogram = reduce_all(comm, np.bincount(digits, weights, 2**_DIGIT_BITS))
        from_here_up = histogram[::-1].cumsum()[::-1]
        chosen = max(int(np.count_nonzero(from_here_up >= min(wanted, from_here_up[0]))) - 1, 0)
        wanted -= from_here_up[chosen] - histogram[chosen]
        found |= chosen << shift
        patterns, weights = patterns[digits == chosen], weights[digits == chosen]
    return float(np.int64(found).view(np.float64)) if from_here_up[0] > 0 else 0.0
