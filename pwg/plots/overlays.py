"""The lines drawn over the solution: isolines, streamlines and the outlines of regions."""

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

_GRID, _STEPS, _SPACING = 96, 500, 7
"""Samples of the velocity across a window; steps of half a sample; samples between streamlines."""
_ARROWHEADS: dict[str, Any] = {"color": "white", "pivot": "middle", "units": "dots", "width": 2}
_ARROWHEADS |= {"scale": 0.1, "scale_units": "dots", "headwidth": 4}


def draw_overlays(axes: Axes, run: Checkpoint, view: View, scale: Normalize) -> None:
    window, mesh = view.window, run.step.solution.function.mesh
    limits = axes.get_xlim(), axes.get_ylim()
    levels = MaxNLocator(10).tick_values(scale.vmin or 0, scale.vmax or 0)
    # A level on a plateau would trace its rounding errors.
    margin = 1e-3 * (levels[-1] - levels[0])
    shown = view.values[np.isfinite(view.values)]
    levels = [
        level
        for level in levels
        if len(shown)
        and shown.min() + margin < level < shown.max() - margin
        and (np.abs(shown - level) < margin).mean() < 0.03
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
        lines = _streamlines(_velocity_grid(mesh, run.velocity, window))
        lines = [window.low + window.size * (line + 0.5) / _GRID - window.origin for line in lines]
        axes.add_collection(LineCollection(lines, colors="white", linewidths=0.5, alpha=0.7))
        if lines:
            tails, heads = np.transpose([line[len(line) // 2 :][:2] for line in lines], (1, 2, 0))
            along = (heads - tails) / window.size[:, None] * np.reshape(window.pixels, (2, 1))
            axes.quiver(*tails, *along / np.hypot(*along), **_ARROWHEADS)
    axes.add_collection(
        LineCollection(list(region_borders(mesh) - window.origin), colors="#ff7f0e", linewidths=1)
    )
    axes.set(xlim=limits[0], ylim=limits[1])


def region_borders(mesh: BaseMesh) -> Floats:
    """[side, point, 2]."""
    is_border = np.zeros(mesh.cells.shape, bool)
    for members in mesh.cell_groups.values():
        is_border |= members[:, None] & ~members[mesh.across // 4] & (mesh.across >= 0)
    return Sides.flagged(mesh, is_border).points(np.linspace(0, 1, 9)[:, None]).T


def _velocity_grid(mesh: BaseMesh, modes: Floats, window: Window) -> Floats:
    """[2, x, y], in samples per unit of time; NaN outside the domain."""
    steps = (np.arange(_GRID) + 0.5) / _GRID
    points = window.low[:, None] + window.size[:, None] * np.reshape(
        np.meshgrid(steps, steps, indexing="ij"), (2, -1)
    )
    degree = degree_of(modes.shape[2])
    along_x, along_y = (
        Function(MPI.COMM_SELF, mesh, Cells.roots(len(mesh.cells)), degree, part) for part in modes
    )
    values = along_x.at_points(points, lambda at: along_y.values(at.cell, at.reference[:, None])[0])
    return (values / window.size[:, None]).reshape(2, _GRID, _GRID)


def _streamlines(velocity: Floats) -> list[Floats]:
    """Each [point, 2], in samples. All seeds are followed at once, and crowded lines dropped."""
    least = 1e-6 * np.nanmax(np.abs(velocity), initial=0)
    padded = np.pad(velocity, [(0, 0), (1, 2), (1, 2)], constant_values=np.nan)

    def direction(points: Floats) -> Floats:
        # Bilinear, by hand: importing SciPy's routine takes longer than the whole picture.
        place = np.fmax(np.fmin(points + 1, _GRID + 1), 0)
        i, j = place.astype(int)
        lower, upper = (
            padded[:, i, row] + (place[0] - i) * (padded[:, i + 1, row] - padded[:, i, row])
            for row in (j, j + 1)
        )
        values = lower + (place[1] - j) * (upper - lower)
        speed = np.hypot(*values)
        return values / np.where(speed > least, speed, np.nan)

    seeds = np.arange(_SPACING / 2, _GRID, _SPACING)
    front = np.tile(np.reshape(np.meshgrid(seeds, seeds), (2, -1)), 2)
    step, path = np.repeat([-0.5, 0.5], front.shape[1] // 2), [front]
    while len(path) < _STEPS and np.isfinite(front).any():
        front = front + step * direction(front + step / 2 * direction(front))
        path.append(front)
    backward, forward = np.split(np.array(path), 2, axis=2)
    is_taken, lines = np.zeros((2 * _GRID // _SPACING + 1,) * 2, bool), []
    for line in np.concatenate([backward[:0:-1], forward]).transpose(2, 0, 1):
        line = line[np.isfinite(line[:, 0])]
        squares = tuple((2 * line.clip(0, _GRID) / _SPACING).astype(int).T)
        if len(line) > 4 * _SPACING and is_taken[squares].mean() < 0.2:
            is_taken[squares] = True
            lines.append(line)
    return lines
