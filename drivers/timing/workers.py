"""Runs jobs in a fresh process, so that start-up and peak memory are that process's own."""

import json
import math
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pwg

_OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}
"""For the rows that count iterations on more ranks than there are cores."""
_PREFIX = "driver-result "
_DRIVERS = Path(__file__).parents[1]


@dataclass(frozen=True, kw_only=True)
class Lap:
    """One level of a job."""

    dofs: int
    seconds: float
    """Since the job began, without the measuring of errors."""
    error: float | None
    """‖√ε (∇u − ∇_h u_h)‖; or in a race to a quantity, its relative error or bar."""
    solver: str
    iterations: int
    degree: int = 0
    doubt: str = ""
    """Why `error` may be wrong."""

    def meets(self, goal: float | None) -> bool:
        return bool(goal and self.error is not None and self.error <= goal and not self.doubt)


@dataclass(frozen=True, kw_only=True)
class Result:
    laps: list[Lap]
    failure: str = ""
    status: str | None = None
    """pwg's, if the case ended by itself."""
    phases: dict[str, float] = field(default_factory=dict)
    """Seconds over all levels."""
    peak_bytes: int = 0
    """Of the process so far, summed over its ranks."""
    start_up: float = 0.0
    """Seconds from the launch until the process's first job began."""

    @property
    def seconds(self) -> float:
        return self.laps[-1].seconds if self.laps and not self.failure else math.inf


def run_pwg(jobs: Sequence[Mapping[str, Any]], ranks: int) -> Iterator[Result]:
    """Each job's result, as it ends. PWG_MPIEXEC replaces the launcher, `mpiexec`."""
    launcher = [*shlex.split(os.environ.get("PWG_MPIEXEC", "mpiexec")), "-n", str(ranks)]
    command = [*launcher, sys.executable, "-m", "timing.ours", json.dumps(jobs)]
    return _run("pwg", command, **(_OVERSUBSCRIBED if ranks > (os.cpu_count() or 1) else {}))


def run_peer(job: Mapping[str, Any], threads: int, repeat: int) -> Iterator[Result]:
    """The repetitions share a process, since its start-up compiles the bilinear form."""
    arguments = [json.dumps(job), str(threads), str(repeat)]
    blas = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(job["blas_threads"]))
    return _run("NGSolve", [sys.executable, "-m", "timing.peer", *arguments], **blas)


def announce(result: Result | None = None) -> None:
    """For a worker: without a result, that its start-up is over."""
    print(_PREFIX + json.dumps(result and asdict(result)), flush=True)


def _run(name: str, command: Sequence[str], **variables: str) -> Iterator[Result]:
    environment = {**os.environ, **variables}
    # NGSolve looks for its compiler wrapper on the path.
    for variable, first in (("PYTHONPATH", _DRIVERS), ("PATH", Path(sys.executable).parent)):
        environment[variable] = os.pathsep.join(filter(None, [str(first), os.getenv(variable)]))
    launched, start_up = time.perf_counter(), 0.0
    with subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
    ) as worker:
        for line in worker.stdout or ():
            if not line.startswith(_PREFIX):
                print(line, end="", file=sys.stderr)
            elif entries := json.loads(line.removeprefix(_PREFIX)):
                laps = [Lap(**lap) for lap in entries["laps"]]
                yield Result(**entries | {"laps": laps, "start_up": start_up})
            else:
                start_up = time.perf_counter() - launched
    if worker.returncode:
        raise pwg.PwgError(f"the process that times {name} ended with status {worker.returncode}")
