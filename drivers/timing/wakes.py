"""How the cost of a sensor in a wake or a plume depends on the diffusion and on the ranks."""

from common.markdown_tables import table
from timing.bench import Bench, told
from timing.workers import run_pwg

_CASES = "timing/cases/two_streams", "timing/cases/oblique_plume", "plume", "wake"
_MOST_RATIO, _MOST_ITERATIONS = 4, 40


def by_diffusion(bench: Bench) -> str:
    """Times are on one rank, until the verdict."""
    rank_counts = (1,) if bench.is_small else (1, 2, 8)
    rows = []
    for name in _CASES[: 1 if bench.is_small else None]:
        title = name.rpartition("/")[2]
        jobs = [bench.job(name, {"equation.diffusion": eps}) for eps in (1e-5, 1e-9)]
        wide, thin = (bench.warmed(title, job, ranks=1) for job in jobs)
        on_ranks = [told(title, *run_pwg(jobs[1:], ranks)) for ranks in rank_counts]
        iterations = [max(lap.iterations for lap in each.laps) for each in on_ranks]
        solvers = sorted({lap.solver for each in on_ranks for lap in each.laps})
        ratio = thin.seconds / wide.seconds
        is_met = all(each.status == "converged" for each in (wide, thin, *on_ranks))
        is_met &= ratio <= _MOST_RATIO and max(iterations) <= _MOST_ITERATIONS
        rows.append(
            [
                title,
                *(f"{each.laps[-1].dofs:,}" for each in (wide, thin)),
                *(f"{each.seconds:.2f}" for each in (wide, thin)),
                f"{ratio:.1f}",
                f"{' / '.join(map(str, iterations))} ({', '.join(solvers)})",
                bench.verdict(is_met and "direct" not in solvers),
            ]
        )
    header = ["case", "unknowns, ε = 1e-5", "unknowns, 1e-9", "s, 1e-5", "s, 1e-9", "ratio"]
    ranks = " / ".join(map(str, rank_counts))
    return table([*header, f"iterations at 1e-9, {ranks} ranks", "verdict"], rows)
