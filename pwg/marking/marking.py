"""Plans the next level: which cells to split for each tolerance, and at what degree to solve."""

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
from pwg.marking.degree_selection import ErrorTarget, choose_degree, marks_for_target
from pwg.marking.error_prediction import Forecast
from pwg.mesh.forest.marks import as_marks
from pwg.model.markings import FIXED_FRACTION, MARKINGS, Marking
from pwg.parallel.collectives import reduce_all

TIE = 1e-6
"""Indicators within this fraction of the threshold are all marked, so round-off decides nothing."""
_DIGIT_BITS, _DIGITS = 11, 4
"""The search for the threshold takes this many bits of a float at a time, this many times."""
_COARSE_REFINEMENT_TRIGGER = 3.0
"""The coarsest cells are split if the next degree changes u by this many times the estimate.

The indicators then miss the source of the error. Empirical.
"""
_COARSEST_FRACTION = 0.01
"""The least fraction of all cells that is split in that case."""
_MAX_ERROR_RATIO = 2.0
"""Marking takes the error to be at most this many times the estimate. Empirical."""
_MAX_CHECKED_ERROR_RATIO = 10
"""The limit that replaces `_MAX_ERROR_RATIO` after a solve at the next degree. Empirical."""
_DOWNSTREAM_RATIO = 2.1
"""A cell is split if its downstream indicator is within this factor of the largest. Empirical."""
_MARGIN = 0.2
"""Automatic marking aims for this fraction of the squared norm or the bar that is allowed.

To fall just short of a tolerance would cost a whole level. Empirical.
"""


class Plan(NamedTuple):
    """The splits that lead to the next level, and its degree."""

    marks: Integers
    degree: int


class _MarkingInput(NamedTuple):
    """What one tolerance asks of the next mesh. Arrays are [cell]."""

    contributions: Floats
    """Each cell's contribution to the squared energy error, or to a quantity's error bar."""
    is_eligible: Flags
    """The cells whose contributions count towards the marking threshold."""
    is_worthwhile: Flags
    """The cells in which a split can still reduce the error."""
    is_forced: Flags
    """The cells that are split whatever their contributions."""
    allowed_fraction: float | None
    """The fraction of the present error that would meet the tolerance, if there is one."""
    adjoint_decay: Floats | None = None
    """For a quantity, the decay rate of its adjoint's Legendre coefficients."""


def plan_next(
    form: Form,
    solved: Solved,
    global_estimate: GlobalEstimate,
    checks: SaturationChecks,
    in_unresolved_layer: Flags,
    bars: Mapping[str, Bar],
) -> Plan:
    """Choose the next degree, and mark every cell that any tolerance needs split. Collective.

    `in_unresolved_layer` flags the cells that do not resolve a boundary layer.
    """
    case, degree = form.problem.case, form.degree
    inputs = _marking_inputs(form, solved, global_estimate, checks, in_unresolved_layer, bars)
    targets = []
    if case.is_automatic:
        decay = decay_rate(solved.u)
        targets = [_target(form, each, decay) for each in inputs]
    if case.method.degree == "auto":
        degree = choose_degree(form, targets)
    if case.adapt.marking == "auto":
        left = splits_left(form.problem, form.cells, solved.residuals.sizes.widths.min(axis=0))
        wanted = [marks_for_target(form, target, degree, left) for target in targets]
    else:
        wanted = [_marks_by_rule(form, each) for each in inputs]
    marks = np.max([*wanted, *(as_marks(each.is_forced) for each in inputs)], axis=0)
    return Plan(marks * ~global_estimate.is_unrefinable[:, None], degree)


def _marks_by_rule(form: Form, given: _MarkingInput) -> Integers:
    """Return the marks of the case's fixed rule: fraction, bulk or uniform. Collective."""
    settings = form.problem.case.adapt
    rule = MARKINGS[settings.marking]
    chosen = mark(form.comm, rule, settings.fraction, given.contributions, given.is_eligible)
    is_uniform = rule.wanted is None
    return as_marks(chosen & (given.is_worthwhile | is_uniform))


def _target(form: Form, given: _MarkingInput, decay: Floats) -> ErrorTarget:
    """Return the target of automatic marking. `decay` is the decay rate of u. Collective."""
    if given.adjoint_decay is not None:
        decay = np.sqrt(decay * given.adjoint_decay)
    contributions = given.contributions * (given.is_eligible & given.is_worthwhile)
    fraction = given.allowed_fraction and _MARGIN * given.allowed_fraction
    return ErrorTarget(Forecast.of(form, contributions, decay), fraction)


def _marking_inputs(
    form: Form,
    solved: Solved,
    global_estimate: GlobalEstimate,
    checks: SaturationChecks,
    in_unresolved_layer: Flags,
    bars: Mapping[str, Bar],
) -> list[_MarkingInput]:
    """Return an input for each tolerance that is not met; if all are met, for all. Collective.

    The energy norm also steers if no quantity has a tolerance.
    """
    goals = {name: bar for name, bar in bars.items() if bar.estimate.tolerance is not None}
    pending = [
        name
        for name, bar in goals.items()
        if not (bar.estimate.met or bar.estimate.is_tolerance_unreachable)
    ]
    tolerance = global_estimate.tolerance
    is_energy_met = (
        checks.degree_change is not None
        and (checks.checked_error or 0) < (tolerance or 0)
        and not reduce_all(form.comm, in_unresolved_layer.sum())
    )
    inputs = []
    if not goals or (tolerance is not None and not (is_energy_met and pending)):
        inputs.append(_energy_input(form, global_estimate, checks, in_unresolved_layer))
    for name in pending or (goals if tolerance is None or is_energy_met else ()):
        inputs.append(_quantity_input(form, solved, goals[name]))
    return inputs


def _energy_input(
    form: Form,
    global_estimate: GlobalEstimate,
    checks: SaturationChecks,
    in_unresolved_layer: Flags,
) -> _MarkingInput:
    """Return the input for the energy norm, forcing cells that block convergence. Collective."""
    is_eligible = ~global_estimate.at_jump & ~global_estimate.is_unrefinable
    estimate = global_estimate.figures["stopping_value"]
    is_forced = in_unresolved_layer & form.problem.case.adapt.has_tolerance
    if (checks.degree_change or 0) > _COARSE_REFINEMENT_TRIGGER * estimate:
        coarseness = np.ldexp(1.0, -form.cells.level)
        is_forced |= mark(form.comm, FIXED_FRACTION, _COARSEST_FRACTION, coarseness, is_eligible)
    if form.problem.case.adapt.marking == "auto":
        is_forced |= global_estimate.at_jump & ~global_estimate.is_done
    max_ratio = _MAX_CHECKED_ERROR_RATIO if checks.degree_change else _MAX_ERROR_RATIO
    error = min(checks.checked_error or estimate, estimate * max_ratio)
    tolerance = global_estimate.tolerance
    fraction = (tolerance / error) ** 2 if tolerance and error else None
    return _MarkingInput(
        global_estimate.squares, is_eligible, ~global_estimate.is_done, is_forced, fraction
    )


def _quantity_input(form: Form, solved: Solved, bar: Bar) -> _MarkingInput:
    """Return the input for one quantity's tolerance. Collective."""
    found = bar.estimate
    is_eligible = bar.indicators > 0
    largest = reduce_all(form.comm, bar.indicators.max(initial=0), MPI.MAX)
    error = found.error or (found.error_history[-1][0] if found.error_history else 0)
    # Only the reducible part of the bar can fall, and far below the rest it no longer matters.
    irreducible = found.irreducible_error
    allowed = max((found.tolerance or 0) - irreducible, irreducible / 4)
    fraction = allowed / (error - irreducible) if error > irreducible else None
    if bar.adjoint is None:
        return _MarkingInput(bar.indicators, is_eligible, is_eligible, is_eligible, fraction)
    is_forced = is_eligible & (
        _downstream_indicators(solved, bar.adjoint) > largest / _DOWNSTREAM_RATIO
    )
    return _MarkingInput(
        bar.indicators, is_eligible, is_eligible, is_forced, fraction, decay_rate(bar.adjoint)
    )


def _downstream_indicators(solved: Solved, z: Function) -> Floats:
    """Return the indicator that each cell would have if the cells upstream of it were split.

    If the flow is aligned with the mesh, a split only moves the error to the next coarse cell.
    The indicator is the product of the unresolved modes in the traces of u and of the adjoint `z`,
    times the flow through the cell. The largest over the four sides is taken.
    """
    residuals = solved.residuals
    u_squares, z_squares = (np.moveaxis(each.traces, 2, 0) ** 2 for each in (solved.u, z))
    products = np.maximum(
        np.sqrt(u_squares[-1] * z_squares[-1]), next_mode(u_squares) * next_mode(z_squares) / 2
    )
    flow = residuals.sizes.crossing_rate * residuals.area
    return 4 * (products * np.minimum(residuals.side_conductances, flow).T).max(axis=1)


def mark(
    comm: MPI.Intracomm, rule: Marking, fraction: float, squares: Floats, is_eligible: Flags
) -> Flags:
    """Flag the cells whose squared indicators reach the threshold of `rule`. Collective.

    Only the eligible cells set the threshold, but any cell that reaches it is flagged.
    """
    if rule.wanted is None:
        return np.ones(len(squares), dtype=bool)
    weights = rule.weights(squares[is_eligible])
    wanted = rule.wanted(fraction * float(reduce_all(comm, weights.sum())))
    return squares >= threshold(comm, squares[is_eligible], weights, wanted) * (1 - TIE) ** 2


def threshold(comm: MPI.Intracomm, values: Floats, weights: Floats, wanted: float) -> float:
    """Return the largest t such that the values ≥ t weigh at least `wanted`. Collective.

    Floats that are not negative sort as their bit patterns do, so histograms find t digit by digit.
    The result has a relative error below 1e-9.
    """
    patterns = np.abs(values).view(np.int64)
    found = 0
    for digit in range(1, _DIGITS + 1):
        # A double has 63 bits after its sign, and the highest are taken first.
        shift = 63 - digit * _DIGIT_BITS
        digits = (patterns >> shift) & (2**_DIGIT_BITS - 1)
        histogram = reduce_all(comm, np.bincount(digits, weights, 2**_DIGIT_BITS))
        from_here_up = histogram[::-1].cumsum()[::-1]
        chosen = max(int(np.count_nonzero(from_here_up >= min(wanted, from_here_up[0]))) - 1, 0)
        wanted -= from_here_up[chosen] - histogram[chosen]
        found |= chosen << shift
        patterns, weights = patterns[digits == chosen], weights[digits == chosen]
    return float(np.int64(found).view(np.float64)) if from_here_up[0] > 0 else 0.0
