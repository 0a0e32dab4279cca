"""The cell matrices of the hybridized scheme, and their static condensation.

A cell's unknowns are the coefficients of u0, followed by those of the trace on each of its four
sides. Each trace is written in its side's own parameter.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import contract, eliminate, empty_aligned, multiply, solve
from pwg.element.legendre import cell_dimension
from pwg.element.operators import Operators
from pwg.element.quadrature import all_sides


@dataclass(frozen=True, eq=False)
class Condensed:
    """The factors of cell matrices [[A, B], [C, D]], whose first block belongs to u0.

    Each array is [row, column, cell].
    """

    schur: Floats
    """The Schur complement, D - C A⁻¹ B."""
    interior: Floats
    """The block A, which couples u0 to itself."""
    inverse: Floats
    """The inverse of A."""
    extension: Floats
    """The matrix A⁻¹ B. Without a source, u0 is minus this matrix times the traces."""
    coupling: Floats
    """The block C, through which u0 enters the equations of the traces."""


def condense(operators: Operators) -> Condensed:
    """Eliminate u0 from the cell matrices of a batch."""
    full = cell_matrices(operators)
    if has_interfaces(operators):
        full = multiply(full, side_value_matrices(operators, full))
    count = cell_dimension(operators.degree)
    inverse = eliminate(full, count)
    inner, outer = slice(count), slice(count, None)
    return Condensed(
        full[outer, outer], full[inner, inner], inverse, full[inner, outer], full[outer, inner]
    )


def cell_matrices(operators: Operators) -> Floats:
    """Return the bilinear form on each cell, as [test function, trial function, cell].

    A trace's row is minus the numerical flux through its side. The term b·n ub of that flux cancels
    between neighbours, but keeping it makes the scheme conservative even where their quadratures
    differ. The advective form drops the term, so that a constant is a solution even where b·n
    jumps.
    """
    interior, perimeter = operators.interior, operators.perimeter
    trace = perimeter.trace_basis
    degree, order = operators.degree, len(trace)
    count = cell_dimension(degree)

    moments = empty_aligned(count + 4 * order, 2, cell_dimension(degree - 1), len(interior.maps))
    by_test = moments.swapaxes(0, 2)
    by_test[:, 0, :count], by_test[:, 1, :count] = operators.gradient_from_cell(None)
    for side, part in enumerate(np.split(by_test[:, :, count:], 4, axis=2)):
        part[...] = operators.gradient_from_side(side, trace)
    matrix = operators.stiffness(moments)

    cell_block = matrix[:count, :count]
    convection = operators.convection_from_cell(None)
    # With p the penalty, `upwind` is max(b·n, 0) + p and `downwind` is max(-b·n, 0) + p. Both
    # include the quadrature weights.
    downwind = operators.upwind - operators.normal_flow
    if operators.equation.is_advective:
        cell_block += perimeter.series.products(degree, degree, all_sides(downwind))
        cell_block -= convection.swapaxes(0, 1)
    else:
        cell_block += perimeter.series.products(degree, degree, all_sides(operators.upwind))
        cell_block += convection
    if np.any(operators.reaction):
        cell_block += interior.series.products(
            degree, degree, interior.weights * operators.reaction
        )
    on_trace = (
        np.where(operators.omits_convective_flux[:, None], operators.upwind, downwind)
        if operators.omits_convective_flux.any()
        else downwind
    )
    for side in range(4):
        of_side = slice(count + side * order, count + (side + 1) * order)
        weights = np.stack([downwind[side], operators.upwind[side]])
        entering, leaving = perimeter.side_moments(side, degree, weights[:, None] * trace)
        matrix[:count, of_side] -= entering.swapaxes(0, 1)
        matrix[of_side, :count] -= leaving
        matrix[of_side, of_side] += contract(trace, trace, on_trace[side])
    return matrix


def has_interfaces(operators: Operators) -> bool:
    """Return whether any side of the batch lies on an interface."""
    return operators.borders is not None and bool((operators.borders.interface >= 0).any())


def side_value_matrices(operators: Operators, matrices: Floats) -> Floats:
    """Return the matrices that take u0 and the traces λ to u0 and the cell's own side values s.

    At an interface of resistance R, each of the two cells takes half of it: s = scale × (λ + R/2 ×
    the cell's outward flux). Elsewhere s = λ. `matrices` are the cell matrices.
    """
    borders, perimeter = operators.borders, operators.perimeter
    assert borders
    trace, count = perimeter.trace_basis, cell_dimension(operators.degree)
    identity = np.broadcast_to(np.eye(len(matrices))[..., None], matrices.shape)
    # The flux itself depends on s, so the result X solves left X = right.
    left, right = identity.copy(), identity.copy()
    for side, of_side in enumerate(np.split(np.arange(count, len(matrices)), 4)):
        right[of_side, of_side] = borders.scales[side]
        for index, resistance in enumerate(borders.resistances):
            if len(cells := np.flatnonzero(borders.interface[side] == index)):
                weights = perimeter.weights[side][:, cells]
                flux_rows = matrices[of_side][..., cells]
                at_points = resistance.at(perimeter.points_on(side, cells))
                half_resistance = borders.scales[side, cells] * at_points / 2
                mass = contract(trace, trace, weights)
                resistance_mass = contract(trace, trace, weights * half_resistance)
                drop = multiply(resistance_mass, solve(mass, flux_rows))
                left[of_side[0] : of_side[-1] + 1, :, cells] += solve(mass, drop)
    return solve(left, right)
