"""The rectangles that pictures show: the whole domain, and a close-up."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI
from numpy.lib.stride_tricks import sliding_window_view

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.mesh.geometry.maps import side_points
from pwg.parallel.collectives import reduce_all
from pwg.results.solution import Solution

Corners = tuple[float, ...]
"""A window as the tuple (x0, y0, x1, y1)."""

_PIXELS_HIGH = 600
"""The height of a panel in pixels. A panel over twice as wide as it is high gets fewer."""
_ASPECT_RANGE = (0.5, 3.0)
"""The least and the greatest width over height of a panel. A window beyond these is stretched."""
_MAX_CELLS_ACROSS = 150
"""The number of cells across a close-up beyond which they are too narrow to see. Empirical."""
_MAX_NARROW_FRACTION = 0.2
"""The fraction of the cells in a close-up that may be too narrow to see. Empirical."""
_MIN_CELLS = 16
"""The fewest cells to which a legible window is narrowed further. Empirical."""
_FAR_FROM_ZERO = 100
"""The distance from 0, in window sizes, beyond which an axis gets a shifted origin. Empirical."""


@dataclass(frozen=True, eq=False)
class Window:
    """A rectangle, by its lower left and upper right corners."""

    low: Floats
    high: Floats

    @classmethod
    def from_corners(cls, corners: Sequence[float]) -> "Window":
        """Make a window from two opposite corners (x0, y0, x1, y1), or raise an InputError."""
        try:
            low, high = np.sort(np.array(corners, dtype=float).reshape(2, 2), axis=0)
        except (TypeError, ValueError):
            low = high = np.zeros(2)
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(f"zoom must be opposite corners x0, y0, x1, y1, not {corners!r}")
        return cls(low, high)

    def __str__(self) -> str:
        return "({:g}, {:g}) to ({:g}, {:g})".format(*self.corners)

    @property
    def corners(self) -> Corners:
        return (*self.low.tolist(), *self.high.tolist())

    @property
    def size(self) -> Floats:
        return self.high - self.low

    @property
    def origin(self) -> Floats:
        """The point that the axes count from: 0, or a round number nearby to shorten ticks."""
        return np.array(
            [
                _roundest(low - size, high + size) if abs(low) > _FAR_FROM_ZERO * size else 0.0
                for low, high, size in zip(self.low, self.high, self.size, strict=True)
            ]
        )

    @property
    def aspect(self) -> float:
        """The window's width over its height, as drawn."""
        return float(np.clip(self.size[0] / self.size[1], *_ASPECT_RANGE))

    @property
    def is_to_scale(self) -> bool:
        return bool(self.aspect == self.size[0] / self.size[1])

    @property
    def pixels(self) -> tuple[int, int]:
        """The window's width and height in pixels, as drawn."""
        height = _PIXELS_HIGH / max(1, self.aspect / 2)
        return round(height * self.aspect), round(height)


def whole_window(solution: Solution) -> Window:
    """Return the domain's bounding box."""
    on_sides = side_points(np.linspace(-1, 1, 9)).reshape(2, -1)
    points = solution.function.mesh.maps.points(on_sides)
    return Window(points.min(axis=(1, 2)), points.max(axis=(1, 2)))


def densest_window(solution: Solution, contrast: float = 0.0) -> Window:
    """Return a close-up where the cells are densest, small enough to tell them apart.

    A square is halved repeatedly, towards the part with the most cells. After two halvings, it
    stops early rather than show less than the fraction `contrast` of the range of u. Collective.
    """
    whole = whole_window(solution)
    comm = solution.function.comm
    maps = solution.function.cells.maps(solution.function.mesh)
    centres, widths = maps.coefficients[0, 0].T, maps.widths()
    means = solution.function.u0[:, 0]
    min_range = contrast * _value_range(comm, means)
    low, side = whole.low, whole.size.max()
    while True:
        is_narrow = widths < side / _MAX_CELLS_ACROSS
        count, narrow = reduce_all(comm, [len(widths), is_narrow.sum()])
        is_legible = narrow <= _MAX_NARROW_FRACTION * count
        is_zoomed_in = side <= whole.size.max() / 4
        if is_legible and is_zoomed_in:
            break
        # Count the cells in each of the 5 × 5 half-size squares that lie on an 8 × 8 grid.
        counts, _ = np.histogramdd((centres - low) / side, bins=8, range=[(0, 1), (0, 1)])
        blocks = sliding_window_view(reduce_all(comm, counts), (4, 4)).sum(axis=(2, 3))
        if is_legible and blocks.max() < _MIN_CELLS:
            break  # A coarse mesh has nothing more to show.
        # Of the blocks that hold about the most cells, take the middle one, to centre a cluster.
        best = np.argwhere(blocks >= 0.98 * blocks.max())
        corner = low + side / 8 * best[np.hypot(*(best - best.mean(axis=0)).T).argmin()]
        inside = ((corner <= centres) & (centres <= corner + side / 2)).all(axis=1)
        centres, widths, means = centres[inside], widths[inside], means[inside]
        if is_zoomed_in and contrast and _value_range(comm, means) < min_range:
            break
        low, side = corner, side / 2
    low = np.maximum(whole.low, np.minimum(low, whole.high - side))
    return Window(low, np.minimum(low + side, whole.high))


def _value_range(comm: MPI.Intracomm, values: Floats) -> float:
    """Return the greatest value on any rank less the least. Collective."""
    extremes = [values.max(initial=-np.inf), -values.min(initial=np.inf)]
    return float(reduce_all(comm, extremes, MPI.MAX).sum())


def _roundest(low: float, high: float) -> float:
    """Return a number in the interval with few digits, by rounding the interval's midpoint."""
    candidates = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next(number for number in candidates if low <= number <= high)
