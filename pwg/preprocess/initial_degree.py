"""Chooses the degree before any solve, and checks the size of the first level."""

import math

from pwg.case.case import Case
from pwg.case.sections.run import MAX_DEGREE
from pwg.element.legendre import dofs_per_cell
from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh

MIN_AUTOMATIC_DEGREE = 2
"""The lowest degree that `degree = "auto"` chooses."""
_DEFAULT_RELATIVE_TOLERANCE = 1e-4
"""The relative tolerance that is assumed where the case gives an absolute one, or none."""
_CHEAP_DOFS = 60_000
"""A first level with up to this many unknowns is too cheap to lower its degree for. Empirical."""


def expected_degree(case: Case) -> int:
    """Return the case's degree or, for "auto", the one that usually meets its tolerances soonest.

    That degree grows with the number of digits asked for, by an empirical rule.
    """
    if case.method.degree != "auto":
        return case.method.degree
    wanted = [
        2 + _digits(quantity.relative_tolerance) / 2
        for quantity in case.quantities.values()
        if quantity.steers
    ]
    if case.adapt.has_tolerance or not wanted:
        wanted.append(1.5 + _digits(case.adapt.relative_tolerance))
    return min(max(int(max(wanted)), MIN_AUTOMATIC_DEGREE), MAX_DEGREE)


def first_degree(case: Case, cells: int) -> int:
    """Return the degree for a first mesh of so many cells.

    An automatic degree starts low on a large mesh, which may not need a high one.
    """
    degree = expected_degree(case)
    budget = min(_CHEAP_DOFS, (case.adapt.max_dofs or math.inf) / 4)
    if case.method.degree == "auto":
        while degree > MIN_AUTOMATIC_DEGREE and cells * dofs_per_cell(degree) > budget:
            degree -= 1
    return degree


def check_first_level(case: Case, mesh: BaseMesh) -> None:
    """Refuse a first level that would exceed `adapt.max_dofs`, before any memory is spent on it."""
    refine, max_dofs = case.mesh.refine, case.adapt.max_dofs
    cells = len(mesh.cells) * 4**refine
    outer_sides = int((mesh.across < 0).sum()) * 2**refine
    degree = first_degree(case, cells)
    dofs = cells * dofs_per_cell(degree) + outer_sides * (degree + 1) // 2
    if max_dofs and dofs > max_dofs:
        raise InputError(
            f"{case.origin}: adapt.max_dofs is {max_dofs:,}, but the first mesh already has "
            f"{dofs:,} unknowns: {cells:,} cells of degree {degree}. Raise it, or lower "
            "mesh.refine, the degree or the number of base cells"
        )


def _digits(relative_tolerance: float | None) -> float:
    return round(-math.log10(relative_tolerance or _DEFAULT_RELATIVE_TOLERANCE), 6)
