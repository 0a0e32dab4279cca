"""Whether the loop ends at a level, and what to tell the user if it does."""

from collections.abc import Callable
from dataclasses import replace

from pwg.estimation.walls import DOUBTFUL
from pwg.problem.findings import telling_apart
from pwg.problem.model import Problem
from pwg.results.step import Step

_CAUSES = {
    "levels": "adapt.levels = {settings.levels} is used up",
    "max_dofs": "the next level would pass adapt.max_dofs = {settings.max_dofs:,}",
    "depth": "the cells that hold the error are too small or too thin to be split again",
}
_REMEDIES = {
    "levels": "raise adapt.levels and resume, or raise method.degree",
    "max_dofs": "raise adapt.max_dofs and resume, or raise method.degree",
    "depth": "loosen the tolerance, raise method.degree, or put the origin near those cells",
}
_LEAST_IMBALANCE, _MOST_IMBALANCE = 1e-6, 1e-3
"""Between these, the fluxes must balance as well as the norm is to be known."""


def judge(step: Step, problem: Problem, dofs_after: Callable[[Step], int]) -> Step:
    """The step with its status, which is None if the loop goes on, and its verdict. Collective.

    Only the balanced mesh tells whether the next level fits, so `dofs_after` may have to refine.
    """
    judgement = _Judgement(step, problem)
    status = judgement.status(next_dofs=0)
    if not status and judgement.status(4 * step.dofs):
        status = judgement.status(dofs_after(step))
    sentences = [judgement.outcome(status), *judgement.remarks(status)] if status else []
    return replace(step, status=status, verdict=" ".join(sentences))


class _Judgement:
    def __init__(self, step: Step, problem: Problem) -> None:
        self._step, self._problem, self._settings = step, problem, problem.case.adapt
        self._tolerance = tolerance = self._settings.tolerance_on(vars(step))
        self._error = step.checked_error or step.stopping_value
        # A level of release 0.1.0 had none of the checks.
        self._is_checked = step.imbalance is not None
        largest = max(step.estimator, step.oscillation, step.eta_unseen or 0)
        self._is_round_off = self._is_checked and largest <= step.eta_round_off
        if self._is_round_off:
            self._error = step.stopping_value
            self._is_small = tolerance is None or self._error <= tolerance
        else:
            # While the jumps' cells are the whole mesh, a stopping value of 0 says nothing.
            is_below = tolerance is not None and 0 < self._error < tolerance
            self._is_small = is_below and step.degree_change is not None
        share = tolerance / step.energy_norm if tolerance and step.energy_norm else 1.0
        allowed = min(max(share, _LEAST_IMBALANCE), _MOST_IMBALANCE)
        self._is_balanced = (step.imbalance or 0) <= allowed
        is_near = tolerance is not None and step.stopping_value < tolerance
        self._is_swamped = (self._is_round_off and not self._is_small) or (
            not self._is_balanced and (is_near or self._is_round_off)
        )

    def status(self, next_dofs: int) -> str | None:
        step, settings = self._step, self._settings
        if self._is_swamped:
            return "depth"
        if self._is_small and (step.gap_share or 0) <= DOUBTFUL:
            return "converged"
        is_hopeless = step.eta_unrefinable > 0.95 * step.stopping_value and (
            step.eta_unrefinable > (self._tolerance or 0) or self._error > (self._tolerance or 0)
        )
        if self._is_checked and (not step.marked or is_hopeless):
            return "depth"
        if step.level >= settings.levels:
            return "levels"
        if settings.max_dofs is not None and max(next_dofs, step.dofs + 1) > settings.max_dofs:
            return "max_dofs"
        return None

    def outcome(self, status: str) -> str:
        step, tolerance, error = self._step, self._tolerance, self._error
        if status == "converged" and self._is_round_off:
            met = "Converged" if tolerance is None else "Tolerance met"
            return f"{met}: the estimator, {step.estimator:.2e}, is round-off."
        if status == "converged":
            return (
                f"Tolerance met: the estimated error {error:.2e} is below {tolerance:.2e}, "
                "in the energy norm, which is not that of a flux or a point value."
            )
        cause = _CAUSES[status].format(settings=self._settings)
        if self._is_swamped:
            cause = "rounding errors are in the way, which more cells cannot cure"
        if tolerance is None:
            return (
                f"No tolerance was set, and {cause}. "
                f"The estimated error is {error:.2e}, in the energy norm."
            )
        if error >= tolerance:
            state = f"the estimated error {error:.2e} is above {tolerance:.2e} in the energy norm"
        elif not self._is_balanced:
            state = "the fluxes do not balance"
        elif (step.gap_share or 0) > DOUBTFUL:
            state = "a boundary layer is unresolved"
        else:
            state = f"no refinement has confirmed the estimate of {error:.2e} in the energy norm"
        advice = self._advice() or _REMEDIES[status]
        return f"Tolerance NOT met: {state}, and {cause}. Try this: {advice}."

    def remarks(self, status: str) -> list[str]:
        step, sentences = self._step, []
        if status != "converged" and self._error > 3 * step.stopping_value:
            sentences.append(
                f"The estimator alone gives {step.stopping_value:.2e}, "
                "but refinement changes u by more than that explains."
            )
        if not self._is_balanced:
            sentences.append(
                f"The fluxes miss their balance by {step.imbalance:.1e} of their size, "
                "so rounding may swamp them, and u too."
            )
        if step.unresolved_walls:
            sentences.append(
                f"The boundary layer is unresolved along {', '.join(step.unresolved_walls)}, "
                "so the diffusive flux and u there may be far off."
            )
        if status != "converged" and (step.eta_unseen or 0) > 0.5 * step.stopping_value:
            sentences.append(
                f"Features of the data between the quadrature points may add {step.eta_unseen:.2e}."
            )
        if step.eta_jumps:
            sentences.append(f"The jumps in the boundary data hold {step.eta_jumps:.2e} more.")
        if step.eta_unrefinable and status != "depth":
            sentences.append(f"Cells too small to split hold {step.eta_unrefinable:.2e} of it.")
        if step.overshoot and self._problem.data_range:
            least, most = self._problem.data_range
            form = telling_apart(least, most, 6)
            allowed = f"[{least:{form}}, {most:{form}}]"
            sentences.append(f"u leaves the data's range {allowed} by {step.overshoot:.2g}.")
        return sentences

    def _advice(self) -> str | None:
        """A remedy for a cause that more levels would not cure."""
        problem, step = self._problem, self._step
        case, scales = problem.case, problem.scales
        if self._is_swamped:
            return "a looser tolerance, or less contrast in the coefficients and in u"
        is_guarded = case.method.stabilizer_class.is_guarded
        if len(problem.jumps.sizes) and not is_guarded:
            return 'method.stabilizer = "robust", which leaves out the jumps in the boundary data'
        peclet = scales.speed * scales.length / scales.least_diffusion
        if case.mesh.layers == "off" and (peclet > 1e4 or step.unresolved_walls):
            also = "" if is_guarded else ' with method.stabilizer = "robust"'
            why = f", since the Péclet number is {peclet:.0e}" if peclet > 1e4 else ""
            return f'mesh.layers = "auto"{also}{why}'
        if is_guarded and max(step.oscillation, step.eta_unseen or 0) > step.estimator:
            return "more levels, or a base mesh that follows the data, for they are unresolved"
        return None
