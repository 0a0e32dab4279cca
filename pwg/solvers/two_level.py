"""The two-level preconditioner: a smoother on all traces, and multigrid on the edges' means."""

import numpy as np
from petsc4py import PETSc

from pwg.fem.operator import Operator
from pwg.parallel.collectives import owning
from pwg.parallel.petsc_calls import call


def set_levels(cycle: PETSc.PC, operator: Operator) -> None:
    """Make `cycle` a two-level method whose coarse unknowns are the edges' means. Collective."""
    cycle.setType("mg")
    cycle.setMGLevels(2)
    with owning(operator.space.comm) as own:
        cycle.setMGInterpolation(1, own(_prolongation(operator)))
    cycle.getMGCoarseSolve().setOperators(operator.mean_matrix)


def add_streamline_correction(krylov: PETSc.KSP, operator: Operator) -> None:
    """Add the coarse space for closed streamlines to the preconditioner. Collective."""
    from pwg.solvers.streamlines import StreamlineCorrection  # SciPy is slow to import.

    with owning(comm := operator.space.comm) as own:
        combined = own(
            PETSc.PC().createPython(StreamlineCorrection(krylov.getPC(), operator), comm)
        )
        combined.setOperators(operator.matrix)
        krylov.setPC(combined)


def allow_transpose(cycle: PETSc.PC, operator: Operator) -> None:
    """Give the transposed cycle its own BoomerAMG hierarchy on the edges' means. Collective.

    hypre's own transposed cycle smooths by Jacobi alone, and needs far more iterations.
    """
    if cycle.getType() == "python":
        cycle = getattr(cycle.getPythonContext(), "cycle", cycle)
    if cycle.getType() != "mg" or cycle.getMGLevels() != 2:
        return
    coarse, comm = cycle.getMGCoarseSolve(), operator.space.comm
    # Setting up the cycle would apply the options too, but would build the forward hierarchy.
    if coarse.getPC().getType() not in ("hypre", "python"):
        coarse.setFromOptions()
    if coarse.getPC().getType() != "hypre":
        return
    with owning(comm) as own:
        transposed = PETSc.PC().create(comm)
        transposed.setOptionsPrefix(coarse.getOptionsPrefix())
        transposed.setOperators(own(operator.mean_matrix.transpose(PETSc.Mat())))
        transposed.setFromOptions()
        combined = own(PETSc.PC().createPython(_TransposablePair(coarse.getPC(), transposed), comm))
        combined.setOperators(operator.mean_matrix)
        combined.setOptionsPrefix("pwg_pair_")
        coarse.setPC(combined)


class _TransposablePair:
    """A PETSc Python preconditioner that owns two others, for a matrix and its transpose."""

    def __init__(self, forward: PETSc.PC, transposed: PETSc.PC) -> None:
        self._forward, self._transposed = forward, transposed

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._forward.apply(residual, correction)

    def applyTranspose(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._transposed.apply(residual, correction)

    def destroy(self, pc: PETSc.PC) -> None:
        self._forward.destroy()
        self._transposed.destroy()


def set_subdomains(cycle: PETSc.PC, operator: Operator, overlap: int) -> None:
    """Make the smoother additive Schwarz on this rank's edges and `overlap` rings of neighbours.

    The rings are found in the matrix of the means, since for a block matrix PETSc would use arrays
    of the global size. Collective.
    """
    means, smoother = operator.mean_matrix, cycle.getMGSmoother(1).getPC()
    first, end = means.getOwnershipRange()
    call("MatMPIAIJSetUseScalableIncreaseOverlap", means, True)
    with owning(operator.space.comm) as own:
        edges = np.arange(first, end, dtype=PETSc.IntType)
        subdomain = own(PETSc.IS().createGeneral(edges, comm=PETSc.COMM_SELF))
        means.increaseOverlap(subdomain, overlap)
        size, edges = operator.matrix.getBlockSize(), np.sort(subdomain.getIndices())
        smoother.setType("asm")
        smoother.setASMOverlap(0)
        smoother.setASMLocalSubdomains(
            1, [own(PETSc.IS().createBlock(size, edges, comm=PETSc.COMM_SELF))]
        )


def _prolongation(operator: Operator) -> PETSc.Mat:
    """Return a new matrix that puts each edge's mean into the first coefficient of its trace."""
    rows, means = operator.matrix.getSizes()[0], operator.mean_matrix.getSizes()[0]
    block_size = rows[1] // means[1]
    # In these compressed rows, only the first row of each block has an entry.
    starts = (np.arange(rows[0] + 1, dtype=PETSc.IntType) + block_size - 1) // block_size
    columns = np.arange(*operator.mean_matrix.getOwnershipRange(), dtype=PETSc.IntType)
    entries = starts, columns, np.ones(len(columns))
    return PETSc.Mat().createAIJ((rows, means), csr=entries, comm=operator.space.comm)
