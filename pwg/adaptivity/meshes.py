"""The sequence of meshes that the loop works on."""

from mpi4py import MPI

from pwg.adaptivity.first_mesh import fit_first_mesh
from pwg.adaptivity.phases import Clock
from pwg.estimation.energy.saturation import Previous
from pwg.fem.form import Form
from pwg.fem.transfer import transfer
from pwg.mesh.forest.forest import Forest
from pwg.mesh.forest.marks import after_one_round
from pwg.monitor import Monitor
from pwg.parallel.collectives import fetch_rows, reduce_all
from pwg.preprocess.initial_degree import first_degree
from pwg.problem.problem import Problem
from pwg.results.step import Step, record_of


class Meshes:
    """Owns the forest and its skeleton, which it builds when they are first needed."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, clock: Clock, monitor: Monitor):
        self._problem, self._comm, self._clock, self._monitor = problem, comm, clock, monitor
        self._forest: Forest | None = None
        self._form: Form | None = None
        self._ahead: tuple[Form, Previous | None] | None = None

    def refine(self, step: Step | None) -> tuple[Form, Previous | None]:
        """The space that follows `step`, or else the first, and `step` on it. Collective."""
        with self._clock.phase("mesh"):
            following, self._ahead = self._ahead or self._following(step), None
        return following

    def dofs_after(self, step: Step) -> int:
        """Collective."""
        with self._clock.phase("mesh", quietly=True):
            self._ahead = self._following(step)
        return self._ahead[0].space.count()["dofs"]

    def destroy(self) -> None:
        """Collective."""
        for part in (self._form and self._form.space.skeleton, self._forest):
            if part:
                part.destroy()

    def _following(self, step: Step | None) -> tuple[Form, Previous | None]:
        problem, previous = self._problem, None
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
            previous, degree = _carried(problem, forest, step), step.next_degree
        else:
            degree = first_degree(problem.case, int(reduce_all(self._comm, len(forest.cells))))
        self._form = Form.on(problem, forest.cells, forest.skeleton(), degree)
        return self._form, previous


def _carried(problem: Problem, forest: Forest, step: Step) -> Previous:
    """Split the forest as `step` has marked it, and carry the step along. Collective."""
    comm, solution = forest.comm, step.solution
    marks, indicators = (
        fetch_rows(comm, each, len(forest.cells)) for each in (step.marks, solution.indicators)
    )
    levels = forest.cells.level
    while reduce_all(comm, marks.any()):
        parents = forest.refine(marks.sum(axis=1) > 0)
        marks = after_one_round(marks, parents)
        indicators, levels = parents.inherit(indicators), parents.inherit(levels)
    u = transfer(solution.function.plus(-problem.offset.value), forest.cells)
    return Previous(u, forest.cells.level > levels, indicators, record_of(step), solution.fluxes)
