"""What a computed solution leaves over on each cell, before any weights or neighbours."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import apply
from pwg.element.operators import Operators
from pwg.element.quadrature import all_sides
from pwg.element.rules import line_projection
from pwg.element.source import Source


@dataclass(frozen=True, eq=False)
class Residuals:
    """Arrays end with the cell axis."""

    gradient: Floats
    """The weak gradient, [coefficient, 2, cell]."""
    normal_flux: Floats
    """ε n·∇u per unit of each side's parameter: [side, trace coefficient, cell], and exact."""
    outflow: Floats
    """The conservative total flux through each side, [side, cell]."""
    equation: Floats
    """‖R‖²."""
    stabilization: Floats
    """<τ (u0 - ub), u0 - ub>."""
    oscillation: Floats
    """‖f - f_h‖² + ‖(a - a_h) u0‖²."""
    energy: Floats
    """The squared energy norm."""
    conductance: Floats
    """<τ, 1>: about the squared indicator that an error of 1 in the traces would cause."""
    integral: Floats
    production: Floats
    """The integral of f - a u0."""
    least: Floats
    most: Floats


def residuals(operators: Operators, source: Source, cell_part: Floats, traces: Floats) -> Residuals:
    """`cell_part` is [function, cell], and `traces` is [side, trace function, cell]."""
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

    carried = operators.outflow * on_sides
    convection = operators.convection_from_cell(inside[None])[:, 0]
    convection += apply(all_sides(perimeter.basis), all_sides(carried))
    reaction, oscillation = operators.reaction, source.misfit
    if not isinstance(reaction, float):
        reaction = interior.values(interior.project(interior.moments(reaction)))
        oscillation = oscillation + interior.integrate(
            ((operators.reaction - reaction) * inside) ** 2
        )
    left_over = interior.values(interior.project(source.moments - convection))
    left_over += operators.divergence(flux) - reaction * inside

    tau = np.abs(operators.outflow) + operators.penalty
    stabilization = (tau * gap * gap).sum(axis=(0, 1))
    diffusive_energy = (flux * moments[:, :, 0]).sum(axis=(0, 1))
    mass_energy = operators.stabilizer.sigma * interior.integrate(inside * inside)
    to_coefficients = line_projection(operators.degree, perimeter.rule) / perimeter.rule.weights
    return Residuals(
        gradient=gradient,
        normal_flux=to_coefficients @ normal_flux,
        outflow=(carried - normal_flux + operators.upwind * gap).sum(axis=1),
        equation=interior.integrate(left_over * left_over),
        stabilization=stabilization,
        oscillation=oscillation,
        energy=diffusive_energy + mass_energy + stabilization,
        conductance=tau.sum(axis=(0, 1)),
        integral=interior.integrate(inside),
        production=source.moments[0] - interior.integrate(operators.reaction * inside),
        least=inside.min(axis=0),
        most=inside.max(axis=0),
    )
