"""The squared error indicators of this rank's cells."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.conditions import FluxLaw
from pwg.estimation.recovery import CellSolution
from pwg.estimation.unseen import unseen_indicators
from pwg.parallel import failing_together
from pwg.system.discretisation import Discretisation
from pwg.system.traces import gather, restrict


@dataclass(frozen=True, eq=False)
class Indicators:
    """The parts of η_T², and the squared oscillation; each is [cell]."""

    cell: Floats
    stabilization: Floats
    edge: Floats
    oscillation: Floats
    unseen: Floats
    """What the data may do between the quadrature points."""

    @property
    def total(self) -> Floats:
        return self.cell + self.stabilization + self.edge


def indicate(discretisation: Discretisation, solution: CellSolution) -> Indicators:
    """Collective."""
    weight = discretisation.stabilizer.cell_weight(solution.sizes, solution.diffusion) ** 2
    left_over = solution.residuals
    edge = _flux_jumps(discretisation, solution)
    with failing_together(discretisation.comm):
        edge += _flux_conditions(discretisation, solution)
        unseen = unseen_indicators(discretisation, solution)
    oscillation = weight * left_over.oscillation + left_over.flux_oscillation
    return Indicators(
        weight * left_over.equation, left_over.stabilization, edge, oscillation, unseen
    )


def _flux_jumps(discretisation: Discretisation, solution: CellSolution) -> Floats:
    """Each cell's half of the weighted jumps. On a hanging edge the fine cells measure them."""
    skeleton = discretisation.skeleton
    edges, is_half, is_whole = skeleton.edge_of_side, skeleton.is_half, ~skeleton.is_half
    own = solution.residuals.normal_flux.transpose(2, 0, 1)
    diffusion = solution.diffusion[:, None]
    on_edges = own * is_whole[..., None]
    gather(on_edges, skeleton.placement)
    sums = skeleton.sum_sides(is_whole, diffusion * is_whole, *np.moveaxis(on_edges, 2, 0))

    jumps = sums[edges, 2:]
    restrict(jumps, skeleton.placement)
    # Fluxes are per unit of parameter, and a half's parameter runs twice as fast.
    jumps[is_half] = jumps[is_half] / 2 + own[is_half]
    across = sums[edges, 1] - diffusion * is_whole
    weights = discretisation.stabilizer.side_weight(solution.sizes, np.maximum(across, diffusion).T)
    squares = 4 * np.einsum("csi,csi->cs", jumps, jumps) / solution.sizes.side_lengths.T
    is_measured = (is_half | (sums[edges, 0] == 2)) & (discretisation.condition_of_side < 0)
    shares = np.where(is_measured, weights.T * squares / 2, 0.0)
    from_halves = skeleton.sum_sides(shares * is_half)[edges, 0]
    return (shares + from_halves * is_whole).sum(axis=1)


def _flux_conditions(discretisation: Discretisation, solution: CellSolution) -> Floats:
    misfits = np.zeros(discretisation.condition_of_side.shape)
    for piece in discretisation.boundary:
        if piece.condition.kind != "value":
            law = FluxLaw.of(piece.wall, piece.condition, piece.equation)
            flux = solution.residuals.normal_flux.transpose(2, 0, 1)[piece.sides]
            misfits[piece.sides] = law.misfit(solution.traces[piece.sides].T, flux.T)
    weights = discretisation.stabilizer.side_weight(solution.sizes, solution.diffusion)
    return (weights.T * misfits).sum(axis=1)
