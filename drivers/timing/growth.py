"""How pwg's time and memory change with the ranks and with the unknowns."""

import pwg
from common.markdown_tables import table
from timing.bench import Bench
from timing.workers import Result

_ROBUST = {"method.stabilizer": "robust"}
_LEAST_EFFICIENCY, _MOST_GROWTH, _MOST_KILOBYTES = 0.85, 1.3, 0.8


def by_ranks(bench: Bench) -> str:
    """The boundary-layer example, whose last level has 2.2 million unknowns."""
    job = bench.job("boundary_layer", _ROBUST | ({"adapt.levels": 2} if bench.is_small else {}))
    one, many = (_solved(bench.quickest(f"{n} rank(s)", job, n)) for n in (1, bench.ranks))
    target = _LEAST_EFFICIENCY * bench.ranks
    times = {
        f"the last level, {many.laps[-1].dofs:,} unknowns": (_last_level(one), _last_level(many)),
        f"all {len(many.laps)} levels": (one.seconds, many.seconds),
    }
    header = ["work", "1 rank, s", f"{bench.ranks} ranks, s", "speed-up", "target", "verdict"]
    rows = [
        [
            work,
            f"{a:.2f}",
            f"{b:.2f}",
            f"{a / b:.2f} ×",
            f"{target:g} ×",
            bench.verdict(a / b >= target),
        ]
        for work, (a, b) in times.items()
    ]
    return table(header, rows)


def by_size(bench: Bench) -> str:
    """The same example from two even meshes, adapted twice. Memory includes the interpreters."""
    meshes = [(4, 1), (13, 1)] if bench.is_small else [(39, 2), (34, 4)]
    results = []
    for cells, refine in meshes:
        settings = {"mesh.cells": [cells, cells], "mesh.refine": refine, "adapt.levels": 2}
        job = bench.job("boundary_layer", _ROBUST | settings)
        results.append(_solved(bench.quickest(f"from {cells << refine}² cells", job)))
    sizes = [result.laps[-1].dofs for result in results]
    times = [1e6 * _last_level(result) / size for result, size in zip(results, sizes)]
    memory = [result.peak_bytes / 1e3 / size for result, size in zip(results, sizes)]
    growth = [
        [
            name,
            f"{small:.3g}",
            f"{large:.3g}",
            f"{large / small:.2f} ×",
            f"{_MOST_GROWTH} ×",
            bench.verdict(large / small <= _MOST_GROWTH),
        ]
        for name, (small, large) in (("time of the last level, µs", times), ("memory, kB", memory))
    ]
    peaks = [
        [
            f"{size:,}",
            f"{result.peak_bytes / 1e9:.2f}",
            f"{each:.2f}",
            _MOST_KILOBYTES,
            bench.verdict(each < _MOST_KILOBYTES),
        ]
        for size, result, each in zip(sizes, results, memory)
    ]
    at_sizes = [f"at {size:,}" for size in sizes]
    peak = f"peak of {bench.ranks} ranks together, GB"
    return "\n\n".join(
        [
            table(["per unknown", *at_sizes, "ratio", "at most", "verdict"], growth),
            table(["unknowns", peak, "kB per unknown", "under", "verdict"], peaks),
        ]
    )


def _last_level(result: Result) -> float:
    return result.seconds - (result.laps[-2].seconds if len(result.laps) > 1 else 0)


def _solved(result: Result) -> Result:
    if result.failure:
        raise pwg.SolveError(result.failure)
    return result
