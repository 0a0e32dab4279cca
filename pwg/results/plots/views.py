"""What a window shows of a solution. Its size depends on the pixels, not on the cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.mesh.maps import CellMaps, cross, side_points
from pwg.parallel import reduce_all
from pwg.results.solution import Solution

DOTS_PER_INCH = 150
_PIXELS_HIGH = 600
_ASPECTS = (0.5, 3.0)  # width over height; a window beyond these is drawn stretched
_NARROWEST_OUTLINED = 2.5  # in pixels; the outlines of narrower cells would merge into black
_CELLS_IN_CLOSE_UP = 2500
_CENTRE = np.zeros((2, 1))


@dataclass(frozen=True, eq=False)
class Window:
    """A rectangle, by its lower left and upper right corners."""

    low: Floats
    high: Floats

    @classmethod
    def from_corners(cls, corners: Sequence[float]) -> "Window":
        try:
            low, high = np.sort(np.array(corners, dtype=float).reshape(2, 2), axis=0)
        except (TypeError, ValueError):
            low = high = np.zeros(2)
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(f"zoom must be opposite corners x0, y0, x1, y1, not {corners!r}")
        return cls(low, high)

    def __str__(self) -> str:
        return "({:g}, {:g}) to ({:g}, {:g})".format(*self.low, *self.high)

    @property
    def size(self) -> Floats:
        return self.high - self.low

    @property
    def aspect(self) -> float:
        """Its width over its height, as drawn."""
        return float(np.clip(self.size[0] / self.size[1], *_ASPECTS))

    @property
    def is_to_scale(self) -> bool:
        return bool(self.aspect == self.size[0] / self.size[1])

    @property
    def pixels(self) -> tuple[int, int]:
        height = _PIXELS_HIGH / max(1, self.aspect / 2)
        return round(height * self.aspect), round(height)


@dataclass(frozen=True)
class View:
    """Images have axes [y, x], and are NaN outside the domain."""

    window: Window
    values: Floats
    cell_widths: Floats
    outlines: Floats
    """[cell, point, 2] for the cells that are wide enough to draw; on the first rank only."""

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.values).all())


def view_of(solution: Solution, window: Window) -> View:
    """Sample the solution and the mesh at the centre of each pixel. Collective."""
    axes = [
        low + size * (np.arange(count) + 0.5) / count
        for low, size, count in zip(window.low, window.size, window.pixels, strict=True)
    ]
    grid = np.array(np.meshgrid(*axes))
    maps = solution._cells.maps(solution._mesh)
    widths = _widths(maps, np.ones(2))
    images = solution._average(grid.reshape(2, -1), solution._values, lambda at: widths[at.cell])
    outlines = solution._comm.gather(_outlines(maps, window, solution._mesh.bulges.any()))
    values, cell_widths = images.reshape(grid.shape)
    return View(window, values, cell_widths, np.concatenate(outlines or [np.empty((0, 0, 2))]))


def whole_window(solution: Solution) -> Window:
    """The domain's bounding box."""
    points = solution._mesh.maps.points(side_points(np.linspace(-1, 1, 9)).reshape(2, -1))
    return Window(points.min(axis=(1, 2)), points.max(axis=(1, 2)))


def busiest_window(solution: Solution) -> Window:
    """Halve a square towards its densest part until its cells can be told apart. Collective."""
    whole = whole_window(solution)
    centres = solution._cells.maps(solution._mesh).points(_CENTRE)[:, 0]
    low, side = whole.low, whole.size.max()
    count = np.inf
    while count > _CELLS_IN_CLOSE_UP or side > whole.size.min() / 4:
        counts, _ = np.histogramdd(centres.T, bins=8, range=list(zip(low, low + side)))
        blocks = sliding_window_view(reduce_all(solution._comm, counts), (4, 4)).sum(axis=(2, 3))
        if blocks.max() < 16 and count <= _CELLS_IN_CLOSE_UP:
            break  # a coarse mesh has nothing more to show
        low = low + side / 8 * np.array(np.unravel_index(blocks.argmax(), blocks.shape))
        count, side = blocks.max(), side / 2
    low = np.maximum(whole.low, np.minimum(low, whole.high - side))
    return Window(low, np.minimum(low + side, whole.high))


def _widths(maps: CellMaps, scale: Floats) -> Floats:
    """Each cell's width across its longer direction, after scaling x and y."""
    first, second = (2 * scale[:, None] * tangent[:, 0] for tangent in maps.tangents(_CENTRE))
    length: Floats = np.maximum(np.hypot(*first), np.hypot(*second))
    return np.abs(cross(first, second)) / length


def _outlines(maps: CellMaps, window: Window, is_curved: np.bool_) -> Floats:
    centre = maps.coefficients[0, 0]
    reach = np.abs(maps.coefficients).sum(axis=(0, 1)) - np.abs(centre)
    shown = (centre + reach >= window.low[:, None]) & (centre - reach <= window.high[:, None])
    is_wide = _widths(maps, window.pixels / window.size) >= _NARROWEST_OUTLINED
    sides = side_points(np.linspace(-1, 1, 9 if is_curved else 2))
    loop = np.hstack([sides[:, 0], sides[:, 1, 1:], sides[:, 2, -2::-1], sides[:, 3, -2::-1]])
    return maps[shown.all(axis=0) & is_wide].points(loop).T
