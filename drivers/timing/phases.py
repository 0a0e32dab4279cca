"""Where the time of a run goes."""

from common.markdown_tables import table
from timing.bench import Bench

_TWO_LEVELS = {"adapt.levels": 2}
_RUNS: dict[str, tuple[str, dict[str, object]]] = {
    "boundary_layer, k = 3": ("boundary_layer", {"method.stabilizer": "robust", "adapt.levels": 9}),
    "hemker, k = 3": ("hemker", {"adapt.levels": 5}),
    "hemker, k = 6": ("hemker", {"adapt.levels": 4, "method.degree": 6}),
    "hemker, k = 8": ("hemker", {"adapt.levels": 4, "method.degree": 8}),
}
_SHOWN = ("mesh", "assemble", "solve", "estimate", "mark")
_MOST_RATIO = 3


def by_phase(bench: Bench) -> str:
    """On one rank, summed over the levels."""
    rows = []
    for title, (name, settings) in [*_RUNS.items()][: 1 if bench.is_small else None]:
        job = bench.job(name, settings | (_TWO_LEVELS if bench.is_small else {}))
        result = bench.warmed(title, job, ranks=1)
        seconds, unknowns = result.phases, sum(lap.dofs for lap in result.laps)
        ratio = (seconds["assemble"] + seconds["estimate"]) / seconds["solve"]
        rows.append(
            [title, f"{result.laps[-1].dofs:,}", f"{result.seconds:.2f}"]
            + [f"{1e6 * seconds[phase] / unknowns:.2f}" for phase in _SHOWN]
            + [f"{ratio:.1f}", bench.verdict(ratio <= _MOST_RATIO)]
        )
    header = ["case", "unknowns", "seconds", *(f"{phase}, µs" for phase in _SHOWN)]
    return table([*header, "assemble and estimate over solve", "verdict"], rows)
