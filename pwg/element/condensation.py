"""The cell matrices of the hybridized scheme, and their static condensation.

A cell's traces are listed side by side, each in the side's own parameter.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import aligned, contract, eliminate, multiply, solve
from pwg.element.legendre import cell_dimension
from pwg.element.operators import Operators
from pwg.element.quadrature import all_sides


@dataclass(frozen=True, eq=False)
class Condensed:
    """A cell matrix [[A, B], [C, D]], whose first rows and columns are those of u0.

    Each array is [row, column, cell].
    """

    schur: Floats
    """The Schur complement, D - C A⁻¹ B."""
    interior: Floats
    """A."""
    inverse: Floats
    extension: Floats
    """A⁻¹ B."""
    coupling: Floats
    """C."""


def condense(operators: Operators) -> Condensed:
    full = cell_matrices(operators)
    if has_interfaces(operators):
        full = multiply(full, own_side_values(operators, full))
    count = cell_dimension(operators.degree)
    inverse, inner, outer = eliminate(full, count), slice(count), slice(count, None)
    return Condensed(
        full[outer, outer], full[inner, inner], inverse, full[inner, outer], full[outer, inner]
    )


def cell_matrices(operators: Operators) -> Floats:
    """The bilinear form, [test function, function, cell], with the cell functions first.

    A trace's row is minus the numerical flux through its side. Its term b·n ub cancels between
    neighbours; keeping it makes the scheme conservative even where their quadratures differ. The
    advective form drops it, and so keeps a constant even where b·n jumps.
    """
    interior, perimeter = operators.interior, operators.perimeter
    trace = perimeter.trace_basis
    degree, order = operators.degree, len(trace)
    count = cell_dimension(degree)

    moments = aligned(count + 4 * order, 2, cell_dimension(degree - 1), len(interior.maps))
    by_test = moments.swapaxes(0, 2)
    by_test[:, 0, :count], by_test[:, 1, :count] = operators.gradient_from_cell(None)
    for side, part in enumerate(np.split(by_test[:, :, count:], 4, axis=2)):
        part[...] = operators.gradient_from_side(side, trace)
    matrix = operators.stiffness(moments)

    cell, convection = matrix[:count, :count], operators.convection_from_cell(None)
    downwind = operators.upwind - operators.normal_flow
    if operators.equation.is_advective:
        cell += perimeter.series.products(degree, degree, all_sides(downwind))
        cell -= convection.swapaxes(0, 1)
    else:
        cell += perimeter.series.products(degree, degree, all_sides(operators.upwind))
        cell += convection
    if np.any(operators.reaction):
        cell += interior.series.products(degree, degree, interior.weights * operators.reaction)
    on_trace = (
        np.where(operators.omits_convective_flux[:, None], operators.upwind, downwind)
        if operators.omits_convective_flux.any()
        else downwind
    )
    for side in range(4):
        own = slice(count + side * order, count + (side + 1) * order)
        weights = np.stack([downwind[side], operators.upwind[side]])
        entering, leaving = perimeter.side_moments(side, degree, weights[:, None] * trace)
        matrix[:count, own] -= entering.swapaxes(0, 1)
        matrix[own, :count] -= leaving
        matrix[own, own] += contract(trace, trace, on_trace[side])
    return matrix


def has_interfaces(operators: Operators) -> bool:
    return operators.borders is not None and bool((operators.borders.interface >= 0).any())


def own_side_values(operators: Operators, matrices: Floats) -> Floats:
    """The matrices that take u0 and the traces λ to u0 and the cell's own side values s.

    At an interface each cell has half the resistance: s = scale × (λ + R/2 × its flux out).
    """
    borders, perimeter = operators.borders, operators.perimeter
    assert borders
    trace, count = perimeter.trace_basis, cell_dimension(operators.degree)
    identity = np.broadcast_to(np.eye(len(matrices))[..., None], matrices.shape)
    left, right = identity.copy(), identity.copy()
    for side, own in enumerate(np.split(np.arange(count, len(matrices)), 4)):
        right[own, own] = borders.scales[side]
        for index, resistance in enumerate(borders.resistances):
            if len(cells := np.flatnonzero(borders.interface[side] == index)):
                weights, rows = perimeter.weights[side][:, cells], matrices[own][..., cells]
                half = (
                    borders.scales[side, cells]
                    * resistance.at(perimeter.points_on(side, cells))
                    / 2
                )
                mass = contract(trace, trace, weights)
                drop = multiply(contract(trace, trace, weights * half), solve(mass, rows))
                left[own[0] : own[-1] + 1, :, cells] += solve(mass, drop)
    return solve(left, right)
