"""Writing a run's output files as its levels end."""

import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

from pwg.adaptivity.phases import spreads
from pwg.errors import InputError, PwgError
from pwg.io.checkpoint import drafted_checkpoint
from pwg.io.folder import HISTORY, SOLUTION, SUMMARY, Folder, level_file
from pwg.io.history import append_history, write_history
from pwg.io.packing import Checkpoint
from pwg.io.summary import read_summary, write_summary
from pwg.io.vtkhdf import drafted_vtkhdf, holds_level, write_vtkhdf
from pwg.monitor import Findings
from pwg.parallel.collectives import failing_together, is_raised_on_all
from pwg.problem.layout.coefficients import velocity_modes
from pwg.problem.problem import Problem
from pwg.results.solution import Extremum
from pwg.results.step import Step, Summary
from pwg.running.fingerprints import fingerprint


class Recorder(Findings):
    """The writer of a run's files. As a monitor, it collects the notes and warnings for them.

    With `force`, the old results stay until the new run has something to write, since an error in
    the case may first show while the first level is being solved.
    """

    def __init__(
        self, folder: Folder, problem: Problem, comm: MPI.Intracomm, saved: Checkpoint | None
    ) -> None:
        super().__init__(saved.notes if saved else (), saved.warnings if saved else ())
        self.saved = saved
        """The content of the folder's checkpoint, or None before the first level is saved."""
        self._folder, self._problem, self._comm = folder, problem, comm
        self._has_begun = False
        with failing_together(comm):
            self._fingerprint = fingerprint(problem)
            self._velocity = velocity_modes(problem) if problem.scales.speed else None

    @property
    def last(self) -> Step | None:
        """The last level that was saved, if any."""
        return self.saved.step if self.saved else None

    def stalled_runs(self) -> int:
        """Return how many runs in a row, before this one, finished no level. Collective."""
        earlier = read_summary(self._folder.path / SUMMARY) if self._comm.rank == 0 else {}
        count = self._comm.bcast(earlier.get("stalled_runs"))
        return count if isinstance(count, int) else 0

    def restore(self) -> None:
        """Make the other files agree with the checkpoint that is being resumed. Collective."""
        assert self.saved
        self._begin_together()
        with failing_together(self._comm):
            if self._comm.rank == 0:
                write_history(self._folder.path / HISTORY, self.saved.history)
        self._write_missing_vtkhdf(is_last=False)

    def record(self, step: Step) -> Step:
        """Save a level, and return it with the time of the output added. Collective."""
        started = time.perf_counter()
        self._begin_together()
        earlier = self.saved.history if self.saved else []
        saved = Checkpoint(
            step=step,
            earlier=earlier,
            fingerprint=self._fingerprint,
            plain_mesh=self._problem.plain_mesh,
            boundaries=self._problem.boundaries,
            ranks=self._comm.size,
            notes=list(self.notes),
            warnings=list(self.warnings),
            velocity=self._velocity,
            imported_fields=self._problem.imported_fields,
            data_mesh=self._problem.data_mesh,
        )
        # The checkpoint is finished last, so that its row holds the time of all the output, but
        # it is put in place first, so that no other file is ever ahead of it.
        failure = None
        with drafted_checkpoint(self._folder.path, saved) as commit, ExitStack() as drafts:
            try:
                for path in self._vtkhdf_paths(step, is_last=step.status is not None):
                    drafts.enter_context(drafted_vtkhdf(path, step))
            except PwgError as error:
                failure = error  # Save the checkpoint first, so that the level is not lost.
            saved = replace(saved, step=self._with_output_time(step, time.perf_counter() - started))
            commit(saved)
            self.saved = saved
        with failing_together(self._comm):
            if self._comm.rank == 0:
                append_history(self._folder.path / HISTORY, saved.history)
        if failure:
            raise failure
        return saved.step

    def finish(self, summary: Summary, stalled_runs: int) -> None:
        """Write any VTKHDF file that is still missing, and then the summary. Collective."""
        self._begin_together()
        self._write_missing_vtkhdf(is_last=True)
        extremes = summary.last.solution.extremes() if summary.last else None
        with failing_together(self._comm):
            if self._comm.rank == 0:
                self._write_summary(summary, stalled_runs, extremes)

    def fail(self, error: Exception) -> None:
        """Record a failure in summary.json, if the disk allows.

        This does not communicate, since the other ranks may know nothing of the failure. An
        InputError before the first output leaves the folder unchanged.
        """
        if isinstance(error, InputError) and not self._has_begun:
            return
        if self._comm.rank and is_raised_on_all(error):
            return
        is_pwg_error = isinstance(error, PwgError)
        summary = Summary(
            status="failed",
            verdict=str(error) if is_pwg_error else f"{type(error).__name__}: {error}",
            exit_status=error.exit_status if isinstance(error, PwgError) else 1,
            last=self.last,
        )
        with suppress(PwgError):
            if not self._has_begun:
                self._begin()
            self._write_summary(summary, stalled_runs=0)

    def _begin_together(self) -> None:
        """Call `_begin` on the first rank, before the run's first output only. Collective."""
        if not self._has_begun:
            self._has_begun = True
            with failing_together(self._comm):
                if self._comm.rank == 0:
                    self._begin()

    def _begin(self) -> None:
        """Remove the old results, or only the summary when resuming, and write the case file."""
        if self.saved:
            self._folder.remove([self._folder.path / SUMMARY])
        else:
            self._folder.clear()
        self._folder.write_case(self._problem.case.to_toml())

    def _vtkhdf_paths(self, step: Step, *, is_last: bool) -> list[Path]:
        """Return the VTKHDF files to write for a level. The last also gets solution.vtkhdf."""
        wanted = {level_file(step.level): self._problem.case.output.every_level, SOLUTION: is_last}
        return [self._folder.path / name for name, is_wanted in wanted.items() if is_wanted]

    def _write_missing_vtkhdf(self, *, is_last: bool) -> None:
        """Write the last saved level's VTKHDF files, unless they are up to date. Collective."""
        if step := self.last:
            for path in self._vtkhdf_paths(step, is_last=is_last):
                if not self._comm.bcast(self._comm.rank == 0 and holds_level(path, step)):
                    write_vtkhdf(path, step)

    def _with_output_time(self, step: Step, seconds: float) -> Step:
        """Return `step` with this rank's `seconds` counted as its output phase. Collective."""
        (spread,) = spreads(self._comm, [seconds])
        times = {**step.phase_seconds, "output": spread}
        _, _, slowest = spread
        total = step.time_total + slowest
        return replace(step, time_output=slowest, time_total=total, phase_seconds=times)

    def _write_summary(
        self, summary: Summary, stalled_runs: int, extremes: tuple[Extremum, Extremum] | None = None
    ) -> None:
        peaks = extremes and {"min": extremes[0]._asdict(), "max": extremes[1]._asdict()}
        run = {
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "ranks": self.saved.ranks if self.saved else self._comm.size,
            "stalled_runs": stalled_runs,
            "extremes": peaks,
        }
        write_summary(self._folder.path / SUMMARY, summary, self._problem, run)
