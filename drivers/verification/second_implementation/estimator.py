"""The squares of the estimator's three parts, each [cell]."""

import numpy as np

from verification.second_implementation.arrays import Floats
from verification.second_implementation.mesh import NORMALS, WHOLE
from verification.second_implementation.scheme import Scheme
from verification.second_implementation.solution import Solution


def cell_part(scheme: Scheme, solution: Solution) -> Floats:
    element, width = scheme.element, scheme.mesh.width
    transport = np.einsum("cmu,cu->cm", scheme.transport, solution.unknowns)
    residual = (scheme.load - transport) / width[:, None] ** 2 @ element.basis.T  # [cell, point]
    for component, derivative in zip(solution.weak_gradient, element.derivatives):
        slope = component @ derivative[:, : element.low_modes].T / width[:, None]
        residual += scheme.problem.diffusion * slope
    return (scheme.weights.cell * width) ** 2 * (residual**2 @ element.weights)


def stabilizer_part(scheme: Scheme, solution: Solution) -> Floats:
    element = scheme.element
    gaps = solution.unknowns @ element.gaps.transpose(0, 2, 1)  # [side, cell, side point]
    tau = np.abs(scheme.outflow) + scheme.weights.penalty[:, None]
    return scheme.mesh.width * (tau * gaps**2).sum(axis=0).dot(element.side_weights)


def edge_part(scheme: Scheme, solution: Solution) -> Floats:
    mesh = scheme.mesh
    squares = (_flux_jumps(scheme, solution) ** 2).sum(axis=2) * ~mesh.is_boundary[mesh.edge]
    shares = 0.5 * (scheme.weights.edge * mesh.width)[:, None] * squares  # [cell, side]

    # The coarse side of a hanging edge gets the sum of what the two fine sides measure.
    is_fine = mesh.part != WHOLE
    is_coarse = np.isin(mesh.edge, mesh.edge[is_fine]) & ~is_fine
    from_fine = np.bincount(mesh.edge[is_fine], shares[is_fine], len(mesh.is_boundary))  # [edge]
    return np.where(is_coarse, from_fine[mesh.edge], shares).sum(axis=1)


def _flux_jumps(scheme: Scheme, solution: Solution) -> Floats:
    """Of ε n·∇w u, [cell, side, trace mode]. Meaningless on the coarse side of a hanging edge."""
    mesh, element = scheme.mesh, scheme.element
    normal_slopes = np.tensordot(NORMALS, solution.weak_gradient, axes=1)  # [side, cell, low mode]
    to_traces = element.side_basis[:, :, : element.low_modes].transpose(0, 2, 1)
    to_traces = to_traces @ element.onto_traces  # [side, low mode, trace mode]
    fluxes = scheme.problem.diffusion * (normal_slopes @ to_traces).swapaxes(0, 1)

    is_whole = mesh.part == WHOLE
    on_edges = np.zeros((len(mesh.is_boundary), element.trace_modes))
    np.add.at(on_edges, mesh.edge[is_whole], fluxes[is_whole])
    jumps = np.einsum("csij,csj->csi", element.restrictions[mesh.part], on_edges[mesh.edge])
    jumps[~is_whole] += fluxes[~is_whole]
    return jumps
