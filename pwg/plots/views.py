"""What a window shows of a solution. Its size depends on the pixels, not on the cells."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.maps import CellMaps, side_points
from pwg.parallel.collectives import reduce_all
from pwg.plots.windows import Window
from pwg.results.solution import Solution

DOTS_PER_INCH = 150
_NARROWEST_OUTLINED = 2.5  # in pixels; the outlines of narrower cells would merge into black
_DETAIL = 4  # in pixels; without a narrower cell, a quarter of the samples show as much


@dataclass(frozen=True)
class View:
    """Images have axes [y, x], and are NaN outside the domain."""

    window: Window
    values: Floats
    cell_widths: Floats
    is_too_fine: Flags
    """Where the cells are too narrow to outline."""
    outlines: Floats
    """[cell, point, 2] for the cells that are wide enough to draw; on the first rank only."""

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all())


def view_of(solution: Solution, window: Window) -> View:
    """Sample the solution and the mesh at the centre of each pixel, or of four. Collective."""
    maps = solution.function.cells.maps(solution.function.mesh)
    widths, in_pixels = maps.widths(), maps.widths(window.pixels / window.size)
    is_narrow, is_shown = in_pixels < _NARROWEST_OUTLINED, _reaching_into(maps, window)
    has_detail = reduce_all(solution.function.comm, (in_pixels[is_shown] < _DETAIL).any())
    counts = np.array(window.pixels) // (1 if has_detail else 2)
    axes = [
        low + size * (np.arange(count) + 0.5) / count
        for low, size, count in zip(window.low, window.size, counts, strict=True)
    ]
    grid = np.array(np.meshgrid(*axes))
    values, shown_widths, narrow_share = solution.function.at_points(
        grid.reshape(2, -1), lambda at: widths[at.cell], lambda at: is_narrow[at.cell].astype(float)
    ).reshape(3, *grid.shape[1:])
    own = _outlines(maps[is_shown & ~is_narrow], solution.function.mesh.midnode_offsets.any())
    outlines = np.concatenate(solution.function.comm.gather(own) or [np.empty((0, 0, 2))])
    return View(window, values, shown_widths, narrow_share > 0, outlines)


def _reaching_into(maps: CellMaps, window: Window) -> Flags:
    centre = maps.coefficients[0, 0]
    reach = np.abs(maps.coefficients).sum(axis=(0, 1)) - np.abs(centre)
    shown = (centre + reach >= window.low[:, None]) & (centre - reach <= window.high[:, None])
    return np.logical_and(*shown)


def _outlines(maps: CellMaps, is_curved: np.bool_) -> Floats:
    sides = side_points(np.linspace(-1, 1, 9 if is_curved else 2))
    loop = np.hstack([sides[:, 0], sides[:, 1, 1:], sides[:, 2, -2::-1], sides[:, 3, -2::-1]])
    return maps.points(loop).T
