"""Fixes the mean of u in a problem whose conditions leave a constant free.

The matrix is then singular, and the sum of its rows is 0. One trace is tied to 0 by a Robin term,
through which nothing flows if the load sums to 0. The null vector then gives u its mean.
"""

from petsc4py import PETSc

from pwg.fem.function import Function
from pwg.fem.load import Load
from pwg.fem.operator import Operator
from pwg.parallel.collectives import failing_together, owning, reduce_all
from pwg.solvers.linear_solver import LinearSolver


class MeanConstraint:
    """The constraint on one operator, whose matrices it changes. All methods are collective."""

    def __init__(self, operator: Operator, solver: LinearSolver, mean: float) -> None:
        self._operator, self._solver, self._mean = operator, solver, mean
        space, zero = operator.space, Load.zero(operator.space)
        zero.cells[:, 0] = zero.sides[..., 0] = 1
        self._one = Function(
            space.comm, space.mesh, space.cells, space.degree, zero.cells, zero.sides
        )
        with failing_together(space.comm):
            integral = Load.of(self._one, space)
        self._average = integral * (1 / self._apply(integral, self._one))
        """The functional that gives the mean of a function."""
        self._null_vector: Function | None = None
        for matrix in (operator.matrix, operator.mean_matrix):
            first, end = matrix.getOwnershipRange()
            if first == 0 < end:
                matrix.setValue(0, 0, matrix.getValue(0, 0), PETSc.InsertMode.ADD_VALUES)
            matrix.assemble()

    def balanced(self, load: Load) -> Load:
        """Return a load less the uniform source that makes it sum to 0.

        The data balance, so that source is only the error of their quadrature.
        """
        rows = self._operator.apply(self._one, is_transposed=True)[1]
        lifted = reduce_all(self._one.comm, (load.lifting * rows).sum())
        return load + self._average * (float(lifted) - self._apply(load, self._one))

    def with_mean(self, u: Function) -> Function:
        """Return the solution that has the right mean, given any solution."""
        null = self._null()
        return u + null * (self._mean - self._apply(self._average, u))

    def adjoint_load(self, load: Load) -> Load:
        """Return a functional less the multiple of the mean that makes it 0 on the null vector."""
        null = self._null()
        lifted = reduce_all(null.comm, (load.lifting * self._operator.apply(null)[1]).sum())
        return load + self._average * (float(lifted) - self._apply(load, null))

    def centred(self, z: Function) -> Function:
        """Return an adjoint with the mean 0, on which a uniform source has no effect."""
        return z + self._one * -self._apply(self._average, z)

    def _null(self) -> Function:
        """Return the solution for a load of 0 that has the mean 1."""
        problem = self._operator.form.problem
        if not problem.scales.speed and all(each.partition == 1 for each in problem.interfaces):
            return self._one
        if self._null_vector is None:
            with owning(self._one.comm) as own:
                load = own(self._operator.condense(Load.zero(self._operator.space)))
                first, end = load.vector.getOwnershipRange()
                if first == 0 < end:
                    load.vector.array[0] = self._operator.matrix.getValue(0, 0) / 2
                else:
                    load.vector.array[:0] = 0  # All ranks must mark the vector as changed.
                found = self._solver.solve(load, self._one)[0]
            self._null_vector = found * (1 / self._apply(self._average, found))
        return self._null_vector

    @staticmethod
    def _apply(load: Load, v: Function) -> float:
        return float(reduce_all(v.comm, v.dot(load.cells, load.sides).sum()))
