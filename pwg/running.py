"""A whole run: the adaptive loop with its output folder, its time limit and its restart."""

import os
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from mpi4py import MPI

from pwg.adaptivity import prepare_together, steps
from pwg.case.case import Case
from pwg.errors import PwgError
from pwg.job.deadline import Deadline
from pwg.job.stack import require_parallel_h5py
from pwg.monitor import Monitor
from pwg.parallel import failing_together, shared
from pwg.phases import stage
from pwg.problem.model import Problem
from pwg.problem.totals import totals
from pwg.results.folder import Folder, claimed
from pwg.results.packing import Checkpoint
from pwg.results.recorder import Recorder
from pwg.results.resuming import as_saved, checkpoint_for
from pwg.results.step import Step
from pwg.results.summary import Summary
from pwg.results.terminal import Terminal
from pwg.stopping import judge

_INTERRUPTED, _TOLERANCE_MISSED = 3, 4
# Runs in a row that may stop without ending a level before pwg gives up. One may just have been
# started late in its job, and a signal may be a pre-emption.
_STALLS_BY_TIME, _STALLS_BY_SIGNAL = 2, 3
_VIEW_PER_CHECKPOINT = 5  # their ratio in bytes, roughly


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

    `resume` goes on from the folder's checkpoint, if there is one. `force` replaces results that
    are not resumed. `verbose` prints a row per level. A run that is stopped by a signal or a time
    limit returns; one that fails raises, once summary.json says so. Collective.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    require_parallel_h5py(comm)
    terminal = Terminal(comm, has_tolerance=case.adapt.has_tolerance, silent=not verbose)
    inputs = tuple(file for file in (case.path, case.mesh.file) if file)
    folder = Folder(Path(out).absolute(), inputs)
    with Deadline(comm, case.adapt.walltime) as deadline:
        problem = prepare_together(case, comm)
        with claimed(folder, comm, resume=resume, force=force) as resumes:
            saved = checkpoint_for(problem, folder.path, comm) if resumes else None
            problem = as_saved(problem, saved) if saved else problem
            recorder = Recorder(folder, problem, comm, saved)
            terminal.begin(problem)
            listeners = [recorder, terminal, *([monitor] if monitor else [])]
            job = _Job(problem, comm, deadline, recorder, terminal, listeners)
            try:
                summary = job.carry_out(stalled_runs=recorder.stalled_runs() if resume else 0)
            except Exception as error:
                recorder.fail(error)
                raise
            finally:
                terminal.clear()
    terminal.end(summary, Path(out))
    return summary


class _Stop(Exception):
    """All ranks leave the loop together, for the reason given."""


@dataclass
class _Job(Monitor):
    """One process's share of a run. As the loop's monitor it can stop it between phases."""

    problem: Problem
    comm: MPI.Intracomm
    deadline: Deadline
    recorder: Recorder
    terminal: Terminal
    listeners: Sequence[Monitor]

    def carry_out(self, stalled_runs: int) -> Summary:
        """Run to the end, or to an interruption. Collective."""
        for text in self.problem.notes:
            self.note(text)
        for text in self.problem.warnings:
            self.warning(text)
        with failing_together(self.comm):
            source, flux = totals(self.problem, self.problem.scales.length)
        self.note(f"The total source is {source}, and the total prescribed flux inwards is {flux}.")
        first_level = self._next_level
        try:
            summary, stalled_runs = self._ending(*self._loop()), 0
        except _Stop as stop:
            stalled_runs = stalled_runs + 1 if self._next_level == first_level else 0
            summary = self._interruption(str(stop), stalled_runs)
        with stage("output"):
            self.recorder.finish(summary, stalled_runs)
        return summary

    def phase(self, level: int, name: str) -> None:
        if name not in ("mark", "error"):  # by then the level is all but done
            self._stop_unless_time_for(0.0)
        self._announce(level, name)

    def note(self, text: str) -> None:
        for listener in self.listeners:
            listener.note(text)

    def warning(self, text: str) -> None:
        for listener in self.listeners:
            listener.warning(text)

    def _loop(self) -> tuple[str, str]:
        """Save levels until one ends the run; its status and verdict. Collective."""
        if self.recorder.saved:
            status, verdict = self._resume(self.recorder.saved)
            if status:
                return status, verdict
        with _winding_up(steps(self.problem, self.comm, self, after=self.recorder.last)) as levels:
            for step in levels:
                self._announce(step.level, "output")
                with stage("output"):
                    step = self.recorder.record(step)
                self.terminal.row(step)
                if step.status:
                    return step.status, step.verdict
                growth = 1 + 3 * step.marked / step.cells
                seconds = step.time_total + _VIEW_PER_CHECKPOINT * step.time_output
                self._stop_unless_time_for(growth * seconds)
        # Nothing follows a resumed level only when the next mesh has proved too large.
        assert self.recorder.last
        status, verdict = judge(self.recorder.last, self.problem, sys.maxsize)
        assert status
        return status, verdict

    def _resume(self, saved: Checkpoint) -> tuple[str | None, str]:
        with stage("output"):
            self.recorder.restore()
        self.terminal.note(f"resuming after level {saved.step.level}")
        for record in saved.history:
            self.terminal.row(record)
        status, verdict = judge(saved.step, self.problem)
        if status is None:
            # The guess errs low here: one that is too high would bar the level for good.
            seconds = saved.step.time_total - saved.step.time_output
            self._stop_unless_time_for(seconds * min(1, saved.ranks / self.comm.size))
        return status, verdict

    def _ending(self, status: str, verdict: str) -> Summary:
        assert self.recorder.last
        missed = status != "converged" and self.problem.case.adapt.has_tolerance
        last = replace(self.recorder.last, status=status, verdict=verdict)
        exit_status = _TOLERANCE_MISSED if missed else 0
        return Summary(status=status, verdict=verdict, exit_status=exit_status, last=last)

    def _interruption(self, reason: str, stalled_runs: int) -> Summary:
        level, last = self._next_level, self.recorder.last
        if stalled_runs >= (_STALLS_BY_SIGNAL if self.deadline.signalled else _STALLS_BY_TIME):
            message = (
                f"no progress: {stalled_runs} runs in a row stopped before level {level} ended "
                f"({reason}). Resume with a longer time limit or more ranks"
            )
            raise shared(self.comm, PwgError(message))
        kept = f"Level {last.level} is saved" if last else "No level has ended"
        advice = "--resume, and more time," if stalled_runs else "--resume"
        verdict = f"Interrupted: {reason}. {kept}; use {advice} to go on."
        last = last and replace(last, status=None, verdict="")
        return Summary(status="interrupted", verdict=verdict, exit_status=_INTERRUPTED, last=last)

    @property
    def _next_level(self) -> int:
        return self.recorder.last.level + 1 if self.recorder.last else 0

    def _announce(self, level: int, name: str) -> None:
        for listener in self.listeners:
            listener.phase(level, name)

    def _stop_unless_time_for(self, seconds: float) -> None:
        if reason := self.deadline.reason_to_stop(seconds):
            raise shared(self.comm, _Stop(reason))


@contextmanager
def _winding_up(levels: Generator[Step, None, None]) -> Iterator[Iterator[Step]]:
    """Ends the loop, and shows it any error, so that a rank that fails alone waits for no other."""
    with closing(levels):
        try:
            yield levels
        except Exception as error:
            levels.throw(error)
            raise
