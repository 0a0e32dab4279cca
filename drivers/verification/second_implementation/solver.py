"""Eliminate each cell's u0, solve for the traces, and recover u0."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from verification.second_implementation.arrays import Floats
from verification.second_implementation.scheme import Scheme
from verification.second_implementation.solution import Solution


def solve(scheme: Scheme) -> Solution:
    matrices, modes = scheme.matrices(), scheme.element.modes
    inner, outer = slice(modes), slice(modes, None)
    # u0 = particular − response @ ub, with [cell, mode, 1] and [cell, mode, trace unknown].
    particular = np.linalg.solve(matrices[:, inner, inner], scheme.load[:, :, None])
    response = np.linalg.solve(matrices[:, inner, inner], matrices[:, inner, outer])
    condensed = matrices[:, outer, outer] - matrices[:, outer, inner] @ response
    load = -matrices[:, outer, inner] @ particular
    del matrices  # The factors need the room.

    traces = _solve_for_traces(scheme, condensed, load)
    unknowns = np.concatenate([particular - response @ traces, traces], axis=1)
    return Solution(scheme.mesh, scheme.element, unknowns[:, :, 0])


def _solve_for_traces(scheme: Scheme, condensed: Floats, load: Floats) -> Floats:
    """[cell, trace unknown, 1], like the load."""
    mesh, element = scheme.mesh, scheme.element
    restrictions, edges = element.restrictions[mesh.part.ravel()], mesh.edge.ravel()
    edges_to_sides = sparse.bsr_array((restrictions, edges, np.arange(len(edges) + 1))).tocsr()
    cells = np.arange(len(condensed) + 1)
    matrix = edges_to_sides.T @ sparse.bsr_array((condensed, cells[:-1], cells)).tocsr()
    matrix = (matrix @ edges_to_sides).tocsr()

    traces = _boundary_traces(scheme).ravel()
    is_free = np.repeat(~mesh.is_boundary, element.trace_modes)
    right_side = edges_to_sides.T @ load.ravel() - matrix @ traces
    # The form is coercive, so it needs no pivoting, which would spoil the ordering.
    factors = splu(matrix[is_free][:, is_free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    traces[is_free] = factors.solve(right_side[is_free])
    return (edges_to_sides @ traces).reshape(load.shape)


def _boundary_traces(scheme: Scheme) -> Floats:
    """[edge, trace mode]: the projected data on the boundary, and zero elsewhere."""
    mesh, element = scheme.mesh, scheme.element
    traces = np.zeros((len(mesh.is_boundary), element.trace_modes))
    for edges, points in zip(mesh.edge.T, element.side_points):
        is_boundary = mesh.is_boundary[edges]
        values = mesh.sample(scheme.problem.boundary_value, points)[is_boundary]
        traces[edges[is_boundary]] = values @ element.onto_traces
    return traces
