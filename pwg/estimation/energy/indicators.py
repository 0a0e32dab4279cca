"""The squared error indicators of this rank's cells."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.residuals import Residuals
from pwg.estimation.energy.subcell_oscillation import subcell_indicators
from pwg.fem.constraints import restrict, restrict_transpose
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.parallel.collectives import failing_together


@dataclass(frozen=True, eq=False)
class Indicators:
    """The three parts of the squared indicator η_T², and two data errors. Arrays are [cell]."""

    cell: Floats
    """The term α² ‖R‖² of the equation's residual R in the cell. α is `Stabilizer.cell_weight`."""
    stabilization: Floats
    """The integral of τ (u0 - ub)² over the cell's sides, where τ is |b·n| plus the penalty."""
    edge: Floats
    """The sum over the sides of w ‖J‖², where w is `Stabilizer.side_weight`.

    On an inner side J is the jump of the diffusive flux, and each of the two cells takes half the
    term. On the boundary J is the residual of a natural condition.
    """
    oscillation: Floats
    """The data oscillation: what polynomials miss of the source, reaction and diffusive flux."""
    subcell_features: Floats
    """The possible effect of features of the data that lie between the quadrature points."""

    @property
    def total(self) -> Floats:
        """The squared indicator η_T², which leaves out the data errors."""
        return self.cell + self.stabilization + self.edge


def compute_indicators(form: Form, u: Function, residuals: Residuals) -> Indicators:
    """Weight the residuals of `u` as the stabilizer prescribes. Collective."""
    weight = form.stabilizer.cell_weight(residuals.sizes, residuals.diffusion) ** 2
    edge = _flux_jumps(form, residuals)
    with failing_together(form.comm):
        edge += _flux_conditions(form, u, residuals)
        features = subcell_indicators(form, residuals)
    oscillation = weight * residuals.oscillation + residuals.flux_oscillation
    return Indicators(
        weight * residuals.equation, residuals.stabilization, edge, oscillation, features
    )


def _flux_jumps(form: Form, residuals: Residuals) -> Floats:
    """Return each cell's half of the weighted squared jumps of the diffusive flux. Collective.

    On a hanging edge each fine cell measures the jump on its half, also for the coarse cell.
    The fine cells' sides are called halves, and all other sides are whole.
    """
    skeleton = form.space.skeleton
    edges = skeleton.edge_of_side
    is_half, is_whole = skeleton.is_half, ~skeleton.is_half
    fluxes = residuals.normal_flux.transpose(2, 0, 1)
    diffusion = residuals.diffusion[:, None]
    on_edges = fluxes * is_whole[..., None]
    # A side may run against its edge, so the fluxes are summed in the edge's own basis.
    restrict_transpose(on_edges, skeleton.placement)
    sums = skeleton.sum_sides(is_whole, diffusion * is_whole, *np.moveaxis(on_edges, 2, 0))
    # These are sums over the whole sides of each side's edge. Outward fluxes sum to their jump.
    whole_count, diffusion_sum, jumps = sums[edges, 0], sums[edges, 1], sums[edges, 2:]

    restrict(jumps, skeleton.placement)
    # Fluxes are per unit of parameter, and a half's parameter runs twice as fast.
    jumps[is_half] = jumps[is_half] / 2 + fluxes[is_half]
    neighbour_diffusion = diffusion_sum - diffusion * is_whole
    larger_diffusion = np.maximum(neighbour_diffusion, diffusion).T
    weights = form.stabilizer.side_weight(residuals.sizes, larger_diffusion)
    # The measure is the side's length, times 2πr in a body of revolution.
    side_measures = (residuals.sizes.side_lengths * residuals.axisymmetric_weight).T
    # On a side of measure m, the jump per unit measure is 2/m times the Legendre series. The basis
    # has a mean square of 1, so ‖J‖² is 4/m times the sum of the squared coefficients.
    squares = 4 * np.einsum("csi,csi->cs", jumps, jumps) / side_measures
    is_measured = (is_half | (whole_count == 2)) & (form.condition_of_side < 0)
    contributions = np.where(is_measured, weights.T * squares / 2, 0.0)
    from_halves = skeleton.sum_sides(contributions * is_half)[edges, 0]
    return (contributions + from_halves * is_whole).sum(axis=1)


def _flux_conditions(form: Form, u: Function, residuals: Residuals) -> Floats:
    """Return each cell's weighted squared residual of the conditions that are not Dirichlet.

    The residual on a side is the prescribed diffusive flux ε ∂u/∂n less the computed one.
    """
    misfits = np.zeros(form.condition_of_side.shape)
    for piece in form.boundary:
        if not piece.condition.is_essential:
            flux = residuals.normal_flux.transpose(2, 0, 1)[piece.sides]
            misfits[piece.sides] = piece.law.misfit(u.traces[piece.sides].T, flux.T)
    weights = form.stabilizer.side_weight(residuals.sizes, residuals.diffusion)
    return (weights.T * misfits).sum(axis=1)
