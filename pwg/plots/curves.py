"""Convergence and time, from the runs' histories."""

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

# A column, its label, its line and its marker.
_CURVES = (
    ("estimator", "estimator η", "-", "o"),
    ("stopping_value", "stopping value", "-.", "v"),
    ("error_energy", "energy error", "--", "s"),
    ("error_bound", "error bound", ":", "^"),
)
_PHASES = ("mesh", "assemble", "solve", "estimate", "error", "mark", "output")
_PHASE_LABELS = [phase.replace("error", "error norms") for phase in _PHASES]


def convergence_figure(runs: Mapping[str, Checkpoint]) -> Figure:
    """One run has a colour per quantity. Several have a colour each, and a line per quantity."""
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.set(xscale="log", yscale="log", xlabel="unknowns", ylabel="error and its estimate")
    axes.grid(color="0.92")
    compares = len(runs) > 1
    keys = {name: Line2D([], [], color=f"C{i}", linewidth=4) for i, name in enumerate(runs)}
    quantities = {}
    for number, run in enumerate(runs.values()):
        for index, (column, label, line, marker) in enumerate(_CURVES):
            if (values := _curve(run.history, column)) is not None:
                look: dict[str, Any] = {"linestyle": line, "marker": marker, "markersize": 4}
                colour = f"C{number if compares else index}"
                axes.plot(_column(run.history, "dofs"), values, color=colour, **look)
                quantities[label] = Line2D([], [], color="0.3" if compares else colour, **look)
    degrees = [run.step.solution.degree for run in runs.values()]
    for degree in sorted(set(degrees)):
        if guide := _guide([run for run in runs.values() if run.step.solution.degree == degree]):
            colour = f"C{degrees.index(degree)}" if len(set(degrees)) > 1 else "black"
            label = f"slope \N{MINUS SIGN}{Fraction(degree, 2)} (k = {degree})"
            (quantities[label],) = axes.plot(*guide, color=colour, linewidth=0.8)
    if not quantities:
        axes.set(xlim=(1, 10), ylim=(1, 10), xticks=[], yticks=[])
        axes.minorticks_off()
        axes.text(0.5, 0.5, "the estimator is zero", ha="center", transform=axes.transAxes)
    else:
        label_decades(axes.xaxis)
        label_decades(axes.yaxis)
    axes.set_title("Convergence" if compares else f"{next(iter(runs))}: convergence")
    legend = [*(keys.items() if compares else ()), *quantities.items()]
    if legend:
        labels, handles = zip(*legend, strict=True)
        # Matplotlib before 3.10 drops a label that begins with an underscore.
        drawn = figure.legend(handles, ["-"] * len(labels), loc="outside right upper")
        for text, label in zip(drawn.get_texts(), labels, strict=True):
            text.set_text(label)
    return figure


def time_figure(runs: Mapping[str, Checkpoint]) -> Figure:
    """Stacked by phase: a bar per level for one run, and a bar per run for several."""
    if len(runs) == 1:
        ((name, run),) = runs.items()
        figure = Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        seconds = _seconds(run.history)
        for phase, height, top in zip(_PHASE_LABELS, seconds, seconds.cumsum(axis=0), strict=True):
            axes.bar(range(len(top)), height, bottom=top - height, label=_label(phase, height))
        total = _column(run.history, "time_total").sum()
        axes.set(xlabel="level", ylabel="seconds, on the slowest rank")
        axes.set_title(f"{name}: {total:.3g} s on {_ranks(run)}")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.set_ylim(0, 1.05 * seconds.sum(axis=0).max())
    else:
        figure = Figure(figsize=(8, max(2.4, 1.2 + 0.55 * len(runs))), layout="constrained")
        axes = figure.subplots()
        seconds = np.stack([_seconds(run.history).sum(axis=1) for run in runs.values()], axis=1)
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
    """A column for a logarithmic axis, unless it is empty or would only hide the estimator."""
    values = _column(history, name)
    if name == "stopping_value" and np.allclose(values, _column(history, "estimator"), 0.2, 0):
        return None
    return np.where(values > 0, values, np.nan) if (values > 0).any() else None


def _guide(runs: Sequence[Checkpoint]) -> tuple[Floats, Floats] | None:
    """A line at the best rate for runs of one degree, just below the ends of their curves."""
    records = [record for run in runs if run.earlier for record in run.history]
    if len({record.degree for record in records}) != 1:
        return None
    dofs, rate = _column(records, "dofs"), runs[0].step.solution.degree / 2
    ends = np.array([dofs.max() * (dofs.min() / dofs.max()) ** 0.3, dofs.max()])
    constants = np.array([_column(records, name) for name, *_ in _CURVES]) * dofs**rate
    constants = constants[(constants > 0) & (dofs >= ends[0])]
    return (ends, 0.4 * constants.min() * ends**-rate) if len(constants) else None


def _seconds(history: Sequence[Record]) -> Floats:
    """[phase, level]."""
    return np.array([_column(history, f"time_{phase}") for phase in _PHASES])


def _label(phase: str, seconds: Floats) -> str:
    return f"{phase}: {seconds.sum():.2f} s" if seconds.any() else ""


def _ranks(run: Checkpoint) -> str:
    return "1 rank" if run.ranks == 1 else f"{run.ranks} ranks"
