"""A whole run: the adaptive loop with its output folder, its time limit and its restart."""

import os
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from pwg.adaptivity.loop import prepare_together, steps, warn_of_result
from pwg.adaptivity.phases import STAGES
from pwg.case.case import Case
from pwg.errors import PwgError
from pwg.io.folder import Folder
from pwg.marking.degree_selection import growth_of_work
from pwg.monitor import Findings, Monitor, MonitorGroup, WarningMonitor
from pwg.parallel.collectives import failing_together, raised_on_all
from pwg.parallel.stack import require_parallel_h5py
from pwg.problem.problem import Problem
from pwg.results.step import Step, Summary
from pwg.running.claim import claimed
from pwg.running.deadline import Deadline, Interruption
from pwg.running.recorder import Recorder
from pwg.running.resuming import resumed, stored_inputs
from pwg.running.terminal import Terminal

_EXIT_INTERRUPTED = 3
_EXIT_TOLERANCE_MISSED = 4
_MAX_STALLS_BY_TIME = 2
"""The number of runs in a row that run out of time without finishing a level, at which pwg fails.

One is tolerated, since it may have started late in its job.
"""
_MAX_STALLS_BY_SIGNAL = 3
"""The limit on such runs if a signal stops the last. It is higher, to allow for pre-emption."""
_VTKHDF_TO_CHECKPOINT_SIZE = 5
"""The size of a VTKHDF file over that of a checkpoint, to predict the output time. Empirical."""


def run(
    case: Case,
    out: str | os.PathLike[str],
    *,
    comm: MPI.Intracomm | None = None,
    resume: bool = False,
    force: bool = False,
    monitor: Monitor | None = None,
    verbose: bool = False,
) -> Summary:
    """Solve `case`, and keep its history, checkpoint, solution and summary in the folder `out`.

    `resume` continues from the folder's checkpoint, if there is one. `force` replaces results that
    are not resumed. `verbose` prints a row per level. Without it or a `monitor`, warnings are
    issued as RuntimeWarning on rank 0.

    A run that is stopped by a signal or a time limit returns normally. A run that fails records the
    failure in summary.json, and then raises. Collective.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    require_parallel_h5py(comm)
    terminal = Terminal(comm, has_tolerance=case.adapt.has_tolerance, silent=not verbose)
    python_warnings = WarningMonitor(is_silent=bool(verbose or monitor or comm.rank))
    inputs = (case.path, case.mesh.file, *(data.path for data in case.file_data))
    folder = Folder(Path(out).absolute(), tuple(file for file in inputs if file))
    with Deadline(comm, case.adapt.walltime) as deadline:
        problem = prepare_together(
            case, comm, stored_inputs(case, folder.path, comm) if resume else None
        )
        with claimed(folder, comm, resume=resume, force=force) as resumes:
            problem, saved = resumed(problem, folder.path, comm) if resumes else (problem, None)
            recorder = Recorder(folder, problem, comm, saved)
            terminal.begin(problem)
            listeners = [recorder, terminal, monitor or python_warnings]
            job = _Job(problem, comm, deadline, recorder, terminal, MonitorGroup(listeners))
            try:
                summary = job.execute(stalled_runs=recorder.stalled_runs() if resume else 0)
            except Exception as error:
                recorder.fail(error)
                raise
            finally:
                terminal.clear()
    terminal.end(summary, Path(out))
    if summary.last:
        warn_of_result(summary.last, case, python_warnings)
    return summary


@dataclass
class _Job:
    """The state of a run on one rank, while it holds the output folder."""

    problem: Problem
    comm: MPI.Intracomm
    deadline: Deadline
    recorder: Recorder
    terminal: Terminal
    monitor: Monitor

    def execute(self, stalled_runs: int) -> Summary:
        """Run to the end or to an interruption, and write the summary. Collective.

        `stalled_runs` counts the runs just before this one that finished no level.
        """
        Findings(self.problem.notes, self.problem.warnings).report_to(self.monitor)
        with failing_together(self.comm):
            source, flux = self.problem.totals()
        self.monitor.note(
            f"The total source is {source}, and the total prescribed flux inwards is {flux}."
        )
        first_level = self._next_level
        try:
            summary, stalled_runs = self._loop(), 0
        except Interruption as stop:
            stalled_runs = stalled_runs + 1 if self._next_level == first_level else 0
            summary = self._interruption(str(stop), stalled_runs)
        with STAGES["output"]:
            self.recorder.finish(summary, stalled_runs)
        return summary

    def _loop(self) -> Summary:
        """Compute, save and print levels until one ends the run. Collective."""
        stored, deadline = self.recorder.saved, self.deadline
        if stored:
            with STAGES["output"]:
                self.recorder.restore()
            self.terminal.note(f"resuming after level {stored.step.level}")
            for record in stored.history:
                self.terminal.row(record)
        levels = steps(self.problem, self.comm, self.monitor, self.recorder.last, deadline.check)
        with _closing_with_error(levels):
            for step in levels:
                if stored and step.level == stored.step.level:
                    # Underestimate the next level's time here. An overestimate would stop every
                    # resumed run at this same point.
                    seconds = step.time_total - step.time_output
                    seconds *= min(1, stored.ranks / self.comm.size)
                else:
                    self.monitor.phase(step.level, "output")
                    with STAGES["output"]:
                        step = self.recorder.record(step)
                    self.terminal.row(step)
                    seconds = step.time_total + _VTKHDF_TO_CHECKPOINT_SIZE * step.time_output
                    seconds *= growth_of_work(step)
                if not step.status:
                    deadline.check(seconds)
        assert step.status
        missed = step.status != "converged" and self.problem.case.has_tolerance
        exit_status = _EXIT_TOLERANCE_MISSED if missed else 0
        return Summary(status=step.status, verdict=step.verdict, exit_status=exit_status, last=step)

    def _interruption(self, reason: str, stalled_runs: int) -> Summary:
        """Return the summary of an interrupted run. Raise a PwgError if too many have stalled."""
        level, last = self._next_level, self.recorder.last
        limit = _MAX_STALLS_BY_SIGNAL if self.deadline.signalled else _MAX_STALLS_BY_TIME
        if stalled_runs >= limit:
            message = (
                f"no progress: {stalled_runs} runs in a row stopped before level {level} ended "
                f"({reason}). Resume with a longer time limit or more ranks"
            )
            raise raised_on_all(self.comm, PwgError(message))
        kept = f"Level {last.level} is saved" if last else "No level has ended"
        advice = "--resume with a longer time limit" if stalled_runs else "--resume"
        verdict = f"Interrupted: {reason}. {kept}; use {advice} to go on."
        last = last and replace(last, status=None, verdict="")
        return Summary(
            status="interrupted", verdict=verdict, exit_status=_EXIT_INTERRUPTED, last=last
        )

    @property
    def _next_level(self) -> int:
        return self.recorder.last.level + 1 if self.recorder.last else 0


@contextmanager
def _closing_with_error(levels: Generator[Step, None, None]) -> Iterator[None]:
    """Close the loop's generator after the block, and first throw any error into it.

    The loop then sees the error, and skips its collective clean-up if only this rank has failed.
    """
    with closing(levels):
        try:
            yield
        except Exception as error:
            levels.throw(error)
            raise
