"""The automatic degree and marking, against the quickest fixed ones."""

from collections.abc import Mapping
from typing import Any

from common.markdown_tables import brief, table
from timing.bench import Bench, told
from timing.workers import Result, run_pwg

_BARS = "verification/bars/cases"
_THIN = {"parameters.eps": 1e-6, "method.stabilizer": "robust", "mesh.layers": "auto"}
# Each with its relative tolerance on the energy norm; or with None, those on its quantities.
_TUNED_ON: dict[str, tuple[float | None, Mapping[str, Any]]] = {
    "boundary_layer": (1e-5, _THIN),
    "interior_layer": (1e-4, {}),
    "double_glazing": (1e-3, {}),
    "verification/l_shape": (1e-5, {}),
    "hemker": (1e-3, {}),
}
_UNSEEN: dict[str, tuple[float | None, Mapping[str, Any]]] = {
    "eriksson_johnson": (1e-6, {}),
    "reaction_layer": (1e-5, {}),
    "smith_hutton": (1e-3, {}),
    "graetz": (1e-3, {}),
    f"{_BARS}/plume": (None, {}),
    f"{_BARS}/vortex": (None, {}),
    f"{_BARS}/heated_disc": (None, {}),
    f"{_BARS}/l_channel": (None, {}),
}
_DEGREES = (6, 4, 8, 3)
_MARKINGS = (("fraction", 0.25), ("bulk", 0.9))
_PATIENCE, _MOST_RATIO = 2.0, 1.25
"""A fixed choice is given up after so many times the automatic one's seconds."""


def against_fixed(bench: Bench) -> str:
    """On one rank, until the verdict."""
    problems = {"double_glazing": (0.1, {})} if bench.is_small else _TUNED_ON | _UNSEEN
    rows = []
    for name, (tolerance, own) in problems.items():
        title = name.rpartition("/")[2]
        common = {**own, "adapt.levels": 100, "adapt.max_dofs": 800_000}
        common |= {"adapt.relative_tolerance": tolerance} if tolerance else {}
        job = bench.job(name, common | {"method.degree": "auto", "adapt.marking": "auto"})
        automatic = bench.warmed(title, job, ranks=1)
        label, fixed = _best_fixed(bench, title, job, _PATIENCE * automatic.seconds)
        ratio = automatic.seconds / fixed.seconds if fixed else 1 / _PATIENCE
        is_met = automatic.status == "converged"
        rows.append(
            [
                title + " *" * (name in _UNSEEN),
                brief(tolerance) if tolerance else "its quantities'",
                f"{automatic.seconds:.2f}" if is_met else "not reached",
                automatic.laps[-1].degree,
                f"{fixed.seconds:.2f}" if fixed else "",
                label,
                f"{ratio:.2f}" if fixed else f"< {ratio:g}",
                bench.verdict(is_met and ratio <= _MOST_RATIO),
            ]
        )
    header = ["case", "tolerance", "auto, s", "its last degree", "best fixed, s", "with", "ratio"]
    return table([*header, "verdict"], rows)


def _best_fixed(
    bench: Bench, title: str, job: Mapping[str, Any], patience: float
) -> tuple[str, Result | None]:
    jobs = {}
    for degree in _DEGREES[: 1 if bench.is_small else None]:
        for marking, share in _MARKINGS:
            fixed = {"method.degree": degree, "adapt.marking": marking, "adapt.fraction": share}
            changes = {"settings": job["settings"] | fixed, "patience": patience}
            jobs[f"k = {degree}, {marking} {share}"] = {**job, **changes}
    results = zip(jobs, run_pwg([*jobs.values()], 1), strict=True)
    seconds = {
        label: result.seconds
        for label, result in results
        if told(f"{title}, {label}", result).status == "converged"
    }
    if not seconds:
        return "", None
    label = min(seconds, key=seconds.__getitem__)
    return label, bench.warmed(title, {**jobs[label], "patience": 10 * patience}, ranks=1)
