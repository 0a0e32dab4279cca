"""A first guess for the traces, from the solution on the mesh before."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from pwg.arrays import Floats, Integers
from pwg.element.batched import combine
from pwg.element.legendre import cell_values
from pwg.element.rules import gauss, line_projection
from pwg.mesh.cells import Cells
from pwg.mesh.maps import side_points
from pwg.system.discretisation import Discretisation
from pwg.system.traces import Traces, gather


@dataclass(frozen=True, eq=False)
class Inherited:
    """For each cell, the polynomial of the old cell that it lies in, and which quarter it is."""

    coefficients: Floats
    quarters: Integers


def fill_guess(
    vector: PETSc.Vec, inherited: Inherited, discretisation: Discretisation, traces: Traces
) -> None:
    """Set a zero vector to the mean of the old u0 on either side of each edge. Collective."""
    skeleton = discretisation.skeleton
    counts = skeleton.sum_sides(~skeleton.is_half)[skeleton.edge_of_side, 0]
    shares = ~skeleton.is_half / counts
    vector.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
    for batch in discretisation.batches:
        indices = batch.indices
        values = np.empty((len(indices), 4, traces.block_size))
        for quarter in range(-1, 4):
            chosen = inherited.quarters[indices] == quarter
            if chosen.any():
                values[chosen] = _old_traces(discretisation, inherited, indices[chosen], quarter)
        values *= shares[indices, :, None]
        gather(values, skeleton.placement[indices])
        vector.setValuesBlocked(traces.block_of_side[indices], values, PETSc.InsertMode.ADD_VALUES)
    vector.assemble()


def _old_traces(
    discretisation: Discretisation, inherited: Inherited, indices: Integers, quarter: int
) -> Floats:
    degree, mesh = discretisation.degree, discretisation.problem.mesh
    rule = gauss(degree + 1)
    reference = side_points(rule.points).reshape(2, -1)
    addresses = discretisation.cells.addresses[indices]
    if quarter >= 0:
        reference = (reference - 1) / 2 + np.array([[quarter & 1], [quarter >> 1]])
        addresses[:, 1] -= 1
        addresses[:, 2:] //= 2
    if mesh.maps.is_affine:
        coordinates = reference[..., None]
    else:
        coordinates = Cells(addresses).maps(mesh).basis_coordinates(reference)
    values = combine(cell_values(degree, coordinates), inherited.coefficients[indices].T)
    return (line_projection(degree, rule) @ values.reshape(4, degree + 1, -1)).transpose(2, 0, 1)
