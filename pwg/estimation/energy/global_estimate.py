"""Turns the indicators into global figures."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.errors import SolveError
from pwg.estimation.energy.indicators import Indicators
from pwg.estimation.energy.refinement_limits import near_jumps, unrefinable
from pwg.fem.form import Form
from pwg.parallel.collectives import reduce_all, shared

_ROUND_OFF = 2e-12
"""The relative error in the traces that the linear solver may leave."""
_LAST_BITS = 1e-15
"""That of the data, from which the reference value was taken."""


@dataclass(frozen=True, eq=False)
class GlobalEstimate:
    """Arrays are [cell]."""

    figures: dict[str, float]
    """Global, under the names of the history's columns."""
    tolerance: float | None
    indicators: Floats
    """η_T."""
    squares: Floats
    """The squared indicators by which cells are marked."""
    at_jump: Flags
    is_unrefinable: Flags
    """Too small to be split."""
    is_done: Flags
    """Not worth splitting: as small as a jump's cells get, or ranked by round-off alone."""


def assess(form: Form, residuals: Residuals, indicators: Indicators) -> GlobalEstimate:
    """Collective."""
    problem, cells, comm = form.problem, form.cells, form.comm
    squares, settings = indicators.total, problem.case.adapt
    at_jump = is_finished = np.zeros(len(cells), dtype=bool)
    if form.stabilizer.controls_data_errors:
        at_jump, is_finished = near_jumps(problem, cells)
        squares = squares + indicators.oscillation
    if form.stabilizer.controls_data_errors or settings.has_tolerance:
        squares = squares + indicators.subcell_features
    is_unrefinable = unrefinable(problem, cells, residuals.sizes.widths.min(axis=0))

    extremes = [-residuals.least.min(initial=np.inf), residuals.most.max(initial=-np.inf)]
    below, most = reduce_all(comm, extremes, MPI.MAX).tolist()
    reference = problem.offset.value
    roundoff_level = max(_ROUND_OFF * max(below, most), _LAST_BITS * abs(reference))
    noise = roundoff_level**2 * residuals.conductance
    sums = {
        "estimator": indicators.total,
        "eta_cell": indicators.cell,
        "eta_stab": indicators.stabilization,
        "eta_edge": indicators.edge,
        "oscillation": indicators.oscillation,
        "eta_unseen": indicators.subcell_features[~at_jump],
        "stopping_value": squares[~at_jump],
        "eta_jumps": squares[at_jump],
        "eta_unrefinable": squares[is_unrefinable & ~at_jump],
        "eta_round_off": noise,
        "energy_norm": _energy(form, residuals)[~at_jump],
    }
    in_units_of_u = indicators.total / np.maximum(residuals.conductance, np.finfo(float).tiny)
    local = [*(part.sum() for part in sums.values()), in_units_of_u.sum(), len(cells)]
    *totals, roughness, count = reduce_all(comm, local).tolist()
    if not np.isfinite(totals).all():
        message = "the estimator overflows or is not a number; rescale the problem's units"
        raise shared(comm, SolveError(message))
    figures = dict(zip(sums, np.sqrt(totals).tolist(), strict=True))
    if (excess := np.sqrt(roughness / count)) > roundoff_level:
        # The rounding in a good conductor must not excuse the error in a poor one.
        own = float(figures["estimator"] * roundoff_level / excess)
        figures["eta_round_off"] = min(figures["eta_round_off"], own)
    figures |= {"u_min": reference - below, "u_max": reference + most}
    figures["imbalance"] = _imbalance(form, residuals)

    # Where u is flat, a fixed fraction would reach down to cells that only round-off ranks.
    is_noise = squares <= np.minimum(1e6 * noise, 1e-8 * figures["stopping_value"] ** 2 / count)
    tolerance, is_done = settings.tolerance_on(figures), is_finished | is_noise
    return GlobalEstimate(
        figures, tolerance, indicators.total**0.5, squares, at_jump, is_unrefinable, is_done
    )


def _energy(form: Form, residuals: Residuals) -> Floats:
    """The squared energy norm of u less its mean, which no choice of u's zero changes."""
    integral, area = reduce_all(form.comm, [residuals.integral.sum(), residuals.area.sum()])
    departure = residuals.integral / residuals.area - integral / area
    mass = residuals.variance + residuals.area * departure**2
    sigma = form.stabilizer.sigma
    return residuals.diffusive_energy + residuals.stabilization + sigma * mass


def _imbalance(form: Form, residuals: Residuals) -> float:
    """What is left of sources - reaction - outflow, as a share of all that goes in and out."""
    problem = form.problem
    leaving = residuals.numerical_flux.T[form.condition_of_side >= 0]
    terms = leaving, residuals.supply, residuals.supply - residuals.production
    local = [residuals.production.sum() - leaving.sum(), sum(np.abs(each).sum() for each in terms)]
    balance, turnover = reduce_all(form.comm, local).tolist()
    # Where nothing flows, the fluxes are all rounding.
    axisymmetric_weight = problem.mesh.axisymmetric_weights(problem.mesh.vertices.T).max()
    turnover += (
        1e-3 * problem.scales.least_diffusion * problem.offset.spread * float(axisymmetric_weight)
    )
    return abs(balance) / turnover if turnover else 0.0
