"""The worker that times pwg. A job has an `example`, its `settings`, and perhaps a `goal`."""

import json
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
    laps, failure, doubts = [], "", _Doubts()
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
                    error=step.error_gradient,
                    solver=step.solver,
                    iterations=step.iterations,
                    doubt=doubts.about_error,
                )
            )
            doubts.about_error = ""
            if laps[-1].meets(job.get("goal")):
                break
            del step  # or its solution would count towards the next level's memory
    except pwg.SolveError as error:
        failure = str(error)
    peak_bytes = WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    return Result(laps=laps, failure=failure, phases=dict(phases), peak_bytes=peak_bytes)


def main() -> int:
    timed(_WARM_UP)
    if WORLD.rank == 0:
        announce()
    for job in json.loads(sys.argv[1]):
        result = timed(job)
        if WORLD.rank == 0:
            announce(result)
    return 0


if __name__ == "__main__":
    run_program(main)
