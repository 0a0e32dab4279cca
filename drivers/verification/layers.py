"""Tabulates what the thin cells along walls gain, and how the estimator fares on them.

mpiexec -n 2 python drivers/layers.py
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

import pwg
from common.bundled import example
from common.markdown_tables import brief, replace_between_markers, require_markers, table
from common.options import count, parser_for

_GOALS: dict[str, Callable[[pwg.Step], bool]] = {
    "`error_energy` below 1e-4": lambda step: (step.error_energy or 1) < 1e-4,
    "a heat flux within 5e-5 of 2.0068": lambda step: (
        abs(step.solution.flux("cylinder") + 2.0068) < 5e-5
    ),
    "u within [−0.01, 1.01]": lambda step: (step.overshoot or 0) < 0.01,
}
_ERROR, _HEAT, _RANGE = _GOALS
_GAINS = [
    *(("boundary_layer", eps, _ERROR) for eps in (1e-3, 1e-6, 1e-9)),
    *(("hemker", None, goal) for goal in (_HEAT, _RANGE)),
]
_ESTIMATED = {
    "boundary_layer": (1e-3, 1e-6, 1e-9),
    **dict.fromkeys(("eriksson_johnson", "reaction_layer", "interior_layer"), (None,)),
}


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--max-dofs", type=count, default=500_000, help="default: %(default)s")
    parser.add_argument("--page", type=Path, help="a Markdown page whose marked tables to replace")
    options = parser.parse_args()
    if options.page:
        require_markers(options.page, ["gains", "effectivity"])
    tables = {"gains": gains(options.max_dofs), "effectivity": effectivities(options.max_dofs)}
    if MPI.COMM_WORLD.rank == 0:
        print("\n\n".join(tables.values()))
        if options.page:
            replace_between_markers(options.page, tables)
    return 0


def gains(most: int) -> str:
    """Collective."""
    rows = []
    for name, eps, goal in _GAINS:
        rows.append([name + (f", ε = {brief(eps)}" if eps else ""), goal])
        for layers in ("auto", "off"):
            steps = _steps(name, eps, most, {"mesh.layers": layers, "method.degree": 3})
            reached = (f"{step.dofs:,}" for step in steps if _GOALS[goal](step))
            rows[-1].append(next(reached, f"not within {most:,}"))
    return table(["example", "goal", '`"auto"`', '`"off"`'], rows)


def effectivities(most: int) -> str:
    """Collective."""
    rows = []
    for name, diffusions in _ESTIMATED.items():
        found = [
            step.effectivity or 0
            for eps in diffusions
            for degree in range(1, 6)
            for step in _steps(name, eps, most, {"method.degree": degree, "adapt.levels": 3})
        ]
        rows.append([name, f"{min(found):.2f} to {max(found):.2f}"])
    return table(["example", "effectivity"], rows)


def _steps(name: str, eps: float | None, most: int, own: dict[str, Any]) -> Iterator[pwg.Step]:
    settings = {"method.stabilizer": "robust", "mesh.layers": "auto", "adapt.levels": 30}
    settings |= {"adapt.max_dofs": most} | ({"parameters.eps": eps} if eps else {})
    return pwg.adapt(example(name, settings | own), monitor=pwg.Monitor())
