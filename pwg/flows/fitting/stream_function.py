"""Fits a continuous stream function ψ to a velocity, by least squares.

Its curl is divergence-free, with a continuous b·n. ψ is one unknown constant along each wall, so
holes need no cuts. The flow that enters keeps its rate.
"""

from typing import Any, NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import Rule
from pwg.errors import SolveError
from pwg.flows.fitting.bernstein import CellField, continuous_numbering, curl, row_along, slopes
from pwg.flows.fitting.interpolant import cell_batches
from pwg.flows.fitting.walls import FlowDomain, Walls
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.maps import SIDE_ENDS, cross
from pwg.mesh.geometry.sides import Sides

_INLET_WEIGHT = 1e5
"""The weight of an inlet's flow rates, against that of the other data."""
_PERIODIC_WEIGHT = 1e7
"""The weight of the difference between the flow rates through a periodic side and its copy."""
_MAX_UNKNOWNS_TO_FACTOR, _MAX_ROW_LENGTH_FOR_AMG = 20_000, 15
"""BoomerAMG solves a larger system of short rows. It is slow on those of a high degree, which get a
Cholesky factorisation. Empirical."""


class _Terms(NamedTuple):
    """Small quadratic forms ½ x·A x - b·x, whose sum is minimised for each of several loads b."""

    unknowns: Integers
    """The indices of x, [form, unknown]."""
    matrices: Floats
    """The matrices A, [form, unknown, unknown]."""
    loads: Floats
    """The vectors b, [load, form, unknown]."""


def fit_to_faces(
    domain: FlowDomain, rates: Floats, tilts: Floats, walls: Walls, is_kept: Flags
) -> CellField:
    """Fit ψ to a finite volume solution's flow rates out of each side, [cell, 4].

    `tilts` is the rate through the first half of each side less that through the second, going
    anticlockwise. From a wall without slip, ψ grows as the square of the distance. `is_kept` flags
    the boundary sides whose rates are to be kept.
    """
    mesh, sides, outer = domain.mesh, Sides.every(domain.mesh), domain.sides
    closed = outer[walls.is_wall]
    label = _joined(len(mesh.vertices), closed.vertex(0), closed.vertex(1))
    centres = mesh.maps.centres
    weights = np.hypot(*(sides.midpoints() - centres[:, sides.cell])) / sides.length
    weights /= mesh.axisymmetric_weights(centres)[sides.cell]
    weights[(4 * outer.cell + outer.side)[is_kept]] *= _INLET_WEIGHT
    terms = _differences(sides, label, weights, rates.reshape(1, -1))
    along_sides = label[np.array([outer.vertex(0), outer.vertex(1)])]
    at_vertices = _minimisers([terms, _periodic_terms(domain, along_sides, 1)], label.max() + 1)[
        0, label
    ]

    # An edge's middle coefficient is a mean of its ends, which leans towards the slower end.
    ends = mesh.cells[:, SIDE_ENDS]
    is_at_rest = outer[walls.has_no_slip].touched_vertices()[ends]
    slopes_at_ends = mesh.axisymmetric_weights(mesh.vertices.T)[ends] + np.finfo(float).tiny
    leaves_wall = is_at_rest.sum(axis=2, keepdims=True) == 1
    first, second = np.moveaxis(np.where(leaves_wall, ~is_at_rest, slopes_at_ends), 2, 0)
    start, end = np.moveaxis(at_vertices[ends], 2, 0)
    middles = np.where(second == 0, end, start + (end - start) * first / (first + second))
    has_tilt = np.asarray(~outer[walls.is_wall].touched_vertices()[ends].any(axis=2))
    has_tilt[domain.is_outer] &= domain.copies < 0
    middles += tilts * has_tilt
    psi, corners = np.empty((1, 3, 3, len(mesh.cells))), at_vertices[mesh.cells]
    psi[0, [0, 2, 2, 0], [0, 0, 2, 2]] = corners.T
    psi[0, [1, 2, 1, 0], [0, 1, 2, 1]] = middles.T
    psi[0, 1, 1] = middles.sum(axis=1) / 2 - corners.sum(axis=1) / 4
    flat = outer[walls.has_no_slip | domain.on_axis]
    psi[0, 1, 1, flat.cell] = at_vertices[flat.vertex(0)]
    return CellField(mesh, psi, is_stream_function=True)


def fit_to_samples(
    domain: FlowDomain,
    degree: int,
    rule: Rule,
    velocities: Floats,
    rates: Floats,
    walls: Walls,
    is_kept: Flags,
) -> Floats:
    """Return the coefficients, [velocity, ξ, η, cell], of ψ for each of several velocities.

    `velocities` is [velocity, 2, point, cell] at the rule's points, and `rates` is [velocity,
    boundary side]. `is_kept` flags the boundary sides whose rates are to be kept.
    """
    mesh, order = domain.mesh, degree + 1
    numbers = continuous_numbering(mesh, degree)
    label = _tied_to_walls(domain, walls, numbers)
    unknowns = label[numbers].reshape(order**2, -1).T
    basis = slopes(np.eye(order**2).reshape(-1, order, order, 1), rule.points[..., None])
    terms = []
    for cells in cell_batches(len(mesh.cells), order * len(rule.weights)):
        maps = mesh.maps[cells]
        weights = rule.weights[:, None] * cross(*maps.tangents(rule.points))
        roots = np.sqrt(weights / maps.axisymmetric_weights(rule.points))
        curls = curl(basis, maps, rule.points[..., None]) * roots
        curls = np.moveaxis(curls, 3, 0).reshape(len(cells), order**2, -1)
        wanted = (velocities[..., cells] * (weights / roots)).reshape(
            -1, curls.shape[2], len(cells)
        )
        loads = (curls @ wanted.T).transpose(2, 0, 1)
        terms.append(_Terms(unknowns[cells], curls @ curls.swapaxes(1, 2), loads))
    inlets = domain.sides[is_kept]
    penalties: Floats = _INLET_WEIGHT / mesh.axisymmetric_weights(inlets.midpoints())
    terms.append(_differences(inlets, label, penalties, rates[:, is_kept]))
    along_sides = label[numbers[row_along(domain.sides, degree)]]
    along_sides = np.where(domain.sides.side < 2, along_sides, along_sides[::-1])
    terms.append(_periodic_terms(domain, along_sides, len(velocities)))
    return _minimisers(terms, label.max() + 1)[:, label[numbers]]


def _tied_to_walls(domain: FlowDomain, walls: Walls, numbers: Integers) -> Integers:
    """Return the unknown of each numbered coefficient. Those along a wall have one in common.

    Where the wall has no slip, the row of coefficients behind it has that unknown too.
    """
    sides, degree = domain.sides, len(numbers) - 1
    is_flat = walls.has_no_slip | domain.on_axis
    tied = np.hstack(
        [
            numbers[row_along(sides[walls.is_wall], degree)],
            numbers[row_along(sides[is_flat], degree, depth=1)],
        ]
    )
    corners = np.append(sides[walls.is_wall].vertex(0), sides[is_flat].vertex(0))
    return _joined(numbers.max() + 1, np.tile(corners, degree + 1), tied.ravel())


def _joined(count: int, first: Integers, second: Integers) -> Integers:
    """Return consecutive labels for `count` items, with first[i] and second[i] labelled alike."""
    return np.unique(components(count, first, second), return_inverse=True)[1]


def _differences(sides: Sides, label: Integers, weights: Floats, rates: Floats) -> _Terms:
    """Return the terms weight × (ψ at a side's end - ψ at its start - rate)²."""
    ends = label[np.stack([sides.vertex(0), sides.vertex(1)], axis=1)]
    signs = np.array([-1.0, 1.0]) * (ends[:, :1] != ends[:, 1:])
    matrices = np.einsum("e,ei,ej->eij", weights, signs, signs)
    return _Terms(ends, matrices, (weights * rates)[..., None] * signs)


def _periodic_terms(domain: FlowDomain, along_sides: Integers, loads: int) -> _Terms:
    """Return terms that make ψ rise alike along each periodic side and along its copy.

    `along_sides` are the unknowns of the boundary sides, going anticlockwise, [position, side].
    """
    own = np.flatnonzero(domain.copies > np.arange(len(domain.copies)))
    here, there = along_sides[:, own], along_sides[::-1, domain.copies[own]]
    unknowns = np.stack([here[1:], here[:-1], there[1:], there[:-1]], axis=2).reshape(-1, 4)
    weights = _PERIODIC_WEIGHT / domain.mesh.axisymmetric_weights(domain.sides[own].midpoints())
    signs = np.array([1.0, -1.0, -1.0, 1.0])
    matrices = np.tile(weights, len(here) - 1)[:, None, None] * np.outer(signs, signs)
    return _Terms(unknowns, matrices, np.zeros((loads, *unknowns.shape)))


def _minimisers(terms: list[_Terms], count: int) -> Floats:
    """Return the `count` unknowns that minimise the sum of the terms, as [load, unknown].

    The list is emptied, to save memory.
    """
    from scipy.sparse import csgraph, csr_array, diags_array

    loads, matrices = np.zeros((len(terms[0].loads), count)), []
    while terms:
        unknowns, blocks, own = terms.pop()
        np.add.at(loads.T, unknowns, own.transpose(1, 2, 0))
        # Each form's rows are kept apart here, and summed by the product below.
        by_row = np.tile(unknowns.astype(np.int32), unknowns.shape[1])
        matrices.append((unknowns.ravel(), blocks.ravel(), by_row.ravel(), unknowns.shape[1]))
    rows, entries, columns = (np.concatenate([each[i] for each in matrices]) for i in range(3))
    lengths = np.concatenate([np.full(len(each[0]), each[3]) for each in matrices])
    del matrices
    starts = np.append(0, lengths.cumsum()).astype(np.int32)
    places = rows.astype(np.int32), np.arange(len(rows), dtype=np.int32)
    gather = csr_array((np.ones(len(rows)), places), (count, len(rows)))
    matrix = gather @ csr_array((entries, columns, starts), (len(rows), count))
    del entries, columns
    # ψ is fixed but for a constant in each separate part of the domain.
    part = csgraph.connected_components(matrix, directed=False)[1]
    first, anchors = np.unique(part, return_index=True)[1], np.zeros(count)
    anchors[first] = np.where((diagonal := matrix.diagonal()[first]) > 0, diagonal, 1)
    matrix = (matrix + diags_array(anchors)).tocsr()
    matrix.sort_indices()
    return _solve(matrix, loads)


def _solve(matrix: Any, loads: Floats) -> Floats:
    """Solve a symmetric positive definite system in SciPy's CSR format, on this rank alone."""
    from petsc4py import PETSc

    indices = (each.astype(PETSc.IntType, copy=False) for each in (matrix.indptr, matrix.indices))
    system: Any = PETSc.Mat().createAIJWithArrays(
        matrix.shape, (*indices, matrix.data), comm=PETSc.COMM_SELF
    )
    krylov, (psi, load) = PETSc.KSP().create(PETSc.COMM_SELF), system.createVecs()
    try:
        krylov.setOptionsPrefix("flow_")
        krylov.setOperators(system)
        krylov.setType("cg")
        count = matrix.shape[0]
        if count <= _MAX_UNKNOWNS_TO_FACTOR or matrix.nnz > _MAX_ROW_LENGTH_FOR_AMG * count:
            krylov.getPC().setType("cholesky")
            krylov.getPC().setFactorOrdering("nd")
        else:
            krylov.getPC().setType("hypre")
        krylov.setTolerances(rtol=1e-10, atol=0, max_it=2000)
        krylov.setFromOptions()
        solutions = np.empty_like(loads)
        for index, each in enumerate(loads):
            load.array[:] = each
            krylov.solve(load, psi)
            if krylov.getConvergedReason() < 0:
                raise SolveError(
                    "the velocity could not be made divergence-free, since the linear solver "
                    "failed. Look for flat cells in the mesh, or set `incompressible = false`"
                )
            solutions[index] = psi.array
            # The further loads are samples of noise, for which a few digits will do.
            krylov.setTolerances(rtol=1e-5)
        return solutions
    finally:
        for each in (krylov, system, psi, load):
            each.destroy()
