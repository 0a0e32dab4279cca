"""The picture of each quantity with its error bar, against the number of unknowns."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pwg.io.packing import Checkpoint
from pwg.plots.ticks import label_decades


def quantities_figure(runs: Mapping[str, Checkpoint]) -> Figure:
    """Draw a row for each quantity: its values on the left, and its error bars on the right."""
    names = list({name: None for run in runs.values() for name in run.step.quantities})
    figure = Figure(figsize=(10, 0.4 + 3.2 * len(names)), layout="constrained")
    for name, (left, right) in zip(names, figure.subplots(len(names), 2, squeeze=False)):
        for number, (label, run) in enumerate(runs.items()):
            if name in run.step.quantities:
                prefix = f"{label}: " if len(runs) > 1 else ""
                _draw(left, right, run, name, f"C{number}", prefix)
        for axes in (left, right):
            axes.set(xscale="log", xlabel="unknowns")
            axes.grid(color="0.92")
        left.set_title(name, parse_math=False)
        left.ticklabel_format(axis="y", useOffset=False)
        right.set(yscale="log")
        label_decades(right.yaxis)
        for axes in (left, right):
            label_decades(axes.xaxis)
            if axes.get_legend_handles_labels()[0]:
                axes.legend()
    return figure


def _draw(left: Axes, right: Axes, run: Checkpoint, name: str, colour: str, prefix: str) -> None:
    """Draw one run's curves of a quantity, on the levels where it had its last definition."""
    last = run.step.quantities[name]
    dofs, values, bars = np.array(
        [
            (record.dofs, found.value, found.error)
            for record in run.history
            if (found := record.quantities.get(name)) and found.definition == last.definition
        ],
        dtype=float,
    ).T
    has_bar = np.isfinite(bars)
    left.plot(dofs, values, "o-", color=colour, fillstyle="none", markersize=4, linewidth=0.8)
    left.errorbar(
        dofs[has_bar],
        values[has_bar],
        bars[has_bar],
        fmt="o",
        color=colour,
        markersize=4,
        capsize=3,
        label=f"{prefix}{last}",
    )
    for sizes, style, meaning in (
        (bars, "o-", "bar"),
        (np.abs(values - last.value), "x:", "distance to the last value"),
    ):
        if (sizes > 0).any():
            right.plot(
                dofs[sizes > 0],
                sizes[sizes > 0],
                style,
                color=colour,
                markersize=4,
                label=prefix + meaning,
            )
    if last.tolerance:
        right.axhline(
            last.tolerance, color=colour, linestyle="--", linewidth=0.8, label=f"{prefix}tolerance"
        )
