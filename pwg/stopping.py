"""Whether the loop ends at a level, and what to tell the user if it does."""

from pwg.problem.model import Problem
from pwg.results.step import Record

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


def judge(record: Record, problem: Problem, next_dofs: int = 0) -> tuple[str | None, str]:
    """The status, or None if the loop goes on, and the verdict that goes with it."""
    status = _status(record, problem, next_dofs)
    if status is None:
        return None, ""
    sentences = [_outcome(record, problem, status)]
    if record.eta_jumps:
        sentences.append(f"The jumps in the boundary data hold {record.eta_jumps:.2e} more.")
    if record.eta_unrefinable and status != "depth":
        sentences.append(f"Cells too small to split hold {record.eta_unrefinable:.2e} of it.")
    if record.overshoot and problem.data_range:
        least, most = problem.data_range
        sentences.append(
            f"u leaves the data's range [{least:g}, {most:g}] by {record.overshoot:.2g}."
        )
    return status, " ".join(sentences)


def tolerance_of(record: Record, problem: Problem) -> float | None:
    """What `stopping_value` must get below. Where both tolerances are given, either will do."""
    settings = problem.case.adapt
    targets = [] if settings.tolerance is None else [settings.tolerance]
    if settings.relative_tolerance is not None:
        targets.append(settings.relative_tolerance * record.energy_norm)
    return max(targets, default=None)


def _is_round_off(record: Record) -> bool:
    return max(record.estimator, record.oscillation) <= record.eta_round_off


def _status(record: Record, problem: Problem, next_dofs: int) -> str | None:
    settings, tolerance = problem.case.adapt, tolerance_of(record, problem)
    # While the jumps' cells are the whole mesh, a stopping value of 0 says nothing.
    if _is_round_off(record) or (tolerance is not None and 0 < record.stopping_value < tolerance):
        return "converged"
    is_hopeless = record.eta_unrefinable > max(0.95 * record.stopping_value, tolerance or 0)
    if not record.marked or is_hopeless:
        return "depth"
    if record.level >= settings.levels:
        return "levels"
    if settings.max_dofs is not None and max(next_dofs, record.dofs + 1) > settings.max_dofs:
        return "max_dofs"
    return None


def _outcome(record: Record, problem: Problem, status: str) -> str:
    tolerance, value = tolerance_of(record, problem), record.stopping_value
    if status == "converged":
        if tolerance is not None and value < tolerance:
            return f"Tolerance met: the estimated error {value:.2e} is below {tolerance:.2e}."
        return f"Converged: the estimator, {record.estimator:.2e}, is round-off."
    cause = _CAUSES[status].format(settings=problem.case.adapt)
    if tolerance is None:
        return f"No tolerance was set, and {cause}. The estimated error is {value:.2e}."
    return (
        f"Tolerance NOT met: the estimated error {value:.2e} is above {tolerance:.2e}, "
        f"and {cause}. Try this: {_advice(record, problem) or _REMEDIES[status]}."
    )


def _advice(record: Record, problem: Problem) -> str | None:
    """A remedy for a cause that more levels would not cure."""
    case, scales = problem.case, problem.scales
    is_robust = case.method.stabilizer == "robust"
    if len(problem.jumps.sizes) and not is_robust:
        return 'method.stabilizer = "robust", which leaves out the jumps in the boundary data'
    peclet = scales.speed * scales.length / scales.least_diffusion
    if case.mesh.layers == "off" and peclet > 1e4:
        also = "" if is_robust else ' with method.stabilizer = "robust"'
        return f'mesh.layers = "auto"{also}, since the Péclet number is {peclet:.0e}'
    if is_robust and record.oscillation > record.estimator:
        return "more levels, or a finer base mesh where the source varies, for it is unresolved"
    return None
