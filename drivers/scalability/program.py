"""One run of a scaling series, on the ranks that it is started with.

    for n in 1 2 4; do mpiexec -n $n python drivers/scaling.py weak --out study; done
    python drivers/scaling_report.py study

A weak series keeps the unknowns per rank, and a strong one keeps their total. The problem is
-eps Δu + (1, 1)·∇u = f on a square with u = 0 on the boundary, which has two outflow layers.
The square's area is 1, or in a weak series 1 per rank: that keeps the cells' Péclet number, on
which the iterations depend. PETSc takes its options from the variable PETSC_OPTIONS.
"""

import argparse
import json
import math
import subprocess
from pathlib import Path

import pwg
from scalability.traffic import Traffic

FORMAT = 1
# With a constant, most cells would have no error to be marked for.
_SOURCE = "1 + sin(9*x) * sin(7*y)"
# The share of cells that each level splits, and the number of levels after the first.
_REFINEMENT = {"uniform": (1.0, 1), "adapted": (0.25, 3)}
# Every rank holds the base mesh, so it stays small, yet fine enough to meet a size to 2%.
_LEAST_BASE_CELLS = 32 * 32


def main() -> None:
    options = _parse()
    traffic = _start_counting(options)
    # Only now may MPI be loaded.
    from mpi4py import MPI

    from scalability.measurement import measure

    ranks = MPI.COMM_WORLD.size
    if options.case:
        case, series = pwg.Case.from_file(options.case), {"case": options.case.stem}
    else:
        area = ranks if options.kind == "weak" else 1
        case = sized_case(options.unknowns * area, options.mesh, options.degree, options.eps, area)
        series = {name: getattr(options, name) for name in ("mesh", "unknowns", "degree", "eps")}
        if options.quantity:
            case, series["quantity"] = _with_quantity(case), "flux"
    warm_up = sized_case(1000 * ranks, "uniform", options.degree, options.eps)
    run = measure(
        case, _with_quantity(warm_up) if case.quantities else warm_up, traffic, options.repeat
    )
    if MPI.COMM_WORLD.rank == 0:
        name = "-".join(str(value).removesuffix(".0") for value in series.values())
        file = options.out / f"{options.kind}-{name}-on-{ranks}.json"
        record = {"format": FORMAT, "series": {"kind": options.kind, **series}, **run}
        file.write_text(json.dumps(record, indent=1) + "\n")
        print(f"Unknowns: {run['levels'][-1]['dofs']:,}, in {run['seconds']:.2f} s. Wrote {file}")


def sized_case(unknowns: float, mesh: str, degree: int, eps: float, area: float = 1) -> "pwg.Case":
    """The model problem, with about that many unknowns on its last level."""
    share, levels = _REFINEMENT[mesh]
    per_cell = (degree + 1) * (degree + 2) / 2 + 2 * (degree + 1)
    first_cells = unknowns / per_cell / (1 + 3 * share) ** levels
    refine = max(0, math.floor(math.log(first_cells / _LEAST_BASE_CELLS, 4)))
    base_cells = first_cells / 4**refine
    columns = max(1, round(math.sqrt(base_cells)))
    cells = [columns, max(1, round(base_cells / columns))]
    marking = {"marking": "fraction", "fraction": share} if share < 1 else {"marking": "uniform"}
    box = [[0, 0], 2 * [math.sqrt(area)]]
    return pwg.Case.from_dict(
        {
            "mesh": {"box": box, "cells": cells, "refine": refine, "layers": "off"},
            "equation": {"diffusion": eps, "velocity": [1, 1], "source": _SOURCE},
            "boundary": {"default": {"value": 0}},
            "method": {"degree": degree},
            "adapt": {**marking, "levels": levels},
        }
    )


def _with_quantity(case: "pwg.Case") -> "pwg.Case":
    """Without a tolerance it steers nothing, so the sizes stay, but each level finds its bar."""
    return case.with_settings({"quantity.outflow": {"flux": "right"}})


def _start_counting(options: argparse.Namespace) -> Traffic | None:
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise pwg.InputError(f"cannot make the folder {options.out}: {error.strerror}") from None
    try:
        return None if options.no_counts else Traffic(options.out)
    except (OSError, subprocess.CalledProcessError) as error:
        remedy = "Name your MPI's C compiler in MPICC, or use --no-counts."
        raise pwg.InputError(f"cannot build the message counter: {error}. {remedy}") from None


def _positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("kind", choices=("weak", "strong"))
    add("--out", type=Path, default=Path("scaling.out"), help="the series' folder (%(default)s)")
    add("--mesh", choices=_REFINEMENT, default="uniform", help="default: %(default)s")
    add(
        "--unknowns",
        type=_positive,
        default=1e6,
        help="on the last level: per rank if weak, in all if strong (%(default)g)",
    )
    add("--degree", type=int, choices=range(1, 9), default=3, metavar="K", help="default: 3")
    add("--eps", type=_positive, default=1e-3, help="the diffusion (%(default)g)")
    add("--quantity", action="store_true", help="also compute a flux, with its error bar")
    add("--case", type=Path, help="for a strong series: your own case file, as it stands")
    add("--repeat", type=int, default=1, help="run this many times, and keep the quickest")
    add("--no-counts", action="store_true", help="count no messages, which needs mpicc")
    options = parser.parse_args()
    if options.case and options.kind == "weak":
        parser.error("--case has one size, so it makes a strong series")
    if options.case and options.quantity:
        parser.error("--case runs as it stands, so put the quantity in it")
    if options.repeat < 1:
        parser.error("--repeat must be at least 1")
    return options
