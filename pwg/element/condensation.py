"""The cell matrices of the hybridized scheme, and their static condensation.

A cell's traces are listed side by side, each in the side's own parameter.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import contract, multiply, solve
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
    lift: Floats
    """A⁻¹ B."""
    coupling: Floats
    """C."""


def condense(operators: Operators) -> Condensed:
    full = cell_matrices(operators)
    count = len(operators.interior.basis)
    identity = np.broadcast_to(np.eye(count)[..., None], (count, count, full.shape[2]))
    solved = solve(full[:count, :count], np.concatenate([identity, full[:count, count:]], axis=1))
    # Copies, or they would keep the whole arrays alive.
    lift, coupling = solved[:, count:].copy(), full[count:, :count].copy()
    schur = full[count:, count:] - multiply(coupling, lift)
    return Condensed(schur, full[:count, :count].copy(), solved[:, :count].copy(), lift, coupling)


def cell_matrices(operators: Operators) -> Floats:
    """The bilinear form, [test function, function, cell], with the cell functions first.

    A trace's row is minus the numerical flux through its side. Its term b·n ub cancels between
    neighbours; keeping it makes the scheme conservative even where their quadratures differ.
    """
    interior, perimeter = operators.interior, operators.perimeter
    trace = perimeter.trace_basis
    count, order = len(interior.basis), len(trace)

    from_sides = [operators.gradient_from_side(side, trace) for side in range(4)]
    moments = np.concatenate([operators.gradient_from_cell(interior.basis), *from_sides], axis=2)
    flux = operators.diffusive_flux(interior.project(moments))
    by_function = (-1, *moments.shape[2:])
    matrix = multiply(moments.reshape(by_function).swapaxes(0, 1), flux.reshape(by_function))

    cell = matrix[:count, :count]
    cell += operators.convection_from_cell(interior.basis)
    on_sides = all_sides(perimeter.basis)
    cell += contract(on_sides, on_sides, all_sides(operators.upwind))
    if np.any(operators.reaction):
        cell += contract(interior.basis, interior.basis, interior.weights * operators.reaction)
    downwind = operators.upwind - operators.normal_flow
    for side in range(4):
        own, basis = (
            slice(count + side * order, count + (side + 1) * order),
            perimeter.basis[:, side],
        )
        matrix[:count, own] -= contract(basis, trace, downwind[side])
        matrix[own, :count] -= contract(basis, trace, operators.upwind[side]).swapaxes(0, 1)
        matrix[own, own] += contract(trace, trace, downwind[side])
    return matrix
