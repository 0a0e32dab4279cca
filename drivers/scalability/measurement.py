"""What a run of a scaling series records."""

import os
import time
from collections import defaultdict
from typing import Any

import numpy as np
from mpi4py import MPI

import pwg
from scalability.traffic import COUNTS, Traffic

_WORLD = MPI.COMM_WORLD
Record = dict[str, Any]


def measure(case: pwg.Case, warm_up: pwg.Case, traffic: Traffic | None, repeat: int) -> Record:
    """The quickest of `repeat` runs, after one of `warm_up` has loaded all code. Collective."""
    start_memory = _run(warm_up, None)["levels"][-1]["memory_mb"]
    runs = [_run(case, traffic) for _ in range(repeat)]
    return {
        "ranks": _WORLD.size,
        **_placement(),
        "start_memory_mb": start_memory,
        # A peak never falls, so only the first run's is its own.
        "memory_mb": runs[0]["levels"][-1]["memory_mb"],
        **min(runs, key=lambda run: run["seconds"]),
    }


class _TrafficByPhase(pwg.Monitor):
    """Books MPI calls to the phase that made them."""

    def __init__(self, traffic: Traffic | None) -> None:
        self._traffic = traffic
        self._phase: str | None = None
        self._before = np.zeros(len(COUNTS), dtype=np.int64)
        self._counts: dict[str, Any] = defaultdict(int)

    def phase(self, level: int, name: str | None) -> None:
        if self._traffic:
            now = np.array(self._traffic.read())
            if self._phase:
                self._counts[self._phase] += now - self._before
            self._phase, self._before = name, now

    def take(self) -> Record:
        """Since the last call, by phase: each count's least, mean and most. Collective."""
        self.phase(0, None)
        counts, self._counts = self._counts, defaultdict(int)
        return {
            phase: dict(zip(COUNTS, map(_spread, values.tolist())))
            for phase, values in counts.items()
        }


def _run(case: pwg.Case, traffic: Traffic | None) -> Record:
    """Collective."""
    monitor = _TrafficByPhase(traffic)
    steps, levels = pwg.adapt(case, monitor=monitor), []
    _WORLD.Barrier()
    clock, cpu = time.perf_counter(), time.process_time()
    for step in steps:
        levels.append(
            {
                "traffic": monitor.take(),
                "cells": _spread(step.solution.local_cells),
                "seconds": dict(step.phase_seconds),
                **{
                    name: getattr(step, name)
                    for name in (
                        "dofs",
                        "estimator",
                        "solver",
                        "iterations",
                        "adjoint_iterations",
                        "memory_mb",
                    )
                },
            }
        )
    clock, cpu = time.perf_counter() - clock, time.process_time() - cpu
    return {"seconds": _spread(clock)[2], "cpu_share": _spread(cpu / clock)[0], "levels": levels}


def _placement() -> Record:
    """How many hosts there are, and whether any has more ranks than processors. Collective."""
    host = _WORLD.Split_type(MPI.COMM_TYPE_SHARED)
    processors = set().union(*host.allgather(os.sched_getaffinity(0)))
    placement = {
        "hosts": _WORLD.allreduce(int(host.rank == 0)),
        "oversubscribed": bool(_WORLD.allreduce(host.size > len(processors), MPI.LOR)),
    }
    host.Free()
    return placement


def _spread(value: float) -> tuple[float, float, float]:
    """The least, mean and most over the ranks. Collective."""
    extremes, total = np.array([-value, value], dtype=float), np.array([value], dtype=float)
    _WORLD.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
    _WORLD.Allreduce(MPI.IN_PLACE, total)
    return -float(extremes[0]), float(total[0]) / _WORLD.size, float(extremes[1])
