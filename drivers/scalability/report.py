"""Turns the runs that drivers/scaling.py left in a folder into scaling.md and scaling.png.

    python drivers/scaling_report.py study

Efficiency is unknowns solved per second and rank, against the series' smallest run that can be
timed. A run whose ranks had to share processors is no measure of speed, and gets none.
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, PercentFormatter

from common.markdown_tables import replace_between_markers, table
from scalability.program import FORMAT

Run = dict[str, Any]
_PHASES = ("mesh", "assemble", "solve", "estimate", "error", "mark")
_OUTSIDE_SOLVE = tuple(phase for phase in _PHASES if phase != "solve")
# MPI waits by spinning, so a rank that has a processor to itself uses it all the time.
_LEAST_CPU_SHARE = 0.9
_LEGEND = """\
Times and efficiency cover all levels; the counts are those of the last, on the rank with the most.
Imbalance is the most cells on a rank over the mean, less 1. Memory is the largest rank's peak, and
in brackets what it has grown by since start-up. Collectives and messages are counted outside the
linear solve, and in brackets within it. Wide collectives carry data for each rank. A quantity's
solves belong to the estimate, and so count as outside.
"""


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--page", type=Path, help="also fill this page between markers named after the folder"
    )
    options = parser.parse_args()
    folder = options.folder
    try:
        series = read_series(folder)
        if options.page:
            excerpts = (_excerpt(name, runs) for name, runs in series.items())
            replace_between_markers(options.page, {folder.stem: "\n\n".join(excerpts)})
    except (ValueError, OSError) as error:
        parser.error(str(error))
    text = "\n".join([*(_section(name, runs) for name, runs in series.items()), _LEGEND])
    (folder / "scaling.md").write_text(text)
    _plot(series).savefig(folder / "scaling.png", dpi=130)
    print(f"{text}\nWrote {folder / 'scaling.md'} and {folder / 'scaling.png'}")


def read_series(folder: Path) -> dict[str, list[Run]]:
    """The folder's runs by series, in the order of their rank counts."""
    series = defaultdict(list)
    for file in sorted(folder.glob("*-on-*.json")):
        try:
            run = json.loads(file.read_text())
            if run["format"] > FORMAT:
                raise ValueError("a newer pwg wrote it")
            series[_title(**run["series"])].append(run)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"cannot read {file} as a run of scaling.py: {error}") from None
    if not series:
        raise ValueError(f"{folder} holds no runs of scaling.py")
    return {name: sorted(runs, key=lambda run: run["ranks"]) for name, runs in series.items()}


def efficiencies(runs: list[Run]) -> dict[int, float]:
    """By rank count, for the runs that measure speed."""
    rates = {
        run["ranks"]: sum(level["dofs"] for level in run["levels"]) / run["seconds"] / run["ranks"]
        for run in runs
        if not _doubt(run)
    }
    return {ranks: rate / rates[min(rates)] for ranks, rate in rates.items()}


def _title(kind: str, case: str = "", **model: Any) -> str:
    if case:
        return f"{kind}, {case}"
    size = f"{model['unknowns']:,.0f} unknowns{' per rank' if kind == 'weak' else ''}"
    title = f"{kind}, {model['mesh']}, {size}, k = {model['degree']}, ε = {model['eps']:g}"
    return title + ", with a quantity" * ("quantity" in model)


def _doubt(run: Run) -> str:
    if run["oversubscribed"]:
        return "oversubscribed"
    return "busy host" if run["cpu_share"] < _LEAST_CPU_SHARE else ""


def _section(name: str, runs: list[Run]) -> str:
    legend = "Seconds by phase are least / mean / most over the ranks."
    parts = [f"## {name}", _table([_count_row(run) for run in runs]), legend, _times(runs)]
    if doubted := ", ".join(str(run["ranks"]) for run in runs if _doubt(run)):
        parts.append(f"No measure of speed, for lack of free processors: {doubted} ranks.")
    return "\n\n".join(parts) + "\n"


def _excerpt(name: str, runs: list[Run]) -> str:
    """The times if all of them measure speed, and otherwise the counts."""
    shown = _table([_count_row(run) for run in runs]) if any(map(_doubt, runs)) else _times(runs)
    return f"**{name}**\n\n{shown}"


def _times(runs: list[Run]) -> str:
    efficiency = efficiencies(runs)
    return _table([_time_row(run, efficiency.get(run["ranks"])) for run in runs])


def _table(rows: list[dict[str, str]]) -> str:
    return table(list(rows[0]), [list(row.values()) for row in rows])


def _time_row(run: Run, efficiency: float | None) -> dict[str, str]:
    row = {
        "ranks": str(run["ranks"]),
        "hosts": str(run["hosts"]),
        "efficiency": _doubt(run) if efficiency is None else f"{efficiency:.0%}",
        "seconds": f"{run['seconds']:.2f}",
    }
    for phase in _PHASES:
        by_level = [level["seconds"][phase] for level in run["levels"]]
        row[phase] = " / ".join(f"{sum(column):.2f}" for column in zip(*by_level))
    return row


def _count_row(run: Run) -> dict[str, str]:
    last = run["levels"][-1]
    _, mean_cells, most_cells = last["cells"]

    def traffic(count: str, unit: float = 1) -> str:
        if not last["traffic"]:
            return "not counted"
        outside, within = (
            sum(last["traffic"][phase][count][2] for phase in phases if phase in last["traffic"])
            for phases in (_OUTSIDE_SOLVE, ("solve",))
        )
        return f"{outside / unit:,.0f} ({within / unit:,.0f})"

    solver = "" if last["solver"] == "gmres" else f" ({last['solver']})"
    if adjoint := last.get("adjoint_iterations"):
        solver += f", adjoint {adjoint}"
    return {
        "ranks": str(run["ranks"]),
        "unknowns per rank": f"{last['dofs'] / run['ranks']:,.0f}",
        "iterations": f"{last['iterations']}{solver}",
        "imbalance": f"{most_cells / mean_cells - 1:.2%}",
        "memory, MB": f"{run['memory_mb']:.0f} ({run['memory_mb'] - run['start_memory_mb']:.0f})",
        "collectives": traffic("collectives"),
        "wide ones": traffic("wide_collectives"),
        "messages": traffic("messages"),
        "kB sent": traffic("message_bytes", 1000),
    }


def _plot(series: dict[str, list[Run]]) -> Figure:
    figure = Figure(figsize=(10, 4 + 0.25 * len(series)), layout="constrained")
    speed, iterations = figure.subplots(1, 2)
    for index, (name, runs) in enumerate(series.items()):
        style: dict[str, Any] = {"color": f"C{index}", "marker": "osD^v"[index % 5]}
        efficiency = efficiencies(runs)
        speed.plot(list(efficiency), list(efficiency.values()), **style)
        counts = [run["levels"][-1]["iterations"] for run in runs]
        iterations.plot([run["ranks"] for run in runs], counts, label=name, **style)
    every_run = [run for runs in series.values() for run in runs]
    if doubted := [run["ranks"] for run in every_run if _doubt(run)]:
        label = "shared processors: no measure of speed"
        speed.plot(doubted, [0.03] * len(doubted), "x", color="grey", label=label)
    speed.axhline(1, color="grey", linewidth=0.8, linestyle=":")
    speed.yaxis.set_major_formatter(PercentFormatter(1))
    ranks = sorted({run["ranks"] for run in every_run})
    for axes, title in ((speed, "Parallel efficiency"), (iterations, "Iterations, last level")):
        axes.set(title=title, xlabel="ranks", xscale="log", xlim=(ranks[0] / 1.2, ranks[-1] * 1.2))
        axes.set_xticks(ranks, map(str, ranks))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    figure.legend(loc="outside lower center", frameon=False)
    return figure
