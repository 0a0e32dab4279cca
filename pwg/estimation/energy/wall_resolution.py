"""Finds the walls whose boundary layers the cells do not resolve, from the solution alone.

Across such a layer u0 stays apart from the trace, and the wall's flux comes from that gap, not from
a slope. The energy norm hardly feels it, though the flux may be wrong many times over.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.estimation.energy.global_estimate import GlobalEstimate
from pwg.fem.form import BoundaryPiece, Form
from pwg.parallel.collectives import failing_together, reduce_all

_FAINT = 1e-3
"""A gap below this share of the range of u is no layer."""
MAX_JUMP_FLUX_FRACTION = 0.3
"""The share of a wall's diffusive flux that may come from gaps. The error is then about 1%."""


@dataclass(frozen=True, eq=False)
class WallResolution:
    unresolved: tuple[str, ...]
    """The names of the conditions along which a layer is."""
    gap_share: float
    """The largest share of a wall's flux that comes from gaps. An outflow layer's flux is right."""
    at_fault: Flags
    """The cells that make that share too large."""


def inspect_walls(
    form: Form, residuals: Residuals, global_estimate: GlobalEstimate
) -> WallResolution:
    """Collective."""
    problem, figures = form.problem, global_estimate.figures
    spread = figures["u_max"] - figures["u_min"]
    faint = max(_FAINT * spread, 1e-9 * abs(figures["u_max"] - problem.offset.value))
    parts, sums = [], np.zeros((3, len(problem.conditions)))
    with failing_together(form.comm):
        for piece in form.boundary:
            if not piece.condition.is_insulating:
                cell, side = piece.sides
                fluxes = _fluxes(form.degree, piece, residuals, faint)
                fluxes[:, global_estimate.at_jump[cell]] = 0
                index = form.condition_of_side[cell[0], side[0]]
                sums[:, index] += fluxes.sum(axis=1)
                parts.append((index, cell[fluxes[1] > MAX_JUMP_FLUX_FRACTION * fluxes[0]]))
    whole, *from_gaps = reduce_all(form.comm, sums)
    along, leaving = from_gaps / np.where(whole > 0, whole, np.inf)
    at_fault = np.zeros(len(residuals.area), bool)
    for index, cells in parts:
        at_fault[cells] |= along[index] > MAX_JUMP_FLUX_FRACTION
    names = [
        each.name
        for each, share in zip(problem.conditions, along + leaving)
        if share > MAX_JUMP_FLUX_FRACTION
    ]
    return WallResolution(tuple(dict.fromkeys(names)), float(along.max()), at_fault)


def _fluxes(degree: int, piece: BoundaryPiece, residuals: Residuals, faint: float) -> Floats:
    """Of each side: its diffusive flux, and what its gap causes where the flow stays, or leaves."""
    (cell, side), facets, sizes = piece.sides, piece.facets, residuals.sizes
    trace_jump, width = residuals.trace_jump[side, cell], sizes.widths[side, cell]
    diffusion = (residuals.diffusion * sizes.anisotropy)[side % len(sizes.anisotropy), cell]
    speed = piece.equation.normal_velocity(facets.points, facets.normals).mean(axis=0)
    rate = sizes.crossing_rate[cell] + piece.largest_reaction
    is_layer = (trace_jump > faint * sizes.side_lengths[side, cell]) & (rate * width**2 > diffusion)
    crossing = 0.1 * width * sizes.crossing_rate[cell]
    conductance = (degree + 1) ** 2 * diffusion / width + speed.clip(0)
    caused = (
        is_layer
        * conductance
        * trace_jump
        * facets.weights.sum(axis=0)
        / sizes.side_lengths[side, cell]
    )
    flux = 2 * np.abs(residuals.normal_flux[side, 0, cell])
    # What the flow brings in forms no layer at the wall.
    return np.array([flux, caused * (np.abs(speed) <= crossing), caused * (speed > crossing)])
