"""Checks a case without solving it, in words and as a picture."""

import os
from pathlib import Path

from pwg.case.case import Case
from pwg.preprocess.initial_degree import check_first_level
from pwg.preprocess.prepare import prepare
from pwg.preprocess.report import explain


def check(case: Case, *, plot: str | os.PathLike[str] | None = None) -> str:
    """Explain `case` without solving it: the mesh, boundaries, Péclet numbers and warnings.

    With `plot`, also draw the problem into that PNG file. What a run would refuse raises the same
    InputError here. It needs no other rank.
    """
    problem = prepare(case)
    check_first_level(case, problem.mesh)
    if plot is not None:
        from pwg.plots.statement import draw_problem

        draw_problem(problem, Path(plot))
    return explain(problem)
