"""Sums the error indicators over all ranks, and finds the cells that are not worth splitting."""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.errors import SolveError
from pwg.estimation.energy.indicators import Indicators
from pwg.estimation.energy.refinement_limits import near_jumps, unrefinable
from pwg.fem.form import Form
from pwg.parallel.collectives import raised_on_all, reduce_all

_SOLVER_ERROR = 2e-12
"""The relative error in the traces that the linear solver may leave. Empirical."""
_OFFSET_ERROR = 1e-15
"""The rounding error left by subtracting the offset of u from the data, relative to the offset."""
_NEAR_ROUND_OFF = 1e6
"""A squared indicator within this factor of its round-off level may be noise. Empirical."""
_NEGLIGIBLE = 1e-8
"""A squared indicator below this fraction of the mean one is negligible. Empirical."""
_FLUX_FLOOR = 1e-3
"""The least divisor of the imbalance, as a fraction of ε times the spread of u. Empirical."""


@dataclass(frozen=True, eq=False)
class GlobalEstimate:
    """The estimate in the energy norm on one mesh. Arrays are [cell], for this rank's cells."""

    figures: dict[str, float]
    """The figures for the whole mesh, under the names of the history's columns."""
    tolerance: float | None
    """The absolute tolerance on the energy norm, if the case sets one."""
    indicators: Floats
    """The error indicator η_T of each cell."""
    squares: Floats
    """The squared indicators for marking and stopping: η_T², plus any data errors that count."""
    at_jump: Flags
    """The cells at a jump in the Dirichlet data or a point source, which stopping leaves out."""
    is_unrefinable: Flags
    """The cells that are too small to be split."""
    is_done: Flags
    """The cells not worth splitting: at a jump and fully refined, or with only round-off left."""


def estimate_globally(form: Form, residuals: Residuals, indicators: Indicators) -> GlobalEstimate:
    """Sum the indicators into the history's figures, and classify the cells. Collective."""
    problem, cells, comm = form.problem, form.cells, form.comm
    squares, settings = indicators.total, problem.case.adapt
    at_jump = is_finished = np.zeros(len(cells), dtype=bool)
    if form.stabilizer.controls_data_errors:
        at_jump, is_finished = near_jumps(problem, cells)
        squares = squares + indicators.oscillation
    if form.stabilizer.controls_data_errors or settings.has_tolerance:
        squares = squares + indicators.subcell_features
    is_unrefinable = unrefinable(problem, cells, residuals.sizes.widths.min(axis=0))

    extremes = [-residuals.u_min.min(initial=np.inf), residuals.u_max.max(initial=-np.inf)]
    negated_min, maximum = reduce_all(comm, extremes, MPI.MAX).tolist()
    offset = problem.offset.value
    roundoff_level = max(_SOLVER_ERROR * max(negated_min, maximum), _OFFSET_ERROR * abs(offset))
    # This is the squared indicator that an error of that size in the traces would cause.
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
        "energy_norm": _squared_energy_norms(form, residuals)[~at_jump],
    }
    # Dividing by the conductance turns a squared indicator into a squared error of u.
    squared_u_errors = indicators.total / np.maximum(residuals.conductance, np.finfo(float).tiny)
    local = [*(part.sum() for part in sums.values()), squared_u_errors.sum(), len(cells)]
    *totals, squared_u_error, count = reduce_all(comm, local).tolist()
    if not np.isfinite(totals).all():
        message = (
            "the error estimate overflows or is not a number, so this level has no result. "
            "Choose units in which u and the coefficients are nearer to 1"
        )
        raise raised_on_all(comm, SolveError(message))
    figures = dict(zip(sums, np.sqrt(totals).tolist(), strict=True))
    if (rms_u_error := np.sqrt(squared_u_error / count)) > roundoff_level:
        # The rounding in a good conductor must not excuse the error in a poor one.
        explained = float(figures["estimator"] * roundoff_level / rms_u_error)
        figures["eta_round_off"] = min(figures["eta_round_off"], explained)
    figures |= {"u_min": offset - negated_min, "u_max": offset + maximum}
    figures["imbalance"] = _imbalance(form, residuals)

    # Where u is flat, a fixed fraction would reach down to cells that only round-off ranks.
    negligible = _NEGLIGIBLE * figures["stopping_value"] ** 2 / count
    is_noise = squares <= np.minimum(_NEAR_ROUND_OFF * noise, negligible)
    return GlobalEstimate(
        figures=figures,
        tolerance=settings.tolerance_on(figures),
        indicators=indicators.total**0.5,
        squares=squares,
        at_jump=at_jump,
        is_unrefinable=is_unrefinable,
        is_done=is_finished | is_noise,
    )


def _squared_energy_norms(form: Form, residuals: Residuals) -> Floats:
    """Return each cell's squared energy norm of u less its mean over the domain. Collective.

    Subtracting the mean makes a relative tolerance the same in kelvin and in Celsius.
    """
    integral, area = reduce_all(form.comm, [residuals.integral.sum(), residuals.area.sum()])
    mean_deviation = residuals.integral / residuals.area - integral / area
    squared_l2 = residuals.variance + residuals.area * mean_deviation**2
    sigma = form.stabilizer.sigma
    return residuals.diffusive_energy + residuals.stabilization + sigma * squared_l2


def _imbalance(form: Form, residuals: Residuals) -> float:
    """Return |sources - reaction - outflow|, over the sum of those terms' sizes. Collective."""
    problem = form.problem
    outflow = residuals.numerical_flux.T[form.is_boundary]
    terms = outflow, residuals.supply, residuals.supply - residuals.production
    local = [residuals.production.sum() - outflow.sum(), sum(np.abs(each).sum() for each in terms)]
    balance, magnitude = reduce_all(form.comm, local).tolist()
    # Where nothing flows, all fluxes are rounding errors, so the divisor needs a lower limit.
    largest_weight = float(problem.mesh.axisymmetric_weights(problem.mesh.vertices.T).max())
    magnitude += (
        _FLUX_FLOOR * problem.scales.least_diffusion * problem.offset.spread * largest_weight
    )
    return abs(balance) / magnitude if magnitude else 0.0
