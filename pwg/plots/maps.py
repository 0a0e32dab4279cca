"""The pictures of the solution and the mesh: the whole domain beside a close-up, for each run."""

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
"""The views of the whole domain and of the close-up, for each run."""
_OUTSIDE_COLOUR = "0.85"
_OUTLINE_COLOUR = "0.15"
_TOO_FINE_SHADE = ListedColormap([to_rgba(_OUTLINE_COLOUR, 0.6)])
"""The translucent colour that darkens cells too narrow to outline."""
_ZOOM_COLOUR = "#e6194b"
_MIN_OUTLINED_ZOOM = 0.025
"""The fraction of the domain's size below which a close-up is marked by a ring. Empirical."""
# The margins round each panel are fixed, in inches, since a layout engine would take longer than
# the drawing.
_LEFT_MARGIN, _BOTTOM_MARGIN, _TOP_MARGIN = 0.9, 0.6, 0.35
_COLOUR_BAR_MARGIN = 1.35


def solution_figure(runs: Mapping[str, Checkpoint], views: Views) -> Figure:
    """Draw u with its isolines and streamlines. All panels have the same colour scale."""
    figure = Figure()
    low, high = _value_range([view.values for row in views for view in row])
    # Round the range outwards. The pixels just miss the boundary values, which would leave the
    # colour bar without its end ticks.
    unit = 10.0 ** (round(np.log10(high - low)) - 2)
    scale = Normalize(np.floor(low / unit) * unit, np.ceil(high / unit) * unit)
    for axes, run, view in _panels(figure, runs, views):
        image = _show(axes, view, view.values, colormaps["viridis"], scale)
        draw_overlays(axes, run, view, scale)
    bar = figure.colorbar(image, cax=_colour_bar_axes(figure))
    bar.ax.set_title("u")
    return figure


def mesh_figure(runs: Mapping[str, Checkpoint], views: Views) -> Figure:
    """Draw the cells, shaded by width so that those too fine to outline still show."""
    figure = Figure()
    narrowest, widest = _value_range([view.cell_widths for row in views for view in row])
    # The palest shade is kept for coarse cells, or an evenly fine mesh would look like no mesh.
    widest = max(widest, views[0][0].window.size.min() / 16)
    scale = LogNorm(min(narrowest, widest / 10), widest)
    shades = ListedColormap(colormaps["YlGnBu"](np.linspace(0.8, 0, 256)))
    for axes, _, view in _panels(figure, runs, views):
        image = _show(axes, view, view.cell_widths, shades, scale)
        # Cells without outlines would look paler, and so coarser, than their outlined neighbours.
        too_fine = np.where(view.is_too_fine, 0.0, np.nan)
        _show(axes, view, too_fine, _TOO_FINE_SHADE, Normalize(0, 1))
        # One line with gaps draws many times faster than a line per cell.
        gaps = np.full((len(view.outlines), 1, 2), np.nan)
        x, y = np.concatenate([view.outlines - view.window.origin, gaps], axis=1).reshape(-1, 2).T
        axes.plot(
            x, y, color=_OUTLINE_COLOUR, linewidth=0.25, scalex=False, scaley=False, snap=False
        )
    label = "cell width (dark: too fine to outline)"
    label_decades(figure.colorbar(image, cax=_colour_bar_axes(figure), label=label).ax.yaxis)
    return figure


def _panels(
    figure: Figure, runs: Mapping[str, Checkpoint], views: Views
) -> Iterator[tuple[Axes, Checkpoint, View]]:
    """Size the figure, and yield each panel's axes with the run and the view to draw on them."""
    aspects = [max(row[column].window.aspect for row in views) for column in (0, 1)]
    height = min(view.window.pixels[1] for row in views for view in row) / DOTS_PER_INCH
    widths = height * np.array(aspects)
    row_height = height + _BOTTOM_MARGIN + _TOP_MARGIN
    starts = _LEFT_MARGIN + np.array([0, widths[0] + _LEFT_MARGIN])
    figure.set_size_inches(starts[1] + widths[1] + _COLOUR_BAR_MARGIN, row_height * len(runs))
    for row, ((name, run), (whole, close)) in enumerate(zip(runs.items(), views, strict=True)):
        bottom = row_height * (len(runs) - 1 - row) + _BOTTOM_MARGIN
        left, right = (_add_axes(figure, x, bottom, w, height) for x, w in zip(starts, widths))
        step = run.step
        title = f"{name}: level {step.level}, {step.cells:,} cells, k = {step.solution.degree}"
        for axes, view, heading in ((left, whole, title), (right, close, "close-up (red mark)")):
            axes.set_title(heading + ("" if view.window.is_to_scale else ", not to scale"), y=1)
            yield axes, run, view
        _mark_close_up(left, whole, close)


def _colour_bar_axes(figure: Figure) -> Axes:
    width, height = figure.get_size_inches()
    left = width - _COLOUR_BAR_MARGIN + 0.25
    return _add_axes(figure, left, _BOTTOM_MARGIN, 0.16, height - _BOTTOM_MARGIN - _TOP_MARGIN)


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a position and of a size that are given in inches."""
    across, up = figure.get_size_inches()
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def _show(axes: Axes, view: View, image: Floats, colours: Colormap, scale: Normalize) -> AxesImage:
    """Draw an image over the view's window, and set up the labels and ticks of the axes."""
    window = view.window
    left, bottom = window.low - window.origin
    right, top = window.high - window.origin
    xlabel, ylabel = map(_axis_label, "xy", window.origin)
    axes.set(xlabel=xlabel, facecolor=_OUTSIDE_COLOUR)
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
    """Outline the close-up in the panel of the whole domain, or ring it if it is too small."""
    window = close.window
    corner = window.low - whole.window.origin
    if (window.low >= whole.window.high).any() or (window.high <= whole.window.low).any():
        return
    if (window.size / whole.window.size).max() < _MIN_OUTLINED_ZOOM:
        x, y = corner + window.size / 2
        ring = Line2D([x], [y], color=_ZOOM_COLOUR, marker="o", markersize=10, fillstyle="none")
        axes.add_artist(ring).set(clip_on=False, in_layout=False, zorder=5)
    else:
        box = Rectangle(tuple(corner), *window.size, fill=False, color=_ZOOM_COLOUR, zorder=5)
        axes.add_artist(box)


def _value_range(images: Sequence[Floats]) -> tuple[float, float]:
    """Return the range of the images' finite values, widened if it is only round-off."""
    shown = np.concatenate([image[np.isfinite(image)] for image in images])
    low, high = float(shown.min()), float(shown.max())
    if high - low <= 1e-9 * max(abs(low), abs(high)):
        margin = 0.05 * abs(high) or 1.0
        return low - margin, high + margin
    return low, high
