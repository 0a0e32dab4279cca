"""The sequence of meshes that the loop works on."""

from mpi4py import MPI

from pwg.adaptivity.first_mesh import fit_first_mesh
from pwg.adaptivity.phases import Clock
from pwg.estimation.energy.saturation import PreviousLevel
from pwg.fem.form import Form
from pwg.fem.transfer import transfer
from pwg.mesh.forest.forest import Forest
from pwg.mesh.forest.marks import after_one_round
from pwg.monitor import Monitor
from pwg.parallel.collectives import reduce_all, repartition_rows
from pwg.preprocess.initial_degree import first_degree
from pwg.problem.problem import Problem
from pwg.results.step import Step, record_of

_MAX_BASE_CELLS_TO_KEEP = 100_000
"""The forest of a larger base mesh is freed during the first level, which is often the only one.

It takes about 1 kB for each base cell on every rank, and is built again if it is needed. Empirical.
"""


class Meshes:
    """The owner of the forest and its skeleton, which are built when they are first needed."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, clock: Clock, monitor: Monitor):
        self._problem, self._comm, self._clock, self._monitor = problem, comm, clock, monitor
        self._forest: Forest | None = None
        self._form: Form | None = None
        self._ahead: tuple[Form, PreviousLevel | None] | None = None
        """The next level, if `dofs_after` has already built it."""

    def refine(self, step: Step | None) -> tuple[Form, PreviousLevel | None]:
        """Return the form on the next mesh, and `step` transferred to that mesh. Collective.

        Without a `step`, return the form on the first mesh, and None.
        """
        with self._clock.phase("mesh"):
            following = self._ahead or self._build_next(step)
            self._ahead = None
        return following

    def dofs_after(self, step: Step) -> int:
        """Build the next level ahead of `refine`, and count its unknowns. Collective."""
        with self._clock.phase("mesh", quietly=True):
            self._ahead = self._build_next(step)
        return self._ahead[0].space.count()["dofs"]

    def destroy(self) -> None:
        """Free the PETSc objects of the skeleton and the forest. Collective."""
        for part in (self._form and self._form.space.skeleton, self._forest):
            if part:
                part.destroy()

    def _build_next(self, step: Step | None) -> tuple[Form, PreviousLevel | None]:
        problem = self._problem
        previous = None
        if self._form:
            self._form.space.skeleton.destroy()
            self._form = None
        if not self._forest:
            self._forest = Forest(self._comm, problem.mesh, problem.case.mesh.refine)
            if step:
                self._forest.refine_to(step.solution.function.cells)
            else:
                fit_first_mesh(self._forest, problem, self._monitor)
        forest = self._forest
        if step:
            previous = _refine_and_transfer(problem, forest, step)
            degree = step.next_degree
        else:
            degree = first_degree(problem.case, int(reduce_all(self._comm, len(forest.cells))))
        self._form = Form.on(problem, forest.cells, forest.skeleton(), degree)
        if not step and len(problem.mesh.cells) > _MAX_BASE_CELLS_TO_KEEP:
            self._forest = None
            forest.destroy()
        return self._form, previous


def _refine_and_transfer(problem: Problem, forest: Forest, step: Step) -> PreviousLevel:
    """Split the forest as `step` has marked it, and transfer its results. Collective."""
    comm, solution = forest.comm, step.solution
    marks, indicators = (
        repartition_rows(comm, each, len(forest.cells))
        for each in (step.marks, solution.indicators)
    )
    levels = forest.cells.level
    while reduce_all(comm, marks.any()):
        parents = forest.refine(marks.sum(axis=1) > 0)
        marks = after_one_round(marks, parents)
        indicators, levels = parents.inherit(indicators), parents.inherit(levels)
    u = transfer(solution.function.plus(-problem.offset.value), forest.cells)
    return PreviousLevel(
        u, forest.cells.level > levels, indicators, record_of(step), solution.fluxes
    )
