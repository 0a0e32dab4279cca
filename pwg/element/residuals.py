"""What a computed solution leaves over on each cell, before any weights or neighbours."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.batched import apply
from pwg.element.condensation import cell_matrices, has_interfaces, own_side_values
from pwg.element.operators import Operators
from pwg.element.rules import line_projection
from pwg.element.sampling import sample, steepness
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
    trace_jump: Floats
    """The integral of |u0 - ub| along each side in the plane, [side, cell]."""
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
    """The integral of f - a u0; in the advective form, of u div b too, which it leaves out."""
    least: Floats
    most: Floats
    area: Floats
    diffusion: Floats
    """Its mean."""
    sizes: CellSizes

    @property
    def axisymmetric_weight(self) -> Floats:
        """The mean of 2πr in a body of revolution, and else 1."""
        return self.area / (self.sizes.widths[0] * self.sizes.side_lengths[0])

    @property
    def conductance(self) -> Floats:
        """About the squared indicator that an error of 1 in the traces would cause."""
        return self.side_conductances.sum(axis=0)

    @property
    def numerical_flux(self) -> Floats:
        """Its integral out through each side, [side, cell]."""
        return 2 * self.flux_modes[:, 0]


def residuals(
    operators: Operators, source: Floats, cell_part: Floats, traces: Floats, is_inner: Flags
) -> Residuals:
    """The source's moments and `cell_part` are [function, cell]; `traces` are by side first."""
    interior, perimeter = operators.interior, operators.perimeter
    if has_interfaces(operators):
        unknowns = np.concatenate([cell_part, traces.reshape(-1, traces.shape[-1])])
        own = apply(own_side_values(operators, cell_matrices(operators)), unknowns)
        traces = own[len(cell_part) :].reshape(traces.shape)
    inside = interior.values(cell_part)
    on_sides = perimeter.trace_basis[..., 0].T @ traces
    trace_jump = perimeter.values(cell_part) - on_sides

    # Constants have no gradient; without its mean, u loses no digits to cancellation.
    moments = np.stack(operators.gradient_from_cell((inside - cell_part[0])[None]), axis=1)
    for side in range(4):
        moments += operators.gradient_from_side(side, (on_sides[side] - cell_part[0])[None])
    gradient = interior.project(moments[:, :, 0])
    flux = operators.diffusive_flux(gradient)
    normal_flux = (perimeter.values(flux.swapaxes(0, 1)) * perimeter.normals).sum(axis=0)

    carried = operators.normal_flow * on_sides
    convection, created = _convection(operators, cell_part, inside, carried, trace_jump)
    created -= (carried.sum(axis=1) * (operators.omits_convective_flux & is_inner)).sum(axis=0)
    reaction = operators.reaction
    oscillation: Floats = np.zeros(len(interior.maps))
    if not isinstance(reaction, float):
        reaction = interior.values(interior.project(interior.moments(reaction)))
        oscillation = interior.integrate(((operators.reaction - reaction) * inside) ** 2)
    left_over = interior.values(interior.project(source - convection))
    left_over += interior.divergence(flux) - reaction * inside

    tau = np.abs(operators.normal_flow) + operators.penalty
    stabilization = (tau * trace_jump * trace_jump).sum(axis=(0, 1))
    integral = interior.integrate(inside)
    to_coefficients = line_projection(operators.degree, perimeter.rule) / perimeter.rule.weights
    return Residuals(
        gradient=gradient,
        normal_flux=to_coefficients @ normal_flux,
        flux_modes=to_coefficients @ (carried - normal_flux + operators.upwind * trace_jump),
        equation=interior.integrate(left_over * left_over),
        stabilization=stabilization,
        oscillation=oscillation,
        flux_oscillation=_flux_oscillation(operators, gradient, flux),
        trace_jump=(perimeter.plane_weights * np.abs(trace_jump)).sum(axis=1),
        diffusive_energy=np.abs((flux * moments[:, :, 0]).sum(axis=(0, 1))),
        variance=interior.integrate((inside - integral / interior.area) ** 2),
        side_conductances=tau.sum(axis=1),
        integral=integral,
        supply=source[0],
        production=source[0] - interior.integrate(operators.reaction * inside) + created,
        least=inside.min(axis=0),
        most=inside.max(axis=0),
        area=interior.area,
        diffusion=operators.mean_diffusion,
        sizes=operators.sizes,
    )


def _convection(
    operators: Operators, cell_part: Floats, inside: Floats, carried: Floats, trace_jump: Floats
) -> tuple[Floats, Floats]:
    """Its moments, and what the cell's outflow exceeds the first of them by."""
    interior, perimeter = operators.interior, operators.perimeter
    if not operators.equation.is_advective:
        moments = operators.convection_from_cell(inside[None])[:, 0]
        return moments + perimeter.moments(carried), np.zeros(len(interior.maps))
    by_x, by_y = interior.gradient(cell_part)
    along_x, along_y = (sample(part, interior) for part in operators.equation.velocity)
    moments = interior.moments(along_x * by_x + along_y * by_y)
    moments -= perimeter.moments(operators.normal_flow * trace_jump)
    return moments, carried.sum(axis=(0, 1)) - moments[0]


def _flux_oscillation(operators: Operators, gradient: Floats, flux: Floats) -> Floats:
    """Across a strip of another material within a cell, every other residual can vanish."""
    interior, tensor = operators.interior, operators.tensor
    xx, xy, yy = entries = tensor or (operators.diffusion, 0.0, operators.diffusion)
    if all(isinstance(entry, float) for entry in entries):
        return np.zeros(gradient.shape[-1])
    by_x, by_y, flux_x, flux_y = (
        interior.values(each[:, d]) for each in (gradient, flux) for d in (0, 1)
    )
    lost_x, lost_y = xx * by_x + xy * by_y - flux_x, xy * by_x + yy * by_y - flux_y
    if not tensor:
        return interior.integrate((lost_x**2 + lost_y**2) / xx)
    return interior.integrate(steepness(xx, tensor, lost_y, -lost_x) / (xx * yy - xy * xy))
