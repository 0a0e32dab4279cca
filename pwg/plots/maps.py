"""The solution and the mesh: a row per run, with the whole domain beside a close-up."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from pwg.arrays import Floats
from pwg.io.packing import Checkpoint
from pwg.plots.overlays import draw_overlays
from pwg.plots.ticks import label_decades
from pwg.plots.views import DOTS_PER_INCH, View

Views = Sequence[Sequence[View]]
_OUTSIDE = "0.85"
_INK = "0.15"
_VEIL = ListedColormap([to_rgba(_INK, 0.6)])
_ZOOM_COLOUR = "#e6194b"
_BESIDE, _BELOW, _ABOVE, _FOR_BAR = 0.9, 0.6, 0.35, 1.35
"""Margins in inches. A layout engine would take longer than the drawing."""


def solution_figure(runs: Mapping[str, Checkpoint], views: Views) -> Figure:
    """All panels share one colour scale."""
    figure = Figure()
    low, high = _range([view.values for row in views for view in row])
    # Pixels just miss the walls' values, which would leave the scale without its end ticks.
    unit = 10.0 ** (round(np.log10(high - low)) - 2)
    scale = Normalize(np.floor(low / unit) * unit, np.ceil(high / unit) * unit)
    for axes, run, view in _panels(figure, runs, views):
        image = _show(axes, view, view.values, colormaps["viridis"], scale)
        draw_overlays(axes, run, view, scale)
    bar = figure.colorbar(image, cax=_axes_for_bar(figure))
    bar.ax.set_title("u")
    return figure


def mesh_figure(runs: Mapping[str, Checkpoint], views: Views) -> Figure:
    """Cells are shaded by width, which still shows where they are too fine to outline."""
    figure = Figure()
    narrowest, widest = _range([view.cell_widths for row in views for view in row])
    # The palest shade is kept for coarse cells, or an evenly fine mesh would look like no mesh.
    widest = max(widest, views[0][0].window.size.min() / 16)
    scale = LogNorm(min(narrowest, widest / 10), widest)
    shades = ListedColormap(colormaps["YlGnBu"](np.linspace(0.8, 0, 256)))
    for axes, _, view in _panels(figure, runs, views):
        image = _show(axes, view, view.cell_widths, shades, scale)
        # Cells without outlines would look paler, and so coarser, than their outlined neighbours.
        _show(axes, view, np.where(view.is_too_fine, 0.0, np.nan), _VEIL, Normalize(0, 1))
        # One line with gaps draws many times faster than a line per cell.
        gaps = np.full((len(view.outlines), 1, 2), np.nan)
        x, y = np.concatenate([view.outlines - view.window.origin, gaps], axis=1).reshape(-1, 2).T
        axes.plot(x, y, color=_INK, linewidth=0.25, scalex=False, scaley=False, snap=False)
    label = "cell width (dark: too fine to outline)"
    label_decades(figure.colorbar(image, cax=_axes_for_bar(figure), label=label).ax.yaxis)
    return figure


def _panels(
    figure: Figure, runs: Mapping[str, Checkpoint], views: Views
) -> Iterator[tuple[Axes, Checkpoint, View]]:
    aspects = [max(row[column].window.aspect for row in views) for column in (0, 1)]
    height = min(view.window.pixels[1] for row in views for view in row) / DOTS_PER_INCH
    widths, pitch = height * np.array(aspects), height + _BELOW + _ABOVE
    starts = _BESIDE + np.array([0, widths[0] + _BESIDE])
    figure.set_size_inches(starts[1] + widths[1] + _FOR_BAR, pitch * len(runs))
    for row, ((name, run), (whole, close)) in enumerate(zip(runs.items(), views, strict=True)):
        bottom = pitch * (len(runs) - 1 - row) + _BELOW
        left, right = (_add_axes(figure, x, bottom, w, height) for x, w in zip(starts, widths))
        step = run.step
        title = f"{name}: level {step.level}, {step.cells:,} cells, k = {step.solution.degree}"
        for axes, view, heading in ((left, whole, title), (right, close, "close-up (red mark)")):
            axes.set_title(heading + ("" if view.window.is_to_scale else ", not to scale"), y=1)
            yield axes, run, view
        _mark_close_up(left, whole, close)


def _axes_for_bar(figure: Figure) -> Axes:
    width, height = figure.get_size_inches()
    return _add_axes(figure, width - _FOR_BAR + 0.25, _BELOW, 0.16, height - _BELOW - _ABOVE)


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _show(axes: Axes, view: View, image: Floats, colours: Colormap, scale: Normalize) -> AxesImage:
    window = view.window
    (left, bottom), (right, top) = window.low - window.origin, window.high - window.origin
    xlabel, ylabel = map(_axis_label, "xy", window.origin)
    axes.set(xlabel=xlabel, facecolor=_OUTSIDE)
    axes.set_ylabel(ylabel, rotation=90 if window.origin[1] else 0)
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 5))
    for axis, pixels in zip((axes.xaxis, axes.yaxis), window.pixels, strict=True):
        axis.set_major_locator(MaxNLocator(max(2, pixels // 120), steps=[1, 2, 5, 10]))
    return axes.imshow(
        image,
        cmap=colours,
        norm=scale,
        origin="lower",
        extent=(left, right, bottom, top),
        aspect=window.size[0] / window.size[1] / window.aspect,
        interpolation="nearest",
        interpolation_stage="data",
    )


def _axis_label(name: str, origin: float) -> str:
    return f"{name} {'−' if origin > 0 else '+'} {abs(origin):.15g}" if origin else name


def _mark_close_up(axes: Axes, whole: View, close: View) -> None:
    """Its outline, or a ring round it if it is too small to see."""
    window, corner = close.window, close.window.low - whole.window.origin
    if (window.low >= whole.window.high).any() or (window.high <= whole.window.low).any():
        return
    if (window.size / whole.window.size).max() < 0.025:
        x, y = corner + window.size / 2
        ring = Line2D([x], [y], color=_ZOOM_COLOUR, marker="o", markersize=10, fillstyle="none")
        axes.add_artist(ring).set(clip_on=False, in_layout=False, zorder=5)
    else:
        box = Rectangle(tuple(corner), *window.size, fill=False, color=_ZOOM_COLOUR, zorder=5)
        axes.add_artist(box)


def _range(images: Sequence[Floats]) -> tuple[float, float]:
    """Of the values shown, widened where they differ by mere round-off."""
    shown = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = float(shown.min()), float(shown.max())
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        margin = 0.05 * abs(high) or 1.0
        return low - margin, high + margin
    return low, high
