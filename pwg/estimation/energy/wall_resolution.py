"""Finds the walls whose boundary layers the cells do not resolve, from the solution alone.

Across such a layer u0 differs from the trace ub, and the wall's flux comes from that jump and not
from a gradient. The energy norm hardly shows this, though the flux may be wrong many times over.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.estimation.energy.global_estimate import GlobalEstimate
from pwg.fem.form import BoundaryPiece, Form
from pwg.parallel.collectives import failing_together, reduce_all

_MIN_RELATIVE_JUMP = 1e-3
"""A jump u0 - ub below this fraction of the range of u does not count as a layer. Empirical."""
_ROUND_OFF_JUMP = 1e-9
"""A jump below this fraction of the largest u, less its offset, may be round-off. Empirical."""
_TANGENTIAL = 0.1
"""Flow counts as along a wall if its normal speed is below this fraction of the speed that crosses
the cell, which is the cell's width times its crossing rate. Empirical."""
MAX_JUMP_FLUX_FRACTION = 0.3
"""The fraction of a wall's diffusive flux that may come from the jumps u0 - ub.

Empirical: the flux then has an error of about 1%.
"""


@dataclass(frozen=True, eq=False)
class WallResolution:
    """How well the cells resolve the boundary layers."""

    unresolved: tuple[str, ...]
    """The names of the boundary conditions along which a layer is unresolved."""
    jump_flux_fraction: float
    """The largest fraction of a wall's diffusive flux that comes from the jumps u0 - ub.

    Outflow layers do not count, since their flux is right even if they are unresolved.
    """
    needs_refinement: Flags
    """The cells that make that fraction too large."""


def inspect_walls(
    form: Form, residuals: Residuals, global_estimate: GlobalEstimate
) -> WallResolution:
    """Measure how much of each wall's flux comes from the jumps u0 - ub. Collective."""
    problem = form.problem
    figures = global_estimate.figures
    spread = figures["u_max"] - figures["u_min"]
    min_jump = max(
        _MIN_RELATIVE_JUMP * spread, _ROUND_OFF_JUMP * abs(figures["u_max"] - problem.offset.value)
    )
    candidates = []
    sums = np.zeros((3, len(problem.conditions)))
    with failing_together(form.comm):
        for piece in form.boundary:
            if not piece.condition.is_insulating:
                cell, side = piece.sides
                fluxes = _fluxes(form.degree, piece, residuals, min_jump)
                fluxes[:, global_estimate.at_jump[cell]] = 0
                index = form.condition_of_side[cell[0], side[0]]
                sums[:, index] += fluxes.sum(axis=1)
                candidates.append((index, cell[fluxes[1] > MAX_JUMP_FLUX_FRACTION * fluxes[0]]))
    diffusive, *from_jumps = reduce_all(form.comm, sums)
    tangential, outflow = from_jumps / np.where(diffusive > 0, diffusive, np.inf)
    needs_refinement = np.zeros(len(residuals.area), bool)
    for index, cells in candidates:
        needs_refinement[cells] |= tangential[index] > MAX_JUMP_FLUX_FRACTION
    names = [
        each.name
        for each, fraction in zip(problem.conditions, tangential + outflow)
        if fraction > MAX_JUMP_FLUX_FRACTION
    ]
    return WallResolution(
        tuple(dict.fromkeys(names)), float(tangential.max(initial=0)), needs_refinement
    )


def _fluxes(degree: int, piece: BoundaryPiece, residuals: Residuals, min_jump: float) -> Floats:
    """Return three absolute fluxes through each side of a piece of the boundary, [3, side].

    The first is the diffusive flux. The others are the flux that the jump u0 - ub causes: where
    the flow runs along the side, and where it leaves. A mean jump up to `min_jump` causes none.
    """
    cell, side = piece.sides
    facets, sizes = piece.facets, residuals.sizes
    trace_jump = residuals.trace_jump[side, cell]
    width, length = sizes.widths[side, cell], sizes.side_lengths[side, cell]
    # The anisotropy has one row for each side, or a single row if ε is a scalar.
    diffusion = (residuals.diffusion * sizes.anisotropy)[side % len(sizes.anisotropy), cell]
    normal_speed = piece.equation.normal_velocity(facets.points, facets.normals).mean(axis=0)
    rate = sizes.crossing_rate[cell] + piece.largest_reaction
    # A layer needs convection or reaction to outweigh diffusion across the cell.
    is_layer = (trace_jump > min_jump * length) & (rate * width**2 > diffusion)
    threshold = _TANGENTIAL * width * sizes.crossing_rate[cell]
    # A polynomial of degree k takes up a jump within about width / (k + 1)² of the side.
    conductance = (degree + 1) ** 2 * diffusion / width + normal_speed.clip(0)
    jump_flux = is_layer * conductance * trace_jump * facets.weights.sum(axis=0) / length
    flux = 2 * np.abs(residuals.normal_flux[side, 0, cell])
    # No layer forms where the flow enters, so those sides are in neither group.
    is_tangential, is_outflow = np.abs(normal_speed) <= threshold, normal_speed > threshold
    return np.array([flux, jump_flux * is_tangential, jump_flux * is_outflow])
