"""The sequence of meshes that the loop works on."""

from mpi4py import MPI

from pwg.adaptivity.first_mesh import fit_first_mesh
from pwg.adaptivity.phases import Clock
from pwg.estimation.checks import Previous
from pwg.fem.space import Space
from pwg.mesh.forest import Forest
from pwg.monitor import Monitor
from pwg.parallel.collectives import fetch_rows
from pwg.problem.model import Problem
from pwg.results.step import Step, record_of


class Meshes:
    """Owns the forest and its skeleton, which it builds when they are first needed."""

    def __init__(self, problem: Problem, comm: MPI.Intracomm, clock: Clock, monitor: Monitor):
        self._problem, self._comm, self._clock, self._monitor = problem, comm, clock, monitor
        self._forest: Forest | None = None
        self._space: Space | None = None
        self._ahead: tuple[Space, Previous | None] | None = None

    def refine(self, step: Step | None) -> tuple[Space, Previous | None]:
        """The space that follows `step`, or else the first, and `step` on it. Collective."""
        with self._clock.phase("mesh"):
            following, self._ahead = self._ahead or self._following(step), None
        return following

    def dofs_after(self, step: Step) -> int:
        """Collective."""
        with self._clock.phase("mesh", quietly=True):
            self._ahead = self._following(step)
        return self._ahead[0].count()["dofs"]

    def destroy(self) -> None:
        """Collective."""
        for part in (self._space and self._space.skeleton, self._forest):
            if part:
                part.destroy()

    def _following(self, step: Step | None) -> tuple[Space, Previous | None]:
        problem, previous = self._problem, None
        if self._space:
            self._space.skeleton.destroy()
            self._space = None
        if not self._forest:
            self._forest = Forest(self._comm, problem.mesh, problem.case.mesh.refine)
            if step:
                self._forest.refine_to(step.solution.function.cells)
            else:
                fit_first_mesh(self._forest, problem, self._monitor)
        forest = self._forest
        if step:
            solution = step.solution
            lineage = forest.refine(fetch_rows(self._comm, step.marks, len(forest.cells)))
            previous = Previous(
                u=solution.function.plus(-problem.reference.value).refined(lineage, forest.cells),
                is_split=lineage.quarters >= 0,
                indicators=lineage.inherit(solution.indicators),
                record=record_of(step),
                fluxes=solution.fluxes,
            )
        self._space = Space.on(problem, forest.cells, forest.skeleton(), problem.case.method.degree)
        return self._space, previous
