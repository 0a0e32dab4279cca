"""Solve, estimate, mark and refine."""

from collections.abc import Iterator
from dataclasses import dataclass

from verification.second_implementation import estimator, quadtree
from verification.second_implementation.arrays import Floats
from verification.second_implementation.element import Element
from verification.second_implementation.errors import errors
from verification.second_implementation.marking import DEFAULT_FRACTIONS, marked
from verification.second_implementation.mesh import Mesh
from verification.second_implementation.problems import Problem
from verification.second_implementation.scheme import Scheme
from verification.second_implementation.solution import Solution
from verification.second_implementation.solver import solve
from verification.second_implementation.stabilizers import STABILIZERS

_FIRST_DEPTH = 4  # 16 × 16 cells


@dataclass(frozen=True)
class Level:
    solution: Solution
    squared_indicators: Floats
    """[cell]."""
    figures: dict[str, float]
    """Named as in pwg's outputs."""


def adapt(
    problem: Problem,
    degree: int,
    stabilizer: str,
    levels: int,
    marking: str = "fraction",
    fraction: float | None = None,
) -> Iterator[Level]:
    """The first mesh, and then `levels` refinements, as pwg counts them."""
    element, cells = Element(degree), quadtree.uniform(_FIRST_DEPTH)
    fraction = DEFAULT_FRACTIONS[marking] if fraction is None else fraction
    for number in range(levels + 1):
        mesh = Mesh(cells)
        level = _solve_and_estimate(Scheme(problem, mesh, element, STABILIZERS[stabilizer]))
        yield level
        if number < levels:
            chosen = marked(level.squared_indicators, marking, fraction)
            cells = quadtree.refined(cells, [mesh.cells[index] for index in chosen])


def _solve_and_estimate(scheme: Scheme) -> Level:
    solution = solve(scheme)
    parts = {
        "eta_cell": estimator.cell_part(scheme, solution),
        "eta_stab": estimator.stabilizer_part(scheme, solution),
        "eta_edge": estimator.edge_part(scheme, solution),
    }
    squared_indicators = parts["eta_cell"] + parts["eta_stab"] + parts["eta_edge"]
    figures: dict[str, float] = {"cells": len(scheme.mesh.cells), "dofs": solution.dofs}
    for name, squares in {"estimator": squared_indicators, **parts}.items():
        figures[name] = float(squares.sum() ** 0.5)
    if exact := scheme.problem.exact:
        figures |= errors(scheme, solution, exact, figures["eta_stab"])
    figures["integral"] = solution.integral
    return Level(solution, squared_indicators, figures)
