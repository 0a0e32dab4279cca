"""The adaptive loop: solve, estimate, mark, refine."""

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import replace

from mpi4py import MPI

from pwg.case.case import Case
from pwg.estimation.walls import DOUBTFUL
from pwg.first_mesh import fit_first_mesh
from pwg.job.launcher import check_launcher
from pwg.job.stack import require_petsc
from pwg.level import Previous, count_unknowns, solve_level
from pwg.mesh.forest import Forest
from pwg.monitor import Monitor, WarningMonitor
from pwg.parallel import failing_together, fetch_rows, owning
from pwg.phases import Clock
from pwg.problem.model import Problem
from pwg.problem.prepare import prepare
from pwg.results.history import as_row, from_row
from pwg.results.step import Step
from pwg.stopping import judge
from pwg.system.discretisation import Discretisation
from pwg.system.guess import Inherited
from pwg.system.solver import TraceSolver


def adapt(
    case: Case, comm: MPI.Intracomm | None = None, *, monitor: Monitor | None = None
) -> Iterator[Step]:
    """Solve `case` level by level on `comm`, by default all ranks. Writes no files. Collective.

    The loop ends as the case's [adapt] table says, or when every rank stops iterating.
    Without a `monitor`, doubts about the case or the result go to `warnings`, on rank 0.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    problem = prepare_together(case, comm)
    monitor = monitor or WarningMonitor(is_silent=comm.rank > 0)
    for text in problem.notes:
        monitor.note(text)
    for text in problem.warnings:
        monitor.warning(text)
    return steps(problem, comm, monitor)


def solve(case: Case, comm: MPI.Intracomm | None = None) -> Step:
    """The last step of `adapt`. Its `status` tells whether the tolerance was met. Collective."""
    last = deque(adapt(case, comm), maxlen=1).pop()
    if (last.gap_share or 0) > DOUBTFUL:
        WarningMonitor(is_silent=(comm or MPI.COMM_WORLD).rank > 0).warning(last.verdict)
    return last


def prepare_together(case: Case, comm: MPI.Intracomm) -> Problem:
    """Collective."""
    check_launcher()
    require_petsc(comm)
    with failing_together(comm):
        return prepare(case)


def steps(
    problem: Problem, comm: MPI.Intracomm, monitor: Monitor, after: Step | None = None
) -> Generator[Step, None, None]:
    """All levels, or those that follow a stored one. Collective."""
    if after and judge(after, problem)[0]:
        return
    solver = TraceSolver(problem, monitor, after.solver if after else None)
    step, clock = after, Clock(comm, after.level + 1 if after else 0, monitor)
    with owning(comm) as own:
        with clock.phase("mesh"):
            meshes = own(_Meshes(problem, comm, monitor, after))
        if after and judge(after, problem, meshes.dofs())[0]:
            return
        while True:
            step = solve_level(meshes.current, solver, meshes.previous, clock, monitor)
            clock = Clock(comm, step.level + 1, monitor)
            status, verdict = judge(step, problem)
            # Only the balanced mesh tells whether the next level fits.
            looks_ahead = not status and bool(judge(step, problem, 4 * step.dofs)[0])
            if looks_ahead:
                with clock.phase("mesh", quietly=True):
                    meshes.advance(step)
                status, verdict = judge(step, problem, meshes.dofs())
            yield replace(step, status=status, verdict=verdict)
            if status:
                return
            if not looks_ahead:
                with clock.phase("mesh"):
                    meshes.advance(step)
            del step


class _Meshes:
    """Owns the forest, and holds the discretisation on it."""

    def __init__(
        self, problem: Problem, comm: MPI.Intracomm, monitor: Monitor, after: Step | None
    ) -> None:
        self._problem, self._comm = problem, comm
        self._forest = Forest(comm, problem.mesh, problem.case.mesh.refine)
        self.previous: Previous | None = None
        if after:
            self._forest.refine_to(after.solution._cells)
            self._refine(after)
        else:
            fit_first_mesh(self._forest, problem, monitor)
        self.current = self._discretised()

    def advance(self, step: Step) -> None:
        self.current.skeleton.destroy()
        self._refine(step)
        self.current = self._discretised()

    def dofs(self) -> int:
        return count_unknowns(self.current)["dofs"]

    def destroy(self) -> None:
        self.current.skeleton.destroy()
        self._forest.destroy()

    def _discretised(self) -> Discretisation:
        forest, degree = self._forest, self._problem.case.method.degree
        return Discretisation(self._problem, forest.cells, forest.skeleton(), degree)

    def _refine(self, step: Step) -> None:
        marks = fetch_rows(self._comm, step._marks, len(self._forest.cells))
        lineage = self._forest.refine(marks)
        coefficients = lineage.inherit(step.solution._coefficients)
        coefficients[:, 0] -= self._problem.reference.value
        inherited = Inherited(coefficients, lineage.quarters)
        self.previous = Previous(
            from_row(as_row(step)),
            step.solution.fluxes,
            inherited,
            lineage.inherit(step.solution._indicators),
        )
