"""The local residuals of a computed solution, before the estimator weights them.

Nothing here needs a neighbouring cell. A subscript h is the L2 projection on degree k.

The equation is -div(ε ∇u) + div(b u) + a u = f. The solution has the part u0 in each cell and the
trace ub on its sides, and ∇w is the weak gradient.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.batched import apply
from pwg.element.condensation import cell_matrices, has_interfaces, side_value_matrices
from pwg.element.operators import Operators
from pwg.element.rules import line_projection
from pwg.element.sampling import energy_density, sample
from pwg.model.stabilizers import CellSizes


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals, fluxes and statistics of a solution. The cell is each array's last axis."""

    gradient: Floats
    """The weak gradient, [coefficient, 2, cell]."""
    normal_flux: Floats
    """The Legendre coefficients of ε n·∇w u on each side, [side, trace coefficient, cell].

    The flux is per unit of the side's parameter, and not of its length.
    """
    flux_modes: Floats
    """The numerical flux, convective plus diffusive, in the same form as `normal_flux`."""
    equation: Floats
    """The squared cell residual ‖R‖², with R = f_h + div(ε ∇w u) - ∇w·(b u) - a_h u0."""
    stabilization: Floats
    """The stabilization term <τ (u0 - ub), u0 - ub>, with τ = |b·n| + the penalty."""
    oscillation: Floats
    """The squared data oscillation ‖f - f_h‖² + ‖(a - a_h) u0‖². The caller adds the first term."""
    flux_oscillation: Floats
    """The squared projection error of the diffusive flux, ‖(ε ∇w u - its projection)/√ε‖²."""
    trace_jump: Floats
    """The integral of |u0 - ub| along each side, without any factor 2πr, [side, cell]."""
    diffusive_energy: Floats
    """The squared energy of the weak gradient, ‖√ε ∇w u‖²."""
    variance: Floats
    """The squared L2 norm of u0 less its mean on the cell."""
    side_conductances: Floats
    """The integral of τ over each side, [side, cell]."""
    integral: Floats
    """The integral of u0."""
    supply: Floats
    """The integral of the source f."""
    production: Floats
    """The net source, which is the integral of f - a u0, plus u div b in the advective form."""
    u_min: Floats
    """The least value of u0 at the quadrature points."""
    u_max: Floats
    """The greatest value of u0 at the quadrature points."""
    area: Floats
    diffusion: Floats
    """The mean of ε."""
    sizes: CellSizes

    @property
    def axisymmetric_weight(self) -> Floats:
        """The mean of 2πr on each cell of a body of revolution, and 1 in a plane problem."""
        return self.area / (self.sizes.widths[0] * self.sizes.side_lengths[0])

    @property
    def conductance(self) -> Floats:
        """The integral of τ over all sides.

        It is roughly the squared indicator that an error of 1 in the traces would cause.
        """
        return self.side_conductances.sum(axis=0)

    @property
    def numerical_flux(self) -> Floats:
        """The integral of the outward numerical flux over each side, [side, cell]."""
        return 2 * self.flux_modes[:, 0]


def residuals(
    operators: Operators, source: Floats, cell_part: Floats, traces: Floats, is_inner: Flags
) -> Residuals:
    """Return the residuals of a solution on a batch of cells.

    `source` holds the moments of f and `cell_part` the coefficients of u0, both [function, cell].
    `traces` is [side, coefficient, cell]. `is_inner`, [side, cell], flags the sides that are not on
    the boundary.
    """
    interior, perimeter = operators.interior, operators.perimeter
    if has_interfaces(operators):
        unknowns = np.concatenate([cell_part, traces.reshape(-1, traces.shape[-1])])
        with_side_values = apply(side_value_matrices(operators, cell_matrices(operators)), unknowns)
        traces = with_side_values[len(cell_part) :].reshape(traces.shape)
    u0 = interior.values(cell_part)
    ub = perimeter.trace_basis[..., 0].T @ traces
    trace_jump = perimeter.values(cell_part) - ub

    # A constant has no gradient, so subtracting the mean of u only avoids cancellation.
    moments = np.stack(operators.gradient_from_cell((u0 - cell_part[0])[None]), axis=1)
    for side in range(4):
        moments += operators.gradient_from_side(side, (ub[side] - cell_part[0])[None])
    gradient = interior.project(moments[:, :, 0])
    flux = operators.diffusive_flux(gradient)
    normal_flux = (perimeter.values(flux.swapaxes(0, 1)) * perimeter.normals).sum(axis=0)

    convective_flux = operators.normal_flow * ub
    convection, divergence_source = _convection(
        operators, cell_part, u0, convective_flux, trace_jump
    )
    is_omitted = operators.omits_convective_flux & is_inner
    divergence_source -= (convective_flux.sum(axis=1) * is_omitted).sum(axis=0)
    reaction = operators.reaction
    oscillation: Floats = np.zeros(len(interior.maps))
    if not isinstance(reaction, float):
        reaction = interior.values(interior.project(interior.moments(reaction)))
        oscillation = interior.integrate(((operators.reaction - reaction) * u0) ** 2)
    residual = interior.values(interior.project(source - convection))
    residual += interior.divergence(flux) - reaction * u0

    tau = np.abs(operators.normal_flow) + operators.penalty
    stabilization = (tau * trace_jump * trace_jump).sum(axis=(0, 1))
    integral = interior.integrate(u0)
    to_coefficients = line_projection(operators.degree, perimeter.rule) / perimeter.rule.weights
    return Residuals(
        gradient=gradient,
        normal_flux=to_coefficients @ normal_flux,
        flux_modes=to_coefficients
        @ (convective_flux - normal_flux + operators.upwind * trace_jump),
        equation=interior.integrate(residual * residual),
        stabilization=stabilization,
        oscillation=oscillation,
        flux_oscillation=_flux_oscillation(operators, gradient, flux),
        trace_jump=(perimeter.plane_weights * np.abs(trace_jump)).sum(axis=1),
        diffusive_energy=np.abs((flux * moments[:, :, 0]).sum(axis=(0, 1))),
        variance=interior.integrate((u0 - integral / interior.area) ** 2),
        side_conductances=tau.sum(axis=1),
        integral=integral,
        supply=source[0],
        production=source[0] - interior.integrate(operators.reaction * u0) + divergence_source,
        u_min=u0.min(axis=0),
        u_max=u0.max(axis=0),
        area=interior.area,
        diffusion=operators.mean_diffusion,
        sizes=operators.sizes,
    )


def _convection(
    operators: Operators, cell_part: Floats, u0: Floats, convective_flux: Floats, trace_jump: Floats
) -> tuple[Floats, Floats]:
    """Return the moments of the convection term, and the source that its form implies.

    That source is the convective outflow less the integral of the term. It stands for u div b in
    the advective form, and is 0 in the conservative one.
    """
    interior, perimeter = operators.interior, operators.perimeter
    if not operators.equation.is_advective:
        moments = operators.convection_from_cell(u0[None])[:, 0]
        return moments + perimeter.moments(convective_flux), np.zeros(len(interior.maps))
    by_x, by_y = interior.gradient(cell_part)
    along_x, along_y = (sample(part, interior) for part in operators.equation.velocity)
    moments = interior.moments(along_x * by_x + along_y * by_y)
    moments -= perimeter.moments(operators.normal_flow * trace_jump)
    return moments, convective_flux.sum(axis=(0, 1)) - moments[0]


def _flux_oscillation(operators: Operators, gradient: Floats, flux: Floats) -> Floats:
    """Return ‖(ε ∇w u - its projection)/√ε‖² on each cell.

    If a strip of another material lies within a cell, this may be the only residual that shows it.
    """
    interior, tensor = operators.interior, operators.tensor
    xx, xy, yy = entries = tensor or (operators.diffusion, 0.0, operators.diffusion)
    if all(isinstance(entry, float) for entry in entries):
        return np.zeros(gradient.shape[-1])
    by_x, by_y, flux_x, flux_y = (
        interior.values(each[:, d]) for each in (gradient, flux) for d in (0, 1)
    )
    error_x, error_y = xx * by_x + xy * by_y - flux_x, xy * by_x + yy * by_y - flux_y
    if not tensor:
        return interior.integrate((error_x**2 + error_y**2) / xx)
    # For a 2 × 2 tensor, e·(ε⁻¹ e) = r·(ε r) / det ε, where r is e turned by a right angle.
    return interior.integrate(energy_density(xx, tensor, error_y, -error_x) / (xx * yy - xy * xy))
