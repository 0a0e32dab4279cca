"""The adaptive loop: solve, estimate, mark, refine."""

from collections import deque
from collections.abc import Callable, Generator, Iterator

from mpi4py import MPI

from pwg.adaptivity.cycle import Cycle
from pwg.adaptivity.meshes import Meshes
from pwg.adaptivity.phases import Clock
from pwg.adaptivity.stopping import judge
from pwg.case.case import Case
from pwg.estimation.walls import DOUBTFUL
from pwg.monitor import Monitor, WarningMonitor
from pwg.parallel.collectives import failing_together, owning
from pwg.parallel.launcher import check_launcher
from pwg.parallel.stack import require_petsc
from pwg.problem.file_fields import Stored
from pwg.problem.findings import Findings
from pwg.problem.model import Problem
from pwg.problem.prepare import prepare
from pwg.results.step import Step
from pwg.solvers.strategies import Ladder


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
    Findings(problem.notes, problem.warnings).tell(monitor)
    return steps(problem, comm, monitor)


def solve(case: Case, comm: MPI.Intracomm | None = None) -> Step:
    """The last step of `adapt`. Its `status` tells whether the tolerance was met. Collective."""
    last = deque(adapt(case, comm), maxlen=1).pop()
    has_remarks = any(found.remarks for found in last.quantities.values())
    if has_remarks or ((last.gap_share or 0) > DOUBTFUL and not case.is_goal_oriented):
        WarningMonitor(is_silent=(comm or MPI.COMM_WORLD).rank > 0).warning(last.verdict)
    return last


def prepare_together(case: Case, comm: MPI.Intracomm, stored: Stored | None = None) -> Problem:
    """Collective."""
    check_launcher()
    require_petsc(comm)
    with failing_together(comm):
        return prepare(case, stored)


def steps(
    problem: Problem,
    comm: MPI.Intracomm,
    monitor: Monitor,
    stored: Step | None = None,
    interrupt: Callable[[], None] | None = None,
) -> Generator[Step, None, None]:
    """All levels; or a stored one, judged anew, and those that follow. Collective."""
    clock = Clock(comm, stored.level + 1 if stored else 0, monitor, interrupt)
    ladder = Ladder(problem, monitor, stored.solver if stored else None)
    with owning(comm) as own:
        meshes = own(Meshes(problem, comm, clock, monitor))
        if step := stored and judge(stored, problem, meshes.dofs_after):
            yield step
        while not (step and step.status):
            space, previous = meshes.refine(step)
            cycle = Cycle(space, previous, ladder, clock, monitor)
            solved = cycle.solve()
            estimate = cycle.estimate(solved)
            # Even the last level is marked, so that a resumed run can go on from it.
            plan = cycle.mark(solved, estimate)
            step = cycle.report(solved, estimate, plan)
            del space, previous, cycle, solved, estimate  # the next mesh needs their memory
            step = judge(step, problem, meshes.dofs_after)
            yield step
