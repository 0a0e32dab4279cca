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
    """The parts of η_T², and the squared oscillation; each is [cell]."""

    cell: Floats
    stabilization: Floats
    edge: Floats
    oscillation: Floats
    subcell_features: Floats
    """What the data may do between the quadrature points."""

    @property
    def total(self) -> Floats:
        return self.cell + self.stabilization + self.edge


def indicate(form: Form, u: Function, residuals: Residuals) -> Indicators:
    """Collective."""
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
    """Each cell's half of the weighted jumps. On a hanging edge the fine cells measure them."""
    skeleton = form.space.skeleton
    edges, is_half, is_whole = skeleton.edge_of_side, skeleton.is_half, ~skeleton.is_half
    own = residuals.normal_flux.transpose(2, 0, 1)
    diffusion = residuals.diffusion[:, None]
    on_edges = own * is_whole[..., None]
    restrict_transpose(on_edges, skeleton.placement)
    sums = skeleton.sum_sides(is_whole, diffusion * is_whole, *np.moveaxis(on_edges, 2, 0))

    jumps = sums[edges, 2:]
    restrict(jumps, skeleton.placement)
    # Fluxes are per unit of parameter, and a half's parameter runs twice as fast.
    jumps[is_half] = jumps[is_half] / 2 + own[is_half]
    across = sums[edges, 1] - diffusion * is_whole
    weights = form.stabilizer.side_weight(residuals.sizes, np.maximum(across, diffusion).T)
    squares = (
        4
        * np.einsum("csi,csi->cs", jumps, jumps)
        / (residuals.sizes.side_lengths * residuals.axisymmetric_weight).T
    )
    is_measured = (is_half | (sums[edges, 0] == 2)) & (form.condition_of_side < 0)
    shares = np.where(is_measured, weights.T * squares / 2, 0.0)
    from_halves = skeleton.sum_sides(shares * is_half)[edges, 0]
    return (shares + from_halves * is_whole).sum(axis=1)


def _flux_conditions(form: Form, u: Function, residuals: Residuals) -> Floats:
    misfits = np.zeros(form.condition_of_side.shape)
    for piece in form.boundary:
        if not piece.condition.is_essential:
            flux = residuals.normal_flux.transpose(2, 0, 1)[piece.sides]
            misfits[piece.sides] = piece.law.misfit(u.traces[piece.sides].T, flux.T)
    weights = form.stabilizer.side_weight(residuals.sizes, residuals.diffusion)
    return (weights.T * misfits).sum(axis=1)
