"""The lines drawn over the solution: isolines, streamlines and the outlines of regions."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from mpi4py import MPI

from pwg.arrays import Floats
from pwg.element.legendre import degree_of
from pwg.fem.function import Function
from pwg.io.packing import Checkpoint
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.sides import Sides
from pwg.plots.views import View
from pwg.plots.windows import Window

_GRID = 96
"""The number of points across a window at which the velocity is sampled."""
_MAX_STEPS = 500
"""The most steps, each of half a grid interval, for which a streamline is followed each way."""
_SEED_SPACING = 7
"""The distance between the seeds of streamlines, in grid intervals. Empirical."""
_MAX_OVERLAP = 0.2
"""The fraction of its length near other streamlines from which one is dropped. Empirical."""
_PLATEAU_FRACTION = 0.03
"""The fraction of the pixels that must have an isoline's value to count as a plateau. Empirical."""
_ARROWHEADS: dict[str, Any] = {
    "pivot": "middle",
    "units": "dots",
    "width": 2,
    "scale": 0.1,
    "scale_units": "dots",
    "headwidth": 4,
}


def draw_overlays(axes: Axes, run: Checkpoint, view: View, scale: Normalize) -> None:
    """Draw the isolines of u, the streamlines if there is a flow, and the borders of regions."""
    window = view.window
    mesh = run.step.solution.function.mesh
    limits = axes.get_xlim(), axes.get_ylim()
    levels = MaxNLocator(10).tick_values(scale.vmin or 0, scale.vmax or 0)
    # Leave out any isoline at the value of a plateau, where it would only trace rounding errors.
    margin = 1e-3 * (levels[-1] - levels[0])
    shown = view.values[np.isfinite(view.values)]
    levels = [
        level
        for level in levels
        if len(shown)
        and shown.min() + margin < level < shown.max() - margin
        and (np.abs(shown - level) < margin).mean() < _PLATEAU_FRACTION
    ]
    if levels:
        axes.contour(
            view.values,
            levels,
            origin="lower",
            extent=(*limits[0], *limits[1]),
            colors="black",
            linewidths=0.4,
            negative_linestyles="solid",
        )
    if run.velocity is not None:
        velocity = partial(_stored_velocity, mesh, run.velocity)
        draw_streamlines(axes, window, window.origin, velocity, "white")
    borders = list(region_borders(mesh) - window.origin)
    axes.add_collection(LineCollection(borders, colors="#ff7f0e", linewidths=1))
    axes.set(xlim=limits[0], ylim=limits[1])


def region_borders(mesh: BaseMesh) -> Floats:
    """Return points along the interior sides on the border of any region, [side, point, 2]."""
    is_border = np.zeros(mesh.cells.shape, bool)
    for members in mesh.cell_groups.values():
        is_border |= members[:, None] & ~members[mesh.across // 4] & (mesh.across >= 0)
    return Sides.flagged(mesh, is_border).points(np.linspace(0, 1, 9)[:, None]).T


def draw_streamlines(
    axes: Axes, window: Window, origin: Floats, velocity: Callable[[Floats], Floats], colour: str
) -> None:
    """Draw streamlines with arrowheads, on axes whose coordinates count from `origin`.

    `velocity` takes points [2, point], and gives NaN outside the domain.
    """
    steps = (np.arange(_GRID) + 0.5) / _GRID
    unit_grid = np.reshape(np.meshgrid(steps, steps, indexing="ij"), (2, -1))
    values = velocity(window.low[:, None] + window.size[:, None] * unit_grid)
    # Dividing by the window's size gives the vectors their directions on the grid.
    lines = _streamlines((values / window.size[:, None]).reshape(2, _GRID, _GRID))
    lines = [window.low + window.size * (line + 0.5) / _GRID - origin for line in lines]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.5, alpha=0.7))
    if lines:
        middle_segments = [line[len(line) // 2 :][:2] for line in lines]
        tails, heads = np.transpose(middle_segments, (1, 2, 0))
        along = (heads - tails) / window.size[:, None] * np.reshape(window.pixels, (2, 1))
        axes.quiver(*tails, *along / np.hypot(*along), color=colour, **_ARROWHEADS)


def _stored_velocity(mesh: BaseMesh, modes: Floats, points: Floats) -> Floats:
    """Evaluate the Legendre coefficients of a checkpoint's velocity at points [2, point]."""
    degree = degree_of(modes.shape[2])
    along_x, along_y = (
        Function(MPI.COMM_SELF, mesh, Cells.roots(len(mesh.cells)), degree, part) for part in modes
    )
    return along_x.at_points(points, lambda at: along_y.values(at.cell, at.reference[:, None])[0])


def _streamlines(velocity: Floats) -> list[Floats]:
    """Return streamlines in grid coordinates, each [point, 2].

    All seeds are followed both ways at once, by the midpoint rule. Lines that are short, or that
    run close to earlier ones, are dropped.
    """
    min_speed = 1e-6 * np.nanmax(np.abs(velocity), initial=0)
    padded = np.pad(velocity, [(0, 0), (1, 2), (1, 2)], constant_values=np.nan)

    def direction(points: Floats) -> Floats:
        # Interpolate bilinearly here, since importing SciPy's routine takes longer than drawing.
        place = np.fmax(np.fmin(points + 1, _GRID + 1), 0)
        i, j = place.astype(int)
        lower, upper = (
            padded[:, i, row] + (place[0] - i) * (padded[:, i + 1, row] - padded[:, i, row])
            for row in (j, j + 1)
        )
        values = lower + (place[1] - j) * (upper - lower)
        speed = np.hypot(*values)
        return values / np.where(speed > min_speed, speed, np.nan)

    seeds = np.arange(_SEED_SPACING / 2, _GRID, _SEED_SPACING)
    front = np.tile(np.reshape(np.meshgrid(seeds, seeds), (2, -1)), 2)
    step = np.repeat([-0.5, 0.5], front.shape[1] // 2)
    path = [front]
    while len(path) < _MAX_STEPS and np.isfinite(front).any():
        front = front + step * direction(front + step / 2 * direction(front))
        path.append(front)
    backward, forward = np.split(np.array(path), 2, axis=2)
    # Each line that is kept occupies the squares that it crosses, which are half a spacing wide.
    is_taken = np.zeros((2 * _GRID // _SEED_SPACING + 1,) * 2, bool)
    lines = []
    for line in np.concatenate([backward[:0:-1], forward]).transpose(2, 0, 1):
        line = line[np.isfinite(line[:, 0])]
        squares = tuple((2 * line.clip(0, _GRID) / _SEED_SPACING).astype(int).T)
        if len(line) > 4 * _SEED_SPACING and is_taken[squares].mean() < _MAX_OVERLAP:
            is_taken[squares] = True
            lines.append(line)
    return lines
