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

    def values(
        self, discretisation: Discretisation, indices: Integers, reference: Floats
    ) -> Floats:
        """[point, cell], at the same reference points of each of the new cells."""
        degree, mesh = discretisation.degree, discretisation.problem.mesh
        values = np.empty((reference.shape[1], len(indices)))
        for quarter in np.unique(self.quarters[indices]):
            chosen = self.quarters[indices] == quarter
            old, addresses = reference, discretisation.cells.addresses[indices[chosen]]
            if quarter >= 0:
                old = (reference - 1) / 2 + np.array([[quarter & 1], [quarter >> 1]])
                addresses[:, 1] -= 1
                addresses[:, 2:] //= 2
            if mesh.maps.is_affine:
                coordinates = old[..., None]
            else:
                coordinates = Cells(addresses).maps(mesh).basis_coordinates(old)
            basis = cell_values(degree, coordinates)
            values[:, chosen] = combine(basis, self.coefficients[indices[chosen]].T)
        return values


def fill_guess(
    vector: PETSc.Vec, inherited: Inherited, discretisation: Discretisation, traces: Traces
) -> None:
    """Set a zero vector to the mean of the old u0 on either side of each edge. Collective."""
    skeleton = discretisation.skeleton
    counts = skeleton.sum_sides(~skeleton.is_half)[skeleton.edge_of_side, 0]
    shares = ~skeleton.is_half / counts
    rule = gauss(traces.block_size)
    reference = side_points(rule.points).reshape(2, -1)
    projection = line_projection(discretisation.degree, rule)
    vector.setOption(PETSc.Vec.Option.IGNORE_NEGATIVE_INDICES, True)
    for batch in discretisation.batches:
        indices = batch.indices
        on_sides = inherited.values(discretisation, indices, reference).reshape(4, -1, len(indices))
        values = (projection @ on_sides).transpose(2, 0, 1) * shares[indices, :, None]
        values = np.ascontiguousarray(values)
        gather(values, skeleton.placement[indices])
        vector.setValuesBlocked(traces.block_of_side[indices], values, PETSc.InsertMode.ADD_VALUES)
    vector.assemble()
