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
    if has_interfaces(operators):
        full = multiply(full, own_side_values(operators, full))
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
    neighbours; keeping it makes the scheme conservative even where their quadratures differ. The
    advective form drops it, and so keeps a constant even where b·n jumps.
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
    convection, on_sides = (
        operators.convection_from_cell(interior.basis),
        all_sides(perimeter.basis),
    )
    downwind = operators.upwind - operators.normal_flow
    if operators.equation.is_advective:
        cell += contract(on_sides, on_sides, all_sides(downwind)) - convection.swapaxes(0, 1)
    else:
        cell += contract(on_sides, on_sides, all_sides(operators.upwind)) + convection
    if np.any(operators.reaction):
        cell += contract(interior.basis, interior.basis, interior.weights * operators.reaction)
    on_trace = (
        np.where(operators.is_dropped[:, None], operators.upwind, downwind)
        if operators.is_dropped.any()
        else downwind
    )
    for side in range(4):
        own, basis = (
            slice(count + side * order, count + (side + 1) * order),
            perimeter.basis[:, side],
        )
        matrix[:count, own] -= contract(basis, trace, downwind[side])
        matrix[own, :count] -= contract(basis, trace, operators.upwind[side]).swapaxes(0, 1)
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
    trace, count = perimeter.trace_basis, len(operators.interior.basis)
    identity = np.broadcast_to(np.eye(len(matrices))[..., None], matrices.shape)
    left, right = identity.copy(), identity.copy()
    for side, own in enumerate(np.split(np.arange(count, len(matrices)), 4)):
        right[own, own] = borders.scales[side]
        for index, resistance in enumerate(borders.resistances):
            if len(cells := np.flatnonzero(borders.interface[side] == index)):
                weights, rows = perimeter.weights[side][:, cells], matrices[own][..., cells]
                half = (
                    borders.scales[side, cells]
                    * resistance(*perimeter.points[:, side][..., cells])
                    / 2
                )
                mass = contract(trace, trace, weights)
                drop = multiply(contract(trace, trace, weights * half), solve(mass, rows))
                left[own[0] : own[-1] + 1, :, cells] += solve(mass, drop)
    return solve(left, right)
