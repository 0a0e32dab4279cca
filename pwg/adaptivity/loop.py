"""The adaptive loop: solve, estimate, mark, refine."""

from collections import deque
from collections.abc import Callable, Generator, Iterator

from mpi4py import MPI
from mpi4py.util import pkl5

from pwg.adaptivity.cycle import Cycle
from pwg.adaptivity.meshes import Meshes
from pwg.adaptivity.phases import Clock
from pwg.adaptivity.stopping import judge
from pwg.case.case import Case
from pwg.errors import InputError
from pwg.estimation.energy.wall_resolution import MAX_JUMP_FLUX_FRACTION
from pwg.monitor import Findings, Monitor, WarningMonitor
from pwg.parallel.collectives import failing_together, owning
from pwg.parallel.exits import adaptive_loop_guard
from pwg.parallel.launcher import check_launcher
from pwg.parallel.stack import require_petsc
from pwg.preprocess.file_fields import StoredInputs, is_loaded_by_one_rank
from pwg.preprocess.initial_degree import check_first_level
from pwg.preprocess.inputs import load_files
from pwg.preprocess.prepare import prepare
from pwg.problem.problem import Problem
from pwg.results.step import Step
from pwg.solvers.strategies import NO_MUMPS, SolverFallback, has_direct_solver


def adapt(
    case: Case, comm: MPI.Intracomm | None = None, *, monitor: Monitor | None = None
) -> Iterator[Step]:
    """Solve `case` level by level on `comm`, by default all ranks. Writes no files. Collective.

    The loop ends as the case's [adapt] table says, or when every rank stops iterating.
    Without a `monitor`, warnings about the case or the result go to `warnings`, on rank 0.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    problem = prepare_together(case, comm)
    monitor = monitor or WarningMonitor(is_silent=comm.rank > 0)
    Findings(problem.notes, problem.warnings).report_to(monitor)
    return steps(problem, comm, monitor)


def solve(case: Case, comm: MPI.Intracomm | None = None) -> Step:
    """Return the last step of `adapt`, whose `status` says if the tolerance was met. Collective."""
    last = deque(adapt(case, comm), maxlen=1).pop()
    warn_of_result(last, case, WarningMonitor(is_silent=(comm or MPI.COMM_WORLD).rank > 0))
    return last


def warn_of_result(last: Step, case: Case, monitor: Monitor) -> None:
    """Issue the verdict as a warning if the result has a caveat, since a script may not read it."""
    has_remarks = any(found.remarks for found in last.quantities.values())
    is_unresolved = (last.gap_share or 0) > MAX_JUMP_FLUX_FRACTION and not case.is_goal_oriented
    if last.verdict and (has_remarks or is_unresolved):
        monitor.warning(last.verdict)


def prepare_together(
    case: Case, comm: MPI.Intracomm, stored: StoredInputs | None = None
) -> Problem:
    """Check MPI and PETSc, and return the case's `Problem`, or raise on all ranks. Collective.

    The first rank alone reads the files of data and fits them, and meshes any shapes.
    """
    check_launcher()
    require_petsc(comm)
    with failing_together(comm):
        if case.solver.kind == "direct" and not has_direct_solver():
            raise InputError(f'{case.origin}: solver.kind is "direct", but {NO_MUMPS}')
    loaded = None
    if is_loaded_by_one_rank(case):
        with failing_together(comm):
            loaded = load_files(case, stored) if comm.rank == 0 else None
        # This kind of broadcast sends large arrays without copying them.
        loaded = pkl5.Intracomm(comm).bcast(loaded)
    with failing_together(comm):
        return prepare(case, stored, loaded)


def steps(
    problem: Problem,
    comm: MPI.Intracomm,
    monitor: Monitor,
    stored: Step | None = None,
    interrupt: Callable[[], None] | None = None,
) -> Generator[Step, None, None]:
    """Yield the step of each level, until one has a status. Collective.

    To resume, pass the `stored` step. It is judged against the present case and yielded first.
    `interrupt` is called before each long phase, and may raise on all ranks to stop the run.
    """
    if not stored:
        with failing_together(comm):
            check_first_level(problem.case, problem.mesh)
    clock = Clock(comm, stored.level + 1 if stored else 0, monitor, interrupt)
    fallback = SolverFallback(problem, monitor, stored.solver if stored else None)
    with adaptive_loop_guard(comm), owning(comm) as own:
        meshes = own(Meshes(problem, comm, clock, monitor))
        if step := stored and judge(stored, problem, meshes.dofs_after):
            yield step
        while not (step and step.status):
            form, previous = meshes.refine(step)
            cycle = Cycle(form, previous, fallback, clock, monitor)
            solved, bars = cycle.solve()
            estimate = cycle.estimate(solved, bars)
            # Even the last level is marked, so that a resumed run can go on from it.
            plan = cycle.mark(solved, estimate)
            step = cycle.report(solved, estimate, plan)
            # Judging may build the next mesh, which needs this memory.
            del form, previous, cycle, solved, bars, estimate
            step = judge(step, problem, meshes.dofs_after)
            yield step
