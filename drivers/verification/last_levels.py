"""pwg's last levels beside those of a separate, serial implementation of the same method."""

from common.markdown_tables import brief, scientific, table
from verification.runs import GROUPS, RUNS, experiment
from verification.study import Study

_AGREEMENT = 0.05
# By experiment, ε and k: cells, η, the energy error, that on 256 × 256 cells, and the integral.
# They are the last rows of these, to three or four digits. The first takes up to 90 s and 5 GB.
#   python drivers/reference.py EXPERIMENT --eps EPS --degree K
#   python drivers/reference.py EXPERIMENT --eps EPS --degree K --marking uniform
_REFERENCE = {
    ("boundary_layer", 1e-1, 2): (120_800, 7.47e-5, 2.33e-5, 7.86e-5, None),
    ("boundary_layer", 1e-2, 2): (121_000, 7.99e-4, 2.11e-4, 6.24e-3, None),
    ("boundary_layer", 1e-3, 2): (125_500, 8.06e-3, 1.88e-3, 0.175, None),
    ("boundary_layer", 1e-1, 3): (120_800, 2.97e-7, 6.22e-8, 3.05e-7, None),
    ("boundary_layer", 1e-2, 3): (121_100, 9.23e-6, 1.65e-6, 2.08e-4, None),
    ("boundary_layer", 1e-3, 3): (124_700, 2.83e-4, 4.39e-5, 4.65e-2, None),
    ("internal_layer", 1e-2, 3): (121_200, 4.96e-2, None, None, 0.7698),
    ("internal_layer", 1e-3, 3): (126_300, 1.59e-2, None, None, 0.8105),
}


def last_levels(study: Study) -> str:
    rows = []
    formats = ("{:,.0f}".format, scientific, scientific, scientific, "{:.4f}".format)
    for (example, eps, degree), theirs in _REFERENCE.items():
        adaptive = study.summary(experiment(example, eps, degree))
        uniform = theirs[3] and study.summary(experiment(example, eps, degree, uniform=True))
        ours = [adaptive["last"][name] for name in ("cells", "estimator", "error_energy")]
        ours += [uniform and uniform["last"]["error_energy"], adaptive["integral"]]
        worst = max(abs(own / other - 1) for own, other in zip(ours, theirs) if other)
        rows.append(
            [example.replace("_", " "), brief(eps), degree]
            + [f"{show(a)} ({show(b)})" if b else "" for show, a, b in zip(formats, ours, theirs)]
            + [f"{worst:.1%}", study.verdict(worst <= _AGREEMENT, "yes", "no")]
        )
    values = ["cells", "η", "energy error", "uniform error", "∫u"]
    header = ["experiment", "ε", "k", *values, "largest gap", f"within {_AGREEMENT:.0%}"]
    return table(header, rows)


def cost(study: Study) -> str:
    """From the histories, so that it also covers runs that were done earlier."""
    rows = []
    for title, runs in {**GROUPS, "all": RUNS}.items():
        histories = [study.history(run) for run in runs]
        ranks = sorted({study.summary(run)["ranks"] for run in runs})
        rows.append(
            [
                title,
                len(runs),
                ", ".join(map(str, ranks)),
                f"{sum(history['time_total'].sum() for history in histories):.0f}",
            ]
        )
    return table(["set", "runs", "ranks", "seconds, summed over all levels"], rows)
