"""Decides whether the loop ends at a level, and writes the verdict if it does."""

import math
from collections.abc import Callable
from dataclasses import replace

from pwg.case.case import Case
from pwg.estimation.energy.wall_resolution import MAX_JUMP_FLUX_FRACTION
from pwg.phrases import distinguishing_format
from pwg.problem.problem import Problem
from pwg.results.quantity import QuantityEstimate, describe_cause
from pwg.results.step import Step

_CAUSES = {
    "levels": "adapt.levels = {settings.levels} is used up",
    "max_dofs": "the next level would pass adapt.max_dofs = {settings.max_dofs:,}",
    "depth": "the cells that hold the error are too small or too thin to be split again",
}
"""Why a run stopped short of its tolerance, by status."""
_REMEDIES = {
    "levels": "raise adapt.levels and resume",
    "max_dofs": "raise adapt.max_dofs and resume",
    "depth": "loosen the tolerance, or put the origin near those cells",
}
"""What the user can try, by status."""
_CONVERGED_IF_MODIFIED = "Converged, but NOT on the problem as stated"
"""The opening of a successful verdict if pwg had to modify the problem."""
_MANY_DOFS, _MANY_LEVELS = 200_000, 12
"""Beyond either, a run is slow enough for the verdict to suggest automatic settings. Empirical."""
_LEAST_IMBALANCE, _MOST_IMBALANCE = 1e-6, 1e-3
"""The fluxes must balance to the relative tolerance, clipped to this range. Empirical."""
_UNREFINABLE_FRACTION = 0.95
"""Refinement is futile once unsplittable cells hold this fraction of the estimate. Empirical."""
_HIGH_PECLET = 1e4
"""Above this Péclet number, a failed run without thin cells is advised to use them. Empirical."""


def judge(step: Step, problem: Problem, dofs_after: Callable[[Step], int]) -> Step:
    """Return the step with its verdict and its status, None if the loop goes on. Collective.

    Only the balanced mesh tells whether the next level fits, so `dofs_after` may have to refine.
    """
    step = _with_tolerances_of(step, problem.case)
    kind = _GoalJudgement if problem.case.is_goal_oriented else _EnergyJudgement
    judgement = kind(step, problem)
    status = judgement.status(next_dofs=0)
    # The next mesh is built now only if it could be too large.
    most_next_dofs = math.inf if problem.case.is_automatic else 4 * step.dofs
    if not status and judgement.status(most_next_dofs):
        status = judgement.status(dofs_after(step))
    sentences = []
    if status:
        sentences += [
            judgement.outcome(status),
            *problem.modifications,
            *judgement.remarks(status),
            *_point_source_remarks(problem.case),
            *_quantity_remarks(step),
        ]
        sentences += _speed_advice(step, problem.case, status)
    return replace(step, status=status, verdict=" ".join(sentences))


def _with_tolerances_of(step: Step, case: Case) -> Step:
    """Give the step's quantities the case's tolerances, and drop those that it does not define.

    This matters when a run is resumed with a changed case.
    """
    quantities = {
        name: found.with_tolerance_of(quantity)
        for name, quantity in case.quantities.items()
        if (found := step.quantities.get(name)) and found.definition == quantity.definition
    }
    if quantities == step.quantities:
        return step
    return replace(
        step, quantities=quantities, solution=replace(step.solution, quantities=quantities)
    )


def _point_source_remarks(case: Case) -> list[str]:
    if not any(source.rate for source in case.point_sources.values()):
        return []
    return [
        "u is infinite at a point source and oscillates near it, so the least and the greatest "
        "u on this mesh mean nothing."
    ]


def _quantity_remarks(step: Step) -> list[str]:
    """Return each quantity's remarks, and why one without a tolerance has no error bar."""
    sentences = []
    for name, found in step.quantities.items():
        if found.reason and found.tolerance is None:
            sentences.append(f"{name}: There is no error bar, since {found.reason}.")
        sentences += [f"{name}: {remark}" for remark in found.remarks]
        sentences += [
            f"{name}: It may be off by about {size:.2g} because of {describe_cause(cause)}. "
            "That is more than its tolerance, and is not in its bar."
            for cause, size in found.large_input_errors.items()
        ]
    return sentences


def _speed_advice(step: Step, case: Case, status: str) -> list[str]:
    """Suggest the automatic settings to a run that was slow, or that reached a limit.

    Slowness is judged by the work and not by the clock, so that all machines give one verdict.
    """
    settings = {"method.degree": case.method.degree, "adapt.marking": case.adapt.marking}
    fixed = [f'{key} = "auto"' for key, value in settings.items() if value != "auto"]
    is_slow = step.dofs > _MANY_DOFS or step.level > _MANY_LEVELS
    if not (fixed and case.has_tolerance and (is_slow or status in ("levels", "max_dofs"))):
        return []
    gain = "be quicker" if status == "converged" else "get further"
    return [f"With {' and '.join(fixed)} the run may {gain}."]


class _EnergyJudgement:
    """The stopping test and the verdict for the error in the energy norm."""

    def __init__(self, step: Step, problem: Problem) -> None:
        self._step, self._problem, self._settings = step, problem, problem.case.adapt
        self._tolerance = tolerance = self._settings.tolerance_on(vars(step))
        self._error = step.checked_error or step.stopping_value
        # A level that release 0.1.0 stored has none of the checks.
        self._is_checked = step.imbalance is not None
        largest = max(step.estimator, step.oscillation, step.eta_unseen or 0)
        self._is_round_off = self._is_checked and largest <= step.eta_round_off
        if self._is_round_off:
            self._error = step.stopping_value
            self._is_within_tolerance = tolerance is None or self._error <= tolerance
        else:
            # While the jumps' cells are the whole mesh, a stopping value of 0 says nothing.
            is_below = tolerance is not None and 0 < self._error < tolerance
            self._is_within_tolerance = is_below and step.degree_change is not None
        relative = tolerance / step.energy_norm if tolerance and step.energy_norm else 1.0
        allowed = min(max(relative, _LEAST_IMBALANCE), _MOST_IMBALANCE)
        self._is_balanced = (step.imbalance or 0) <= allowed
        is_estimate_below = tolerance is not None and step.stopping_value < tolerance
        is_tolerance_below_round_off = self._is_round_off and not self._is_within_tolerance
        is_imbalance_final = not self._is_balanced and (is_estimate_below or self._is_round_off)
        self._is_limited_by_rounding = is_tolerance_below_round_off or is_imbalance_final

    def status(self, next_dofs: float) -> str | None:
        """Return why the loop ends, or None, if the next level has `next_dofs` unknowns."""
        step = self._step
        if self._is_limited_by_rounding:
            return "depth"
        if self._is_within_tolerance and (step.gap_share or 0) <= MAX_JUMP_FLUX_FRACTION:
            return "converged"
        tolerance = self._tolerance or 0
        is_unrefinable = step.eta_unrefinable > _UNREFINABLE_FRACTION * step.stopping_value
        is_too_large = step.eta_unrefinable > tolerance or self._error > tolerance
        if self._is_checked and (not step.marked or (is_unrefinable and is_too_large)):
            return "depth"
        return self._limit(next_dofs)

    def _limit(self, next_dofs: float) -> str | None:
        """Return the name of the limit that forbids another level, or None."""
        step, settings = self._step, self._settings
        if step.level >= settings.levels:
            return "levels"
        if settings.max_dofs is not None and max(next_dofs, step.dofs + 1) > settings.max_dofs:
            return "max_dofs"
        return None

    def outcome(self, status: str) -> str:
        """Return the verdict's opening: whether the tolerance was met, and if not, what to try."""
        step, tolerance, error = self._step, self._tolerance, self._error
        if status == "converged" and self._is_round_off:
            met = self._success("Converged" if tolerance is None else "Tolerance met")
            return f"{met}: the estimator, {step.estimator:.2e}, is round-off."
        if status == "converged":
            return (
                f"{self._success()}: the estimated error {error:.2e} is below {tolerance:.2e} "
                "in the energy norm. For the error of a flux or a point value, add a quantity."
            )
        cause = _CAUSES[status].format(settings=self._settings)
        if self._is_limited_by_rounding:
            cause = "rounding errors limit the accuracy, which more cells cannot cure"
        if tolerance is None:
            return (
                f"No tolerance was set, and {cause}. "
                f"The estimated error is {error:.2e}, in the energy norm."
            )
        if error >= tolerance:
            state = f"the estimated error {error:.2e} is above {tolerance:.2e} in the energy norm"
        elif not self._is_balanced:
            state = "the fluxes do not balance"
        elif (step.gap_share or 0) > MAX_JUMP_FLUX_FRACTION:
            state = "a boundary layer is unresolved"
        else:
            state = f"no refinement has confirmed the estimate of {error:.2e} in the energy norm"
        advice = self._advice() or _REMEDIES[status]
        return f"Tolerance NOT met: {state}, and {cause}. Try this: {advice}."

    def remarks(self, status: str) -> list[str]:
        """Return sentences on what the estimated error leaves out, or what makes it unreliable."""
        step = self._step
        sentences = []
        if status != "converged" and self._error > 3 * step.stopping_value:
            sentences.append(
                f"The estimator alone gives {step.stopping_value:.2e}, "
                "but refinement changes u by more than that explains."
            )
        if not self._is_balanced:
            sentences.append(
                f"Sources and fluxes are out of balance by {step.imbalance:.1e} of their size, "
                "so rounding errors may dominate the fluxes and u."
            )
        if step.unresolved_walls:
            sentences.append(
                f"The boundary layer is unresolved along {', '.join(step.unresolved_walls)}, "
                "so the diffusive flux and u there may be far off."
            )
        if status != "converged" and (step.eta_unseen or 0) > 0.5 * step.stopping_value:
            sentences.append(
                "The data have features that are too narrow for this mesh, "
                f"which may add {step.eta_unseen:.2e} to the error."
            )
        if step.eta_jumps:
            kinds = {
                "jumps in the boundary data": len(self._problem.jumps.sizes),
                "point sources": self._problem.case.point_sources,
            }
            places = " and the ".join(kind for kind, found in kinds.items() if found)
            sentences.append(
                f"The estimate leaves out {step.eta_jumps:.2e} at the {places}, "
                "which no refinement can remove."
            )
        if step.eta_unrefinable and status != "depth":
            sentences.append(
                f"Of the estimate, {step.eta_unrefinable:.2e} lies in cells too small to split."
            )
        if step.overshoot and self._problem.data_range:
            least, most = self._problem.data_range
            digits = distinguishing_format(least, most, 6)
            allowed = f"[{least:{digits}}, {most:{digits}}]"
            sentences.append(f"u leaves the data's range {allowed} by {step.overshoot:.2g}.")
        return sentences

    def _success(self, words: str = "Tolerance met") -> str:
        return _CONVERGED_IF_MODIFIED if self._problem.modifications else words

    def _advice(self) -> str | None:
        """Return a remedy for a specific cause of the failure, or None if none is recognised."""
        problem, step = self._problem, self._step
        case, scales = problem.case, problem.scales
        if self._is_limited_by_rounding:
            return "a looser tolerance, or less contrast in the coefficients and in u"
        controls_data_errors = case.method.stabilizer_class.controls_data_errors
        if len(problem.jumps.sizes) and not controls_data_errors:
            return 'method.stabilizer = "robust", which leaves out the jumps in the boundary data'
        peclet = scales.speed * scales.length / scales.least_diffusion
        if case.mesh.layers == "off" and (peclet > _HIGH_PECLET or step.unresolved_walls):
            also = "" if controls_data_errors else ' with method.stabilizer = "robust"'
            why = f", since the Péclet number is {peclet:.0e}" if peclet > _HIGH_PECLET else ""
            return f'mesh.layers = "auto"{also}{why}'
        if controls_data_errors and max(step.oscillation, step.eta_unseen or 0) > step.estimator:
            return (
                "more levels, or a base mesh that follows the data, which the cells do not resolve"
            )
        return None


class _GoalJudgement(_EnergyJudgement):
    """The stopping test and the verdict for tolerances on quantities, and any on the norm."""

    def __init__(self, step: Step, problem: Problem) -> None:
        super().__init__(step, problem)
        names = [name for name, quantity in problem.case.quantities.items() if quantity.steers]
        self._goals = {name: step.quantities.get(name) for name in names}
        self._missed = {
            name: found for name, found in self._goals.items() if not (found and found.met)
        }

    def status(self, next_dofs: float) -> str | None:
        energy = super().status(next_dofs) if self._settings.has_tolerance else "converged"
        if not self._missed:
            return energy
        is_tolerance_unreachable = all(
            found and (found.is_tolerance_unreachable or not self._step.marked)
            for found in self._missed.values()
        )
        if is_tolerance_unreachable and energy in ("converged", "depth"):
            return "depth"
        return self._limit(next_dofs)

    def outcome(self, status: str) -> str:
        on_energy = self._settings.has_tolerance
        if not self._missed:
            figures = "; ".join(f"{name} = {found}" for name, found in self._goals.items())
            if status != "converged":
                return f"{super().outcome(status)} The quantities have converged: {figures}."
            also = " The tolerance on the energy norm is met too." if on_energy else ""
            return f"{self._success()}: {figures}.{also}"
        states = [_shortfall(name, found) for name, found in self._missed.items()]
        if on_energy and super().status(0) != "converged":
            states.append("the tolerance on the energy norm is not met either")
        if all(found and found.is_tolerance_unreachable for found in self._missed.values()):
            return f"Tolerance NOT met: {'; '.join(states)}."
        cause = _CAUSES[status].format(settings=self._settings)
        return (
            f"Tolerance NOT met: {'; '.join(states)}; and {cause}. Try this: {_REMEDIES[status]}."
        )

    def remarks(self, status: str) -> list[str]:
        """Return the remarks on the energy norm if it has a tolerance, and else a caveat on u."""
        if self._settings.has_tolerance:
            return super().remarks(status)
        return ["The mesh is refined for the quantities alone, so u and other fluxes may be rough."]


def _shortfall(name: str, found: QuantityEstimate | None) -> str:
    """Return a clause that says how a quantity misses its tolerance."""
    if found is None:
        return f"{name} has not been computed"
    if found.error is None:
        return f"{name} has no error bar, since {found.limiting_cause or found.reason}"
    if found.is_tolerance_unreachable:
        return f"{name} = {found} cannot meet its tolerance, since {found.limiting_cause}"
    state = f"{name} = {found} misses its tolerance of {found.tolerance:.1e}"
    may_be_zero = (found.tolerance or 0) < abs(found.value) <= found.error
    if may_be_zero:
        state += " (if it is 0, no relative tolerance can be met; use `tolerance`)"
    return state
