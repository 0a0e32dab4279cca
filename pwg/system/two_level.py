"""The two-level preconditioner: a smoother on all traces, and multigrid on the edges' means."""

import numpy as np
from petsc4py import PETSc

from pwg.mesh.petsc_calls import call
from pwg.parallel import owning
from pwg.system.assembly import System


def set_levels(cycle: PETSc.PC, system: System) -> None:
    """Collective."""
    cycle.setType("mg")
    cycle.setMGLevels(2)
    with owning(system.comm) as own:
        cycle.setMGInterpolation(1, own(_from_means(system)))
    cycle.getMGCoarseSolve().setOperators(system.mean_matrix)


def set_subdomains(cycle: PETSc.PC, system: System, overlap: int) -> None:
    """Give the smoother this rank's edges and `overlap` rings of neighbours. Collective.

    Left to find the rings in a block matrix, PETSc would use arrays of the global size.
    """
    means, smoother = system.mean_matrix, cycle.getMGSmoother(1).getPC()
    first, end = means.getOwnershipRange()
    call("MatMPIAIJSetUseScalableIncreaseOverlap", means, True)
    with owning(system.comm) as own:
        edges = np.arange(first, end, dtype=PETSc.IntType)
        reached = own(PETSc.IS().createGeneral(edges, comm=PETSc.COMM_SELF))
        means.increaseOverlap(reached, overlap)
        size, edges = system.matrix.getBlockSize(), np.sort(reached.getIndices())
        smoother.setType("asm")
        smoother.setASMOverlap(0)
        smoother.setASMLocalSubdomains(
            1, [own(PETSc.IS().createBlock(size, edges, comm=PETSc.COMM_SELF))]
        )


def _from_means(system: System) -> PETSc.Mat:
    """Puts each edge's mean into the first coefficient of its trace."""
    rows, means = system.matrix.getSizes()[0], system.mean_matrix.getSizes()[0]
    block_size = rows[1] // means[1]
    starts = (np.arange(rows[0] + 1, dtype=PETSc.IntType) + block_size - 1) // block_size
    columns = np.arange(*system.mean_matrix.getOwnershipRange(), dtype=PETSc.IntType)
    entries = starts, columns, np.ones(len(columns))
    return PETSc.Mat().createAIJ((rows, means), csr=entries, comm=system.comm)
