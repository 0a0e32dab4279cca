"""Whether GMRES holds: over all bundled cases, and on hard ones."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from common.bundled import FOLDER, example
from common.markdown_tables import brief, table
from timing.bench import Bench, told
from timing.workers import Result, run_pwg

_MOST_ITERATIONS = 40
_DIFFUSIONS = (1, 1e-3, 1e-6, 1e-9)
_CLOSED_STREAMLINES = {"double_glazing": (1, 1e-2, 1e-3, 1e-5)}
_EDDY = {
    "mesh.box": [[0, 0], [1, 1]],
    "equation.velocity": ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"],
    "equation.source": "eps",
    "boundary.right.value": 0,
    "parameters.eps": 1e-7,
    "adapt.levels": 20,
    "adapt.max_dofs": 1_800_000,
}
_OFF_CENTRE = {
    "parameters.eps": 1e-5,
    "equation.velocity": [
        "(1 - x^2)*exp(x + y/2)*(2*y - (1 - y^2)/2)",
        "(1 - y^2)*exp(x + y/2)*(1 - x^2 - 2*x)",
    ],
}
_HARD: dict[str, tuple[str, dict[str, Any]]] = {
    "double_glazing, ε = 1e-5": ("double_glazing", {"parameters.eps": 1e-5}),
    "a vortex off centre, ε = 1e-5": ("double_glazing", _OFF_CENTRE),
    "a heated eddy, ε = 1e-5": (
        "double_glazing",
        _EDDY | {"parameters.eps": 1e-5, "adapt.levels": 4},
    ),
    "a heated eddy, ε = 1e-7": ("double_glazing", _EDDY),
    "boundary_layer as it stands, with `sharma`": ("boundary_layer", {}),
}


def sweep(bench: Bench) -> str:
    """Every case with `robust`, until its levels are used up or it reaches a size."""
    degrees, size = ((2,), 60_000) if bench.is_small else ((1, 2, 3, 4), 200_000)
    size = bench.settings.get("adapt.max_dofs", size)
    common = {"method.stabilizer": "robust", "adapt.max_dofs": size}
    common |= {"adapt.levels": 1} if bench.is_small else {}
    keys, jobs = [], []
    for title, name, diffusions, settings in _variants(bench.is_small):
        for degree in degrees:
            for eps in diffusions:
                changes = {"method.degree": degree} | ({"parameters.eps": eps} if eps else {})
                keys.append((title, degree, eps))
                jobs.append(bench.job(name, common | settings | changes))
    rank_counts = _rank_counts(bench)
    results = defaultdict[tuple[str, int, int], list[Result]](list)
    for ranks in rank_counts:
        for (title, degree, eps), result in zip(keys, run_pwg(jobs, ranks), strict=True):
            told(f"{title}, k = {degree}, ε = {eps or 'its own'}, {ranks} rank(s)", result)
            results[title, degree, ranks].append(result)
    rows = []
    for title, _, diffusions, _ in _variants(bench.is_small):
        grid = [[results[title, degree, ranks] for ranks in rank_counts] for degree in degrees]
        rows.append(
            [title, " to ".join(brief(eps) for eps in (diffusions[0], diffusions[-1]) if eps)]
            + [" / ".join(map(_worst, cell)) for cell in grid]
            + [bench.verdict(all(holds(r) for cell in grid for some in cell for r in some))]
        )
    header = ["case", "ε", *(f"k = {degree}" for degree in degrees), f"at most {_MOST_ITERATIONS}"]
    return (
        f"{table(header, rows)}\n\nThe most iterations over all ε and all levels up to "
        f"{size:,.0f} unknowns, on {' / '.join(map(str, rank_counts))} ranks. "
        "A name stands for the solver that pwg fell back on."
    )


def hard_cases(bench: Bench) -> str:
    """To all their levels."""
    levels = {"adapt.levels": 1} if bench.is_small else {}
    jobs = [bench.job(name, settings | levels) for name, settings in _HARD.values()]
    rows = []
    for ranks in _rank_counts(bench):
        for title, result in zip(_HARD, run_pwg(jobs, ranks), strict=True):
            laps = told(f"{title}, {ranks} rank(s)", result).laps
            solvers = [
                *dict.fromkeys(lap.solver for lap in laps),
                *["failed"] * bool(result.failure),
            ]
            rows.append(
                [
                    title,
                    ranks,
                    f"{laps[-1].dofs:,}" if laps else "",
                    ", then ".join(solvers),
                    max((lap.iterations for lap in laps), default=""),
                    bench.verdict(not {"direct", "failed"} & set(solvers)),
                ]
            )
    header = ["case", "ranks", "unknowns", "solvers", "most iterations", "no direct solve"]
    return table(header, sorted(rows, key=lambda row: str(row[0])))


def holds(result: Result) -> bool:
    """Whether every level was solved by the first solver, in few enough iterations."""
    return not result.failure and all(
        lap.solver == "gmres" and lap.iterations <= _MOST_ITERATIONS for lap in result.laps
    )


def _rank_counts(bench: Bench) -> list[int]:
    return [bench.ranks] if bench.is_small else sorted({1, bench.ranks, 4 * bench.ranks})


def _variants(is_small: bool) -> Iterator[tuple[str, str, Sequence[float], dict[str, Any]]]:
    """Title, example, values of ε (0 where the case has no such parameter) and settings."""
    for name in sorted(file.stem for file in FOLDER.glob("*.toml")):
        case = example(name)
        diffusions = _CLOSED_STREAMLINES.get(name, _DIFFUSIONS)[:: 3 if is_small else 1]
        if "eps" not in case.parameters:
            yield name, name, [0], {}
        elif case.mesh.layers == "off" and not is_small:
            for layers in ("off", "auto"):
                yield f"{name}, layers {layers}", name, diffusions, {"mesh.layers": layers}
        else:
            yield name, name, diffusions, {}


def _worst(results: Sequence[Result]) -> str:
    laps = [lap for result in results for lap in result.laps]
    if any(result.failure for result in results):
        return "failed"
    fallbacks = sorted({lap.solver for lap in laps} - {"gmres"})
    return fallbacks[0] if fallbacks else str(max(lap.iterations for lap in laps))
