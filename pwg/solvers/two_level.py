"""The two-level preconditioner: a smoother on all traces, and multigrid on the edges' means."""

import numpy as np
from petsc4py import PETSc

from pwg.fem.operator import Operator
from pwg.parallel.collectives import owning
from pwg.parallel.petsc_calls import call


def set_levels(cycle: PETSc.PC, operator: Operator) -> None:
    """Collective."""
    cycle.setType("mg")
    cycle.setMGLevels(2)
    with owning(operator.space.comm) as own:
        cycle.setMGInterpolation(1, own(_from_means(operator)))
    cycle.getMGCoarseSolve().setOperators(operator.mean_matrix)


def follow_streamlines(krylov: PETSc.KSP, operator: Operator) -> None:
    """Add the coarse space for closed streamlines to the preconditioner. Collective."""
    from pwg.solvers.streamlines import StreamlineCorrection  # SciPy is slow to import.

    with owning(comm := operator.space.comm) as own:
        both = own(PETSc.PC().createPython(StreamlineCorrection(krylov.getPC(), operator), comm))
        both.setOperators(operator.matrix)
        krylov.setPC(both)


def allow_transpose(cycle: PETSc.PC, operator: Operator) -> None:
    """Give the transposed cycle its own BoomerAMG hierarchy on the edges' means. Collective.

    hypre's own transposed cycle smooths by Jacobi alone, and took over three times the iterations.
    """
    if cycle.getType() == "python":
        cycle = getattr(cycle.getPythonContext(), "cycle", cycle)
    cycle.setUp()
    if cycle.getType() != "mg" or cycle.getMGLevels() != 2:
        return
    coarse, comm = cycle.getMGCoarseSolve(), operator.space.comm
    if coarse.getPC().getType() != "hypre":
        return
    with owning(comm) as own:
        backward = PETSc.PC().create(comm)
        backward.setOptionsPrefix(coarse.getOptionsPrefix())
        backward.setOperators(own(operator.mean_matrix.transpose(PETSc.Mat())))
        backward.setFromOptions()
        both = own(PETSc.PC().createPython(_BothWays(coarse.getPC(), backward), comm))
        both.setOperators(operator.mean_matrix)
        coarse.setPC(both)


class _BothWays:
    """The context of a PETSc preconditioner in Python. It owns the two that it stands for."""

    def __init__(self, forward: PETSc.PC, backward: PETSc.PC) -> None:
        self._forward, self._backward = forward, backward

    def apply(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._forward.apply(residual, correction)

    def applyTranspose(self, pc: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        self._backward.apply(residual, correction)

    def destroy(self, pc: PETSc.PC) -> None:
        self._forward.destroy()
        self._backward.destroy()


def set_subdomains(cycle: PETSc.PC, operator: Operator, overlap: int) -> None:
    """Additive Schwarz on this rank's edges and `overlap` rings of neighbours. Collective.

    Left to find the rings in a block matrix, PETSc would use arrays of the global size.
    """
    means, smoother = operator.mean_matrix, cycle.getMGSmoother(1).getPC()
    first, end = means.getOwnershipRange()
    call("MatMPIAIJSetUseScalableIncreaseOverlap", means, True)
    with owning(operator.space.comm) as own:
        edges = np.arange(first, end, dtype=PETSc.IntType)
        reached = own(PETSc.IS().createGeneral(edges, comm=PETSc.COMM_SELF))
        means.increaseOverlap(reached, overlap)
        size, edges = operator.matrix.getBlockSize(), np.sort(reached.getIndices())
        smoother.setType("asm")
        smoother.setASMOverlap(0)
        smoother.setASMLocalSubdomains(
            1, [own(PETSc.IS().createBlock(size, edges, comm=PETSc.COMM_SELF))]
        )


def _from_means(operator: Operator) -> PETSc.Mat:
    """Puts each edge's mean into the first coefficient of its trace."""
    rows, means = operator.matrix.getSizes()[0], operator.mean_matrix.getSizes()[0]
    block_size = rows[1] // means[1]
    starts = (np.arange(rows[0] + 1, dtype=PETSc.IntType) + block_size - 1) // block_size
    columns = np.arange(*operator.mean_matrix.getOwnershipRange(), dtype=PETSc.IntType)
    entries = starts, columns, np.ones(len(columns))
    return PETSc.Mat().createAIJ((rows, means), csr=entries, comm=operator.space.comm)
