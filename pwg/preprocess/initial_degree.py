"""The degree to expect and to start with, before any solution has been seen, and its cost."""

import math

from pwg.case.case import Case
from pwg.case.sections.run import MAX_DEGREE
from pwg.element.legendre import dofs_per_cell
from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh

LEAST_AUTOMATIC = 2
_USUAL_TOLERANCE = 1e-4
"""Stands in for one that is not relative."""
_CHEAP = 60_000
"""The degrees of freedom of a first level that is not worth saving on."""


def expected_degree(case: Case) -> int:
    """The case's own; or for "auto", the one that is usually quickest to its tolerances."""
    if case.method.degree != "auto":
        return case.method.degree
    wanted = [
        2 + _digits(quantity.relative_tolerance) / 2
        for quantity in case.quantities.values()
        if quantity.steers
    ]
    if case.adapt.has_tolerance or not wanted:
        wanted.append(1.5 + _digits(case.adapt.relative_tolerance))
    return min(max(int(max(wanted)), LEAST_AUTOMATIC), MAX_DEGREE)


def first_degree(case: Case, cells: int) -> int:
    """A large first mesh may need no high degree, so it starts with a low one."""
    degree, room = expected_degree(case), min(_CHEAP, (case.adapt.max_dofs or math.inf) / 4)
    if case.method.degree == "auto":
        while degree > LEAST_AUTOMATIC and cells * dofs_per_cell(degree) > room:
            degree -= 1
    return degree


def check_first_level(case: Case, mesh: BaseMesh) -> None:
    """Refuse one that would pass max_dofs, before any memory is spent on it."""
    refine, most = case.mesh.refine, case.adapt.max_dofs
    cells, outer_sides = len(mesh.cells) * 4**refine, int((mesh.across < 0).sum()) * 2**refine
    degree = first_degree(case, cells)
    dofs = cells * dofs_per_cell(degree) + outer_sides * (degree + 1) // 2
    if most and dofs > most:
        raise InputError(
            f"{case.origin}: adapt.max_dofs is {most:,}, but the first mesh already has {dofs:,} "
            f"unknowns: {cells:,} cells of degree {degree}. Raise it, or lower mesh.refine, the "
            "degree or the number of base cells"
        )


def _digits(relative_tolerance: float | None) -> float:
    return round(-math.log10(relative_tolerance or _USUAL_TOLERANCE), 6)
