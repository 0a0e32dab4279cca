"""Fits a continuous stream function ψ to a velocity.

Its curl is divergence-free, with a continuous b·n. ψ is one unknown constant along each wall, so
holes need no cuts. The flow that enters keeps its rate.
"""

from typing import Any

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import Rule
from pwg.errors import SolveError
from pwg.flows.fitting.bernstein import CellField, curl, slopes
from pwg.flows.fitting.wall_conditions import Rim
from pwg.mesh.geometry.base import BaseMesh, edge_keys
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.maps import SIDE_ENDS, cross
from pwg.mesh.geometry.sides import Sides

_HELD = 1e5
"""The weight of an inlet's flow rates, against that of the other data."""
_MOST_FOR_LU, _BATCH = 3000, 500_000


def fit_to_faces(
    rim: Rim, rates: Floats, is_wall: Flags, is_held: Flags, has_no_slip: Flags
) -> CellField:
    """To a finite volume solution's flow rates out of each side, [cell, 4], by least squares.

    ψ is linear along edges, as those rates are even. From a no-slip wall it grows as the square.
    """
    mesh, sides = rim.mesh, Sides.every(rim.mesh)
    label = _joined(len(mesh.vertices), rim.sides.vertex(0)[is_wall], rim.sides.vertex(1)[is_wall])
    weights = (
        np.hypot(*(sides.midpoints() - mesh.maps.coefficients[0, 0][:, sides.cell])) / sides.length
    )
    weights /= mesh.axisymmetric_weights(mesh.maps.coefficients[0, 0])[sides.cell]
    weights[(4 * rim.sides.cell + rim.sides.side)[is_held]] *= _HELD
    ends = label[np.stack([sides.vertex(0), sides.vertex(1)], axis=1)]
    corners = _minimiser([_differences(ends, weights, rates.ravel())], label.max() + 1)[label]

    is_still = rim.sides[has_no_slip].touched_vertices()
    ends = mesh.cells[:, SIDE_ENDS]
    axisymmetric_weights = mesh.axisymmetric_weights(mesh.vertices.T)[ends] + np.finfo(float).tiny
    # The middle coefficient is the mean of the ends, by their speeds.
    pulls = np.where(
        is_still[ends].sum(axis=2, keepdims=True) == 1, ~is_still[ends], axisymmetric_weights
    )
    values = corners[ends]
    middles = values[..., 0] + np.diff(values)[..., 0] * pulls[..., 0] / pulls.sum(axis=2)
    middles = np.where(pulls[..., 1] == 0, values[..., 1], middles)
    psi = np.empty((1, 3, 3, len(mesh.cells)))
    psi[0, [0, 2, 2, 0], [0, 0, 2, 2]] = corners[mesh.cells].T
    psi[0, [1, 2, 1, 0], [0, 1, 2, 1]] = middles.T
    psi[0, 1, 1] = middles.sum(axis=1) / 2 - corners[mesh.cells].sum(axis=1) / 4
    tied = rim.sides[has_no_slip | rim.on_axis]
    psi[0, 1, 1, tied.cell] = corners[tied.vertex(0)]
    return CellField(mesh, psi, is_stream_function=True)


def fit_to_samples(
    rim: Rim,
    degree: int,
    rule: Rule,
    velocity: Floats,
    rates: Floats,
    is_wall: Flags,
    has_no_slip: Flags,
) -> CellField:
    """In the mean square, to a velocity [2, point, cell] at a rule's points.

    `rates` are the data's flow rates out through the rim.
    """
    mesh, order = rim.mesh, degree + 1
    numbers = _numbers(mesh, degree)
    rows = _rows(numbers, rim.sides)
    is_tied = np.array([is_wall, _leaves_room(rim, has_no_slip | rim.on_axis, degree)])
    tied = [
        (np.repeat(rows[0][:1, flags], order, axis=0), row[:, flags])
        for row, flags in zip(rows, is_tied)
    ]
    label = _joined(
        numbers.max() + 1, *(np.concatenate([pair[i].ravel() for pair in tied]) for i in (0, 1))
    )
    numbers = label[numbers]
    units = slopes(np.eye(order**2).reshape(-1, order, order, 1), rule.points[..., None])
    parts: list[tuple[Integers, Floats, Floats]] = []
    step = max(_BATCH // (order**2 * len(rule.weights)), 1)
    for first in range(0, len(mesh.cells), step):
        batch = slice(first, first + step)
        maps = mesh.maps[batch]
        curls = curl(units, maps, rule.points[..., None])
        weights = rule.weights[:, None] * cross(*maps.tangents(rule.points))
        by_cell = np.moveaxis(
            curls * np.sqrt(weights / maps.axisymmetric_weights(rule.points)), 3, 0
        ).reshape(len(maps), order**2, -1)
        load = np.einsum("fdpc,dpc->cf", curls, weights * velocity[..., batch])
        parts.append(
            (numbers[..., batch].reshape(order**2, -1).T, by_cell @ by_cell.swapaxes(1, 2), load)
        )
    inlets = rim.sides[is_inlet := (rates < 0) & ~is_wall]
    held: Floats = _HELD / mesh.axisymmetric_weights(inlets.midpoints())
    parts.append(
        _differences(
            label[np.stack([inlets.vertex(0), inlets.vertex(1)], axis=1)], held, rates[is_inlet]
        )
    )
    return CellField(
        mesh, _minimiser(parts, label.max() + 1)[numbers][None], is_stream_function=True
    )


def _leaves_room(rim: Rim, wanted: Flags, degree: int) -> Flags:
    """Below degree 3, a cell that reaches from wall to wall cannot be at rest on both."""
    touches = rim.sides[wanted].touched_vertices()
    return wanted & ((degree > 2) | ~(touches[rim.sides.vertex(2)] & touches[rim.sides.vertex(3)]))


def _numbers(mesh: BaseMesh, degree: int) -> Integers:
    """[ξ, η, cell]: the vertices come first, then the edges, then the insides."""
    count, inner = len(mesh.cells), degree - 1
    ends = mesh.cells[:, SIDE_ENDS]
    keys, edge = np.unique(edge_keys(ends[..., 0], ends[..., 1]), return_inverse=True)
    along = np.where(ends[..., :1] < ends[..., 1:], np.arange(inner), np.arange(inner)[::-1])
    on_edges = (len(mesh.vertices) + inner * edge.reshape(count, 4, 1) + along).transpose(1, 2, 0)
    numbers = np.empty((degree + 1, degree + 1, count), np.int64)
    numbers[[0, -1, -1, 0], [0, 0, -1, -1]] = mesh.cells.T
    numbers[1:-1, 0], numbers[-1, 1:-1], numbers[1:-1, -1], numbers[0, 1:-1] = on_edges
    insides = np.arange(count * inner**2).reshape(count, inner, inner).T
    numbers[1:-1, 1:-1] = len(mesh.vertices) + inner * len(keys) + insides
    return numbers


def _rows(numbers: Integers, sides: Sides) -> Integers:
    """[2, along, side]: the coefficients on each side, and those of the row behind."""
    own = numbers[..., sides.cell]
    by_side = np.array(
        [own.swapaxes(0, 1)[:2], own[::-1][:2], own.swapaxes(0, 1)[::-1][:2], own[:2]]
    )
    return by_side[sides.side, ..., np.arange(len(sides))].transpose(1, 2, 0)


def _joined(count: int, first: Integers, second: Integers) -> Integers:
    return np.unique(components(count, first, second), return_inverse=True)[1]


def _differences(ends: Integers, weights: Floats, rates: Floats) -> tuple[Integers, Floats, Floats]:
    """Terms weight × (ψ at the end - ψ at the start - rate)²."""
    signs = np.array([-1.0, 1.0]) * (ends[:, :1] != ends[:, 1:])
    return (
        ends,
        np.einsum("e,ei,ej->eij", weights, signs, signs),
        (weights * rates)[:, None] * signs,
    )


def _minimiser(parts: list[tuple[Integers, Floats, Floats]], count: int) -> Floats:
    """Of a sum of small quadratic forms, each given by its unknowns, matrix and load."""
    from petsc4py import PETSc
    from scipy.sparse import coo_array, csgraph, diags_array

    rows = np.concatenate(
        [np.repeat(each.astype(np.int32), each.shape[1], axis=1).ravel() for each, _, _ in parts]
    )
    columns = np.concatenate(
        [np.tile(each.astype(np.int32), each.shape[1]).ravel() for each, _, _ in parts]
    )
    load = np.zeros(count)
    for unknowns, _, own in parts:
        np.add.at(load, unknowns, own)
    matrix = coo_array(
        (np.concatenate([each.ravel() for _, each, _ in parts]), (rows, columns)), (count, count)
    ).tocsr()
    # ψ is fixed but for a constant in each separate part.
    anchors, diagonal = np.zeros(count), matrix.diagonal()
    first = np.unique(csgraph.connected_components(matrix, directed=False)[1], return_index=True)[1]
    anchors[first] = np.where(diagonal[first] > 0, diagonal[first], 1)
    matrix = (matrix + diags_array(anchors)).tocsr()
    indices = (each.astype(PETSc.IntType) for each in (matrix.indptr, matrix.indices))
    system: Any = PETSc.Mat().createAIJ(
        (count, count), csr=(*indices, matrix.data), comm=PETSc.COMM_SELF
    )
    krylov, (psi, right) = PETSc.KSP().create(PETSc.COMM_SELF), system.createVecs()
    krylov.setOptionsPrefix("flow_")
    krylov.setOperators(system)
    krylov.setType("cg")
    krylov.getPC().setType("lu" if count < _MOST_FOR_LU else "hypre")
    krylov.setTolerances(rtol=1e-10, atol=0, max_it=2000)
    krylov.setFromOptions()
    right.array[:] = load
    krylov.solve(right, psi)
    reason, result = krylov.getConvergedReason(), psi.array.copy()
    for each in (krylov, system, psi, right):
        each.destroy()
    if reason < 0:
        raise SolveError(f"the fit of the stream function did not converge (PETSc: {reason})")
    return result
