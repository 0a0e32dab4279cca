"""Draws a problem as it is stated: its regions, boundaries, lines, sensors and flow."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib import colormaps, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pwg.arrays import Flags, Floats
from pwg.errors import InputError
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.locate import locate
from pwg.mesh.geometry.sides import Sides
from pwg.plots.overlays import draw_streamlines
from pwg.plots.saving import STYLE, plain, prepare_folder, save
from pwg.plots.windows import Window
from pwg.preprocess.report import describe_conditions
from pwg.problem.layout.coefficients import velocity_at
from pwg.problem.problem import Problem

_MAX_LISTED = 12
"""The most regions, and the most curves, that the legend names."""
_MAX_OUTLINED_CELLS = 5000
_MAX_TRUE_ASPECT = 8
"""A domain that is more slender than this is stretched to fill the picture."""


def draw_problem(problem: Problem, file: Path) -> None:
    """Write the picture of a problem to a PNG file."""
    if file.suffix.lower() != ".png":
        raise InputError(f"the picture's name must end in .png, unlike {str(file)!r}")
    prepare_folder(file.parent, [file])
    with style.context(STYLE, after_reset=True):
        save(problem_figure(problem), file)


def problem_figure(problem: Problem) -> Figure:
    """Return the picture of a problem, with a legend that names its parts."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.add_subplot()
    outline = _polylines(problem.mesh, problem.mesh.is_outer).reshape(-1, 2)
    window = Window.from_corners([*outline.min(axis=0), *outline.max(axis=0)])
    entries = [*_regions(axes, problem.mesh), *_curves(axes, problem), *_points(axes, problem)]
    if problem.scales.speed:
        draw_streamlines(axes, window, np.zeros(2), partial(_velocity, problem), "0.25")
    low, high = window.low - 0.04 * window.size, window.low + 1.04 * window.size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x", ylabel="y")
    axes.set_title(plain(problem.case.origin))
    if window.size.max() < _MAX_TRUE_ASPECT * window.size.min():
        axes.set_aspect("equal")
    handles, labels = zip(*entries)
    figure.legend(handles, [*map(plain, labels)], loc="outside right center")
    return figure


def _polylines(mesh: BaseMesh, flags: Flags) -> Floats:
    """Return points along the flagged sides, [side, point, 2]."""
    count = 7 if mesh.midnode_offsets.any() else 2
    return Sides.flagged(mesh, flags).points(np.linspace(0, 1, count)[:, None]).T


def _regions(axes: Axes, mesh: BaseMesh) -> Iterator[tuple[Artist, str]]:
    """Fill the cells with the colours of their regions, and yield the legend's entries."""
    colours = np.tile([0.95, 0.95, 0.95], (len(mesh.cells), 1))
    palette = cycle(colormaps["Pastel1"](np.arange(8))[[1, 4, 2, 3, 0, 5, 6, 7], :3])
    for index, (name, colour) in enumerate(zip(mesh.cell_groups, palette)):
        colours[mesh.cell_groups[name]] = colour
        if index < _MAX_LISTED:
            yield Patch(facecolor=colour), f"region {name}"
    polygons = _polylines(mesh, np.ones(mesh.cells.shape, bool)).reshape(len(mesh.cells), -1, 2)
    edges = 0.85 * colours if len(mesh.cells) <= _MAX_OUTLINED_CELLS else colours
    axes.add_collection(
        PolyCollection(list(polygons), facecolors=colours, edgecolors=edges, linewidths=0.3)
    )


def _curves(axes: Axes, problem: Problem) -> Iterator[tuple[Artist, str]]:
    """Draw the boundaries, interfaces and lines, and yield the legend's entries."""
    mesh, case = problem.mesh, problem.case
    # The mesh's own names come first, so that `default` gets only the sides that have no other.
    named = sorted(problem.boundaries.items(), key=lambda item: item[0] == "default")
    curves = [
        (f"{name}: {describe_conditions(problem, name, flags)}", flags)
        for name, flags in named
        if name not in case.lines
    ]
    curves += [(f"interface {name}", mesh.side_groups[name]) for name in case.interfaces]
    is_drawn, palette, count = np.zeros(mesh.cells.shape, bool), cycle(range(10)), 0
    for label, flags in curves:
        if (own := flags & ~is_drawn).any():
            is_drawn, colour, count = is_drawn | own, f"C{next(palette)}", count + 1
            lines = list(_polylines(mesh, own))
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=2.5, zorder=3))
            if count <= _MAX_LISTED:
                yield Line2D([], [], color=colour, linewidth=2.5), label
    if count > _MAX_LISTED:
        yield Patch(visible=False), f"and {count - _MAX_LISTED} more curves"
    for name, line in case.lines.items():
        arrow = {"arrowstyle": "-|>", "linestyle": "--", "color": f"C{next(palette)}"}
        axes.annotate("", line.end, line.start, arrowprops=arrow, annotation_clip=False)
        yield Line2D([], [], color=arrow["color"], linestyle="--"), f"line {name}"


def _points(axes: Axes, problem: Problem) -> Iterator[tuple[Artist, str]]:
    """Mark the sensors and the point sources with their names, and yield the legend's entries."""
    case = problem.case
    targets = {name: each.target for name, each in case.quantities.items()}
    sensors = {name: at for name, at in targets.items() if not isinstance(at, str)}
    sources = {name: source.at for name, source in case.point_sources.items()}
    for kind, marker, places in (("sensor", "o", sensors), ("point source", "*", sources)):
        for name, place in places.items():
            axes.annotate(plain(name), place, (5, 5), textcoords="offset points")
        if places:
            x, y = np.transpose([*places.values()])
            yield axes.plot(x, y, marker, color="black", zorder=4)[0], kind


def _velocity(problem: Problem, points: Floats) -> Floats:
    """Return the velocity at points [2, point], with NaN outside the domain."""
    found, cells, _ = locate(problem.mesh, points)
    values = np.full(points.shape, np.nan)
    values[:, found] = velocity_at(problem, cells, points[:, None, found])[:, 0]
    return values
