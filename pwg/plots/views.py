"""Sampling a solution in a window. A view's size depends on the pixels, not on the cells."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.maps import CellMaps, side_points
from pwg.parallel.collectives import reduce_all
from pwg.plots.windows import Window
from pwg.results.solution import Solution

DOTS_PER_INCH = 150
_MIN_OUTLINED_WIDTH = 2.5
"""The width in pixels below which the outlines of cells would merge into black. Empirical."""
_DETAIL_WIDTH = 4
"""The cell width in pixels below which every pixel is sampled, not one in four. Empirical."""


@dataclass(frozen=True)
class View:
    """Images of a solution and its mesh in a window, [y, x]. They are NaN outside the domain."""

    window: Window
    values: Floats
    cell_widths: Floats
    is_too_fine: Flags
    """Flags for the pixels whose cells are too narrow to outline."""
    outlines: Floats
    """The outlines of the cells wide enough to draw, [cell, point, 2], on the first rank only."""

    @property
    def is_empty(self) -> bool:
        """Whether the window shows no part of the domain."""
        return bool(np.isnan(self.values).all())


def view_of(solution: Solution, window: Window) -> View:
    """Sample the solution and the mesh at the centre of each pixel.

    If no cell in the window is narrow, one sample stands for 2 × 2 pixels. Collective.
    """
    u = solution.function
    maps = u.cells.maps(u.mesh)
    widths = maps.widths()
    pixel_widths = maps.widths(window.pixels / window.size)
    is_narrow = pixel_widths < _MIN_OUTLINED_WIDTH
    is_shown = _may_overlap(maps, window)
    has_detail = reduce_all(u.comm, (pixel_widths[is_shown] < _DETAIL_WIDTH).any())
    counts = np.array(window.pixels) // (1 if has_detail else 2)
    axes = [
        low + size * (np.arange(count) + 0.5) / count
        for low, size, count in zip(window.low, window.size, counts, strict=True)
    ]
    grid = np.array(np.meshgrid(*axes))
    samples = u.at_points(
        grid.reshape(2, -1), lambda at: widths[at.cell], lambda at: is_narrow[at.cell].astype(float)
    )
    values, shown_widths, narrow_fraction = samples.reshape(3, *grid.shape[1:])
    local_outlines = _outlines(maps[is_shown & ~is_narrow], u.mesh.midnode_offsets.any())
    outlines = np.concatenate(u.comm.gather(local_outlines) or [np.empty((0, 0, 2))])
    return View(window, values, shown_widths, narrow_fraction > 0, outlines)


def _may_overlap(maps: CellMaps, window: Window) -> Flags:
    """Return flags for the cells whose bounding boxes meet the window."""
    centre = maps.coefficients[0, 0]
    reach = np.abs(maps.coefficients).sum(axis=(0, 1)) - np.abs(centre)
    shown = (centre + reach >= window.low[:, None]) & (centre - reach <= window.high[:, None])
    return np.logical_and(*shown)


def _outlines(maps: CellMaps, is_curved: np.bool_) -> Floats:
    """Return a closed polygon round each cell, [cell, point, 2]."""
    sides = side_points(np.linspace(-1, 1, 9 if is_curved else 2))
    loop = np.hstack([sides[:, 0], sides[:, 1, 1:], sides[:, 2, -2::-1], sides[:, 3, -2::-1]])
    return maps.points(loop).T
