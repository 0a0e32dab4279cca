"""The worker that times NGSolve. Its arguments are a `PeerJob`, the threads and the repetitions."""

import json
import sys
import time
from collections import defaultdict
from dataclasses import replace
from importlib.metadata import distributions
from itertools import count

import ngsolve as ng

from timing.peer_method import Method
from timing.peer_problems import METHODS
from timing.races import PeerJob
from timing.workers import Lap, Result, announce


def timed(job: PeerJob, method: Method, solver: str) -> Result:
    """Refine until the error is below the goal."""
    laps, phases, last = list[Lap](), defaultdict[str, float](float), time.perf_counter()

    def book(phase: str) -> None:
        nonlocal last
        began, last = last, time.perf_counter()
        phases[phase] += last - began

    mesh = method.first_mesh(job)
    for level in count(1):
        book("mesh")
        solution, iterations = method.solve(mesh, solver)
        book("assemble and solve")
        squares = method.indicators(solution)
        book("estimate")
        error, doubt = method.error(solution)
        book("error")
        laps.append(
            Lap(
                dofs=sum(solution.space.FreeDofs()),
                seconds=sum(phases.values()) - phases["error"],
                error=error,
                solver=solver,
                iterations=iterations,
                degree=job.degree,
                doubt=doubt,
            )
        )
        book("error")
        if not job.goal or laps[-1].meets(job.goal) or laps[-1].dofs > job.max_dofs / 2:
            break
        del solution
        mesh = method.refined(mesh, squares, level)
    return Result(laps=laps, phases=dict(phases))


def main() -> None:
    job, (threads, repeat) = PeerJob(**json.loads(sys.argv[1])), map(int, sys.argv[2:])
    ng.SetNumThreads(threads)
    ng.ngsglobals.msg_level = 0
    has_mkl = any(distributions(name="mkl"))
    solvers = [solver for solver in job.solvers.split() if solver != "pardiso" or has_mkl]
    method = METHODS[job.problem](job)
    with ng.TaskManager():
        for solver in solvers:
            timed(replace(job, cells=4, graded=False, goal=None), method, solver)
        announce()
        for solver in solvers * repeat:
            announce(timed(job, method, solver))


if __name__ == "__main__":
    main()
