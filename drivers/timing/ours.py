"""The worker that times pwg.

A job has an `example` and its `settings`, and perhaps a `goal`, or the seconds of its `patience`.
"""

import importlib
import json
import math
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import pwg
from common.bundled import example
from common.options import run_program
from timing.workers import Lap, Result, announce

WORLD = MPI.COMM_WORLD
# A tiny job ends the start-up, as it does for the peer: it loads what is imported on first use.
_TINY = {"mesh.cells": [4, 4], "adapt.levels": 1, "parameters.eps": 0.01}
_WARM_UP = {
    "example": "boundary_layer",
    "settings": {**_TINY, "method.stabilizer": "robust", "mesh.layers": "auto"},
}


@dataclass
class _Doubts(pwg.Monitor):
    about_error: str = ""

    def warning(self, text: str) -> None:
        if "error norms" in text:
            self.about_error = text


def timed(job: Mapping[str, Any]) -> Result:
    """Adapt until the error is below the goal, or the case ends. Collective."""
    laps, failure, status, doubts = [], "", None, _Doubts()
    phases = defaultdict[str, float](float)
    WORLD.Barrier()
    start = time.perf_counter()
    try:
        steps = pwg.adapt(example(job["example"], job["settings"]), monitor=doubts)
        phases["prepare"] = time.perf_counter() - start
        for step in steps:
            for name, (_, _, most) in step.phase_seconds.items():
                phases[name] += most
            laps.append(
                Lap(
                    dofs=step.dofs,
                    seconds=WORLD.allreduce(time.perf_counter() - start, MPI.MAX) - phases["error"],
                    error=_error(step),
                    solver=step.solver,
                    iterations=step.iterations,
                    degree=step.degree,
                    doubt=doubts.about_error,
                )
            )
            doubts.about_error, status = "", step.status
            if laps[-1].meets(job.get("goal")) or laps[-1].seconds > job.get("patience", math.inf):
                break
            del step  # or its solution would count towards the next level's memory
    except pwg.SolveError as error:
        failure = str(error)
    peak_bytes = WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return Result(
        laps=laps, failure=failure, status=status, phases=dict(phases), peak_bytes=peak_bytes
    )


def _error(step: pwg.Step) -> float | None:
    if found := next(iter(step.quantities.values()), None):
        return found.error / abs(found.value) if found.error and found.value else None
    return step.error_gradient


def main() -> int:
    timed(_WARM_UP)
    jobs = json.loads(sys.argv[1])
    # It would add to the memory of a job that does not need it.
    if any(job["example"] != "boundary_layer" for job in jobs):
        importlib.import_module("pwg.solvers.streamlines")
    if WORLD.rank == 0:
        announce()
    for job in jobs:
        result = timed(job)
        if WORLD.rank == 0:
            announce(result)
    return 0


if __name__ == "__main__":
    run_program(main)
