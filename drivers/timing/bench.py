"""The conditions that all rows of a benchmark share."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pwg
from timing.workers import Result, run_pwg


@dataclass(frozen=True, kw_only=True)
class Bench:
    ranks: int
    repeat: int
    is_small: bool
    settings: Mapping[str, Any]
    """The user's changes to every case of pwg's."""
    peer_settings: Mapping[str, Any]
    out: Path

    def job(self, example: str, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {"example": example, "settings": {**settings, **self.settings}}

    def quickest(self, title: str, job: Mapping[str, Any], ranks: int | None = None) -> Result:
        """Each repetition has a process of its own, and so its own peak of memory."""
        runs = (run_pwg([job], ranks or self.ranks) for _ in range(self.repeat))
        return _least(title, chain.from_iterable(runs))

    def warmed(self, title: str, job: Mapping[str, Any], ranks: int | None = None) -> Result:
        """The repetitions share a process, as the peer's do, and so a degree's tables."""
        return _least(title, run_pwg([job] * self.repeat, ranks or self.ranks))

    def conditions(self) -> str:
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        changes = {**self.settings, **self.peer_settings}
        return (
            f"pwg {pwg.__version__} on {len(os.sched_getaffinity(0))} cores of "
            f"{processor[1] if processor else platform.machine()}."
            + (f" Times are the least of {self.repeat} runs." if self.repeat > 1 else "")
            + "".join(f" `{key} = {value}`." for key, value in changes.items())
            + (" A small trial: the figures mean nothing." if self.is_small else "")
        )

    def verdict(self, is_met: bool) -> str:
        return "not judged" if self.is_small else "met" if is_met else "**missed**"


def _least(title: str, results: Iterable[Result]) -> Result:
    return min((told(f"pwg, {title}", each) for each in results), key=lambda each: each.seconds)


def told(title: str, result: Result) -> Result:
    """Show a line of progress, and pass the result on."""
    outcome = result.failure
    if not outcome:
        last = result.laps[-1]
        phases = ", ".join(f"{name} {seconds:.2f}" for name, seconds in result.phases.items())
        outcome = (
            f"{last.dofs:,} unknowns in {last.seconds:.2f} s ({phases}); {last.solver}, "
            f"iterations {' '.join(str(lap.iterations) for lap in result.laps)}"
        )
    print(f"{title}: {outcome}", file=sys.stderr, flush=True)
    return result
