"""The pictures of convergence and of time, drawn from the runs' histories."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pwg.arrays import Floats
from pwg.io.packing import Checkpoint
from pwg.plots.ticks import label_decades
from pwg.results.step import Record

_CURVES = (
    ("estimator", "estimator η", "-", "o"),
    ("stopping_value", "stopping value", "-.", "v"),
    ("error_energy", "energy error", "--", "s"),
    ("error_bound", "error bound", ":", "^"),
)
"""The curves of the convergence plot: a history column, a label, a line style and a marker."""
_PHASES = ("mesh", "assemble", "solve", "estimate", "error", "mark", "output")
_PHASE_LABELS = [phase.replace("error", "error norms") for phase in _PHASES]


def convergence_figure(runs: Mapping[str, Checkpoint]) -> Figure:
    """Plot the estimator and the errors against the number of unknowns.

    For one run, each curve has its own colour. For several, each run has its own colour.
    """
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="error and its estimate")
    axes.grid(color="0.92")
    is_comparison = len(runs) > 1
    run_handles = {name: Line2D([], [], color=f"C{i}", linewidth=4) for i, name in enumerate(runs)}
    curve_handles = {}
    for number, run in enumerate(runs.values()):
        for index, (column, label, line, marker) in enumerate(_CURVES):
            if (values := _curve(run.history, column)) is not None:
                style: dict[str, Any] = {"linestyle": line, "marker": marker, "markersize": 4}
                colour = f"C{number if is_comparison else index}"
                axes.plot(_column(run.history, "dofs"), values, color=colour, **style)
                legend_colour = "0.3" if is_comparison else colour
                curve_handles[label] = Line2D([], [], color=legend_colour, **style)
    degrees = [run.step.solution.degree for run in runs.values()]
    for degree in sorted(set(degrees)):
        of_degree = [run for run in runs.values() if run.step.solution.degree == degree]
        if slope_line := _reference_slope(of_degree):
            colour = f"C{degrees.index(degree)}" if len(set(degrees)) > 1 else "black"
            label = f"slope \N{MINUS SIGN}{Fraction(degree, 2)} (k = {degree})"
            (curve_handles[label],) = axes.plot(*slope_line, color=colour, linewidth=0.8)
    if not curve_handles:
        axes.set(xlim=(1, 10), ylim=(1, 10), xticks=[], yticks=[])
        axes.minorticks_off()
        axes.text(0.5, 0.5, "the estimator is zero", ha="center", transform=axes.transAxes)
    else:
        label_decades(axes.xaxis)
        label_decades(axes.yaxis)
    axes.set_title("Convergence" if is_comparison else f"{next(iter(runs))}: convergence")
    legend = [*(run_handles.items() if is_comparison else ()), *curve_handles.items()]
    if legend:
        labels, handles = zip(*legend, strict=True)
        # Matplotlib before 3.10 drops a label that begins with an underscore.
        drawn = figure.legend(handles, ["-"] * len(labels), loc="outside right upper")
        for text, label in zip(drawn.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure


def time_figure(runs: Mapping[str, Checkpoint]) -> Figure:
    """Plot the time, stacked by phase: a bar per level of one run, or else a bar per run."""
    if len(runs) == 1:
        ((name, run),) = runs.items()
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        seconds = _phase_seconds(run.history)
        for phase, height, top in zip(_PHASE_LABELS, seconds, seconds.cumsum(axis=0), strict=True):
            label = _legend_label(phase, height)
            axes.bar(range(len(top)), height, bottom=top - height, label=label)
        total = _column(run.history, "time_total").sum()
        axes.set(xlabel="level", ylabel="seconds, on the slowest rank")
        axes.set_title(f"{name}: {total:.3g} s on {_ranks(run)}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_ylim(0, 1.05 * seconds.sum(axis=0).max())
    else:
        figure = Figure(figsize=(8, max(2.4, 1.2 + 0.55 * len(runs))), layout="constrained")
        axes = figure.subplots()
        totals = [_phase_seconds(run.history).sum(axis=1) for run in runs.values()]
        seconds = np.stack(totals, axis=1)
        names = [f"{name}\n{run.step.dofs:,} unknowns, {_ranks(run)}" for name, run in runs.items()]
        for phase, width, right in zip(_PHASE_LABELS, seconds, seconds.cumsum(axis=0), strict=True):
            axes.barh(names, width, left=right - width, label=phase if width.any() else "")
        axes.set(xlabel="seconds over all levels, on the slowest rank", title="Time by phase")
        axes.set_xlim(0, 1.05 * seconds.sum(axis=0).max())
        axes.invert_yaxis()
    figure.legend(loc="outside right upper", reverse=len(runs) == 1)
    return figure


def _column(history: Sequence[Record], name: str) -> Floats:
    return np.array([getattr(record, name) for record in history], dtype=float)


def _curve(history: Sequence[Record], name: str) -> Floats | None:
    """Return a column for a logarithmic axis, with NaN for values that are not positive.

    Return None if there is nothing to draw, or if the curve would only hide that of the estimator.
    """
    values = _column(history, name)
    estimator = _column(history, "estimator")
    if name == "stopping_value" and np.allclose(values, estimator, rtol=0.2, atol=0):
        return None
    return np.where(values > 0, values, np.nan) if (values > 0).any() else None


def _reference_slope(runs: Sequence[Checkpoint]) -> tuple[Floats, Floats] | None:
    """Return the ends (dofs, values) of a line with the optimal slope -k/2, below the curves.

    Return None unless all levels have the same degree k, and some run has more than one level.
    """
    records = [record for run in runs if run.earlier for record in run.history]
    if len({record.degree for record in records}) != 1:
        return None
    dofs = _column(records, "dofs")
    rate = runs[0].step.solution.degree / 2
    # The line spans the last 30% of the logarithmic axis.
    ends = np.array([dofs.max() * (dofs.min() / dofs.max()) ** 0.3, dofs.max()])
    # Each point fixes a C in C dofs^(-rate). The line has less than the least, so it lies below.
    constants = np.array([_column(records, name) for name, *_ in _CURVES]) * dofs**rate
    constants = constants[(constants > 0) & (dofs >= ends[0])]
    return (ends, 0.4 * constants.min() * ends**-rate) if len(constants) else None


def _phase_seconds(history: Sequence[Record]) -> Floats:
    """Return the time of each phase on each level, [phase, level]."""
    return np.array([_column(history, f"time_{phase}") for phase in _PHASES])


def _legend_label(phase: str, seconds: Floats) -> str:
    """Return a phase's label with its total time, or "" to leave it out of the legend."""
    return f"{phase}: {seconds.sum():.2f} s" if seconds.any() else ""


def _ranks(run: Checkpoint) -> str:
    return "1 rank" if run.ranks == 1 else f"{run.ranks} ranks"
