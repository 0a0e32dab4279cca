"""Finds a channel's wall flux to 1e-3, with a velocity from files of two sizes, on 2 ranks.

    python drivers/data_size.py                  30,000 and 300,000 cells or points
    python drivers/data_size.py --sizes 300 3e3  a trial of the machinery

Start it without mpiexec: it starts each run in turn. PWG_MPIEXEC names another launcher.
"""

import os
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pwg
from common.markdown_tables import replace_between_markers, require_markers, table
from common.options import count, parser_for
from pwg.arrays import Floats
from verification.made_up_data.files import write_samples

_LAYOUTS = {"quadrilateral cells": "the file's own", "grid": "a box"}
"""The layouts that are measured, each with the mesh that it is solved on."""


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--sizes", type=count, nargs="+", default=[30_000, 300_000])
    parser.add_argument("--page", type=Path, help="a Markdown page whose table is to be replaced")
    parser.add_argument("--solve", type=Path, help="solve with this file, as each run does")
    options = parser.parse_args()
    if options.solve:
        return _solve(options.solve)
    if options.page:
        require_markers(options.page, ["data_size"])
    rows = [_measure(layout, size) for layout in _LAYOUTS for size in options.sizes]
    print(text := table(("data", "values", "mesh", "unknowns", "seconds", "GB"), rows))
    if options.page:
        replace_between_markers(options.page, {"data_size": text})
    return 0


def _velocity(points: Floats) -> Floats:
    x, y = points
    bump = y * (1 - y)
    return np.array([6 * bump + np.sin(3 * x) * bump * (1 - 2 * y), -1.5 * np.cos(3 * x) * bump**2])


def _measure(layout: str, size: int) -> tuple[object, ...]:
    """Write a file, time a whole run with it, and return the table's row."""
    launcher = [*shlex.split(os.environ.get("PWG_MPIEXEC", "mpiexec")), "-n", "2"]
    with tempfile.TemporaryDirectory() as folder:
        random = np.random.default_rng(0)
        path = write_samples(Path(folder), layout, round(size**0.5), _velocity, random)
        start = time.perf_counter()
        command = [*launcher, sys.executable, sys.argv[0], "--solve", str(path)]
        unknowns, peak = map(int, subprocess.check_output(command).split())
        seconds = time.perf_counter() - start
    return (
        layout,
        f"{size:,}",
        _LAYOUTS[layout],
        f"{unknowns:,}",
        f"{seconds:.1f}",
        f"{peak / 1e9:.2f}",
    )


def _solve(path: Path) -> int:
    """Solve with a file, and print the unknowns and the sum of the ranks' peaks in bytes."""
    from mpi4py import MPI

    document = {
        "mesh": {"box": [[0, 0], [1, 1]]} if path.suffix == ".csv" else {"file": str(path)},
        "equation": {"diffusion": 1e-3, "velocity": {"file": str(path)}},
        "boundary": {
            "inlet": {"where": "x < 1e-9", "value": 0},
            "floor": {"where": "y < 1e-9", "value": "x"},
            "default": {"flux": 0},
        },
        "quantity": {"heat": {"flux": "floor", "relative_tolerance": 1e-3}},
    }
    last = pwg.run(pwg.Case.from_dict(document), path.with_suffix(".out")).last
    peak = MPI.COMM_WORLD.allreduce(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    if last and MPI.COMM_WORLD.rank == 0:
        print(last.dofs, peak)
    return int(not last or last.status != "converged")
