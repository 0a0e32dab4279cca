"""What a computed solution leaves over on each cell, before any weights or neighbours."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import apply
from pwg.element.operators import Operators
from pwg.element.quadrature import all_sides
from pwg.element.rules import line_projection
from pwg.model.stabilizers import CellSizes


@dataclass(frozen=True, eq=False)
class Residuals:
    """Arrays end with the cell axis."""

    gradient: Floats
    """The weak gradient, [coefficient, 2, cell]."""
    normal_flux: Floats
    """ε n·∇u per unit of each side's parameter: [side, trace coefficient, cell], and exact."""
    flux_modes: Floats
    """The numerical flux, convective plus diffusive, in the same form."""
    equation: Floats
    """‖R‖²."""
    stabilization: Floats
    """<τ (u0 - ub), u0 - ub>."""
    oscillation: Floats
    """‖f - f_h‖² + ‖(a - a_h) u0‖²."""
    flux_oscillation: Floats
    """‖(ε ∇w u - its projection)/√ε‖²."""
    gap: Floats
    """The integral of |u0 - ub| along each side, [side, cell]."""
    diffusive_energy: Floats
    """‖√ε ∇w u‖²."""
    variance: Floats
    """‖u0 - its mean on the cell‖²."""
    side_conductances: Floats
    """<τ, 1>, [side, cell]."""
    integral: Floats
    supply: Floats
    """The integral of f."""
    production: Floats
    """The integral of f - a u0."""
    least: Floats
    most: Floats
    area: Floats
    diffusion: Floats
    """Its mean."""
    sizes: CellSizes

    @property
    def conductance(self) -> Floats:
        """About the squared indicator that an error of 1 in the traces would cause."""
        return self.side_conductances.sum(axis=0)

    @property
    def numerical_flux(self) -> Floats:
        """Its integral out through each side, [side, cell]."""
        return 2 * self.flux_modes[:, 0]


def residuals(operators: Operators, source: Floats, cell_part: Floats, traces: Floats) -> Residuals:
    """The source's moments and `cell_part` are [function, cell]; `traces` are by side first."""
    interior, perimeter = operators.interior, operators.perimeter
    inside = interior.values(cell_part)
    on_sides = perimeter.trace_basis[..., 0].T @ traces
    gap = perimeter.values(cell_part) - on_sides

    # Constants have no gradient; without its mean, u loses no digits to cancellation.
    moments = operators.gradient_from_cell((inside - cell_part[0])[None])
    for side in range(4):
        moments += operators.gradient_from_side(side, (on_sides[side] - cell_part[0])[None])
    gradient = interior.project(moments[:, :, 0])
    flux = operators.diffusive_flux(gradient)
    normal_flux = sum(perimeter.values(flux[:, d]) * perimeter.normals[d] for d in range(2))

    carried = operators.normal_flow * on_sides
    convection = operators.convection_from_cell(inside[None])[:, 0]
    convection += apply(all_sides(perimeter.basis), all_sides(carried))
    reaction = operators.reaction
    oscillation: Floats = np.zeros(len(interior.maps))
    if not isinstance(reaction, float):
        reaction = interior.values(interior.project(interior.moments(reaction)))
        oscillation = interior.integrate(((operators.reaction - reaction) * inside) ** 2)
    left_over = interior.values(interior.project(source - convection))
    left_over += interior.gradient(flux[:, 0])[0] + interior.gradient(flux[:, 1])[1]
    left_over -= reaction * inside

    tau = np.abs(operators.normal_flow) + operators.penalty
    stabilization = (tau * gap * gap).sum(axis=(0, 1))
    integral = interior.integrate(inside)
    to_coefficients = line_projection(operators.degree, perimeter.rule) / perimeter.rule.weights
    return Residuals(
        gradient=gradient,
        normal_flux=to_coefficients @ normal_flux,
        flux_modes=to_coefficients @ (carried - normal_flux + operators.upwind * gap),
        equation=interior.integrate(left_over * left_over),
        stabilization=stabilization,
        oscillation=oscillation,
        flux_oscillation=_flux_oscillation(operators, gradient, flux),
        gap=(perimeter.weights * np.abs(gap)).sum(axis=1),
        diffusive_energy=np.abs((flux * moments[:, :, 0]).sum(axis=(0, 1))),
        variance=interior.integrate((inside - integral / interior.area) ** 2),
        side_conductances=tau.sum(axis=1),
        integral=integral,
        supply=source[0],
        production=source[0] - interior.integrate(operators.reaction * inside),
        least=inside.min(axis=0),
        most=inside.max(axis=0),
        area=interior.area,
        diffusion=operators.mean_diffusion,
        sizes=operators.sizes,
    )


def _flux_oscillation(operators: Operators, gradient: Floats, flux: Floats) -> Floats:
    """Across a strip of another material within a cell, every other residual can vanish."""
    interior, diffusion = operators.interior, operators.diffusion
    if isinstance(diffusion, float):
        return np.zeros(gradient.shape[-1])
    lost = [
        diffusion * interior.values(gradient[:, d]) - interior.values(flux[:, d]) for d in (0, 1)
    ]
    return interior.integrate((lost[0] ** 2 + lost[1] ** 2) / diffusion)
