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

_PIXELS_HIGH = 600
_ASPECTS = (0.5, 3.0)  # width over height; a window beyond these is drawn stretched
_CELLS_ACROSS = 150  # a narrower cell than this share of the close-up is hard to see
_NARROW_SHARE = 0.2
_FEWEST_CELLS = 16
_FAR_FROM_ZERO = 100  # in window sizes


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
        return "({:g}, {:g}) to ({:g}, {:g})".format(*self.corners)

    @property
    def corners(self) -> Corners:
        return (*self.low.tolist(), *self.high.tolist())

    @property
    def size(self) -> Floats:
        return self.high - self.low

    @property
    def origin(self) -> Floats:
        """What its axes count from: 0, or a round number nearby if ticks would need many digits."""
        return np.array(
            [
                _roundest(low - size, high + size) if abs(low) > _FAR_FROM_ZERO * size else 0.0
                for low, high, size in zip(self.low, self.high, self.size, strict=True)
            ]
        )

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


def whole_window(solution: Solution) -> Window:
    """The domain's bounding box."""
    points = solution.function.mesh.maps.points(side_points(np.linspace(-1, 1, 9)).reshape(2, -1))
    return Window(points.min(axis=(1, 2)), points.max(axis=(1, 2)))


def busiest_window(solution: Solution, contrast: float = 0.0) -> Window:
    """Halve a square towards its densest part until its cells can be told apart.

    It stops sooner rather than show less than the share `contrast` of u's range. Collective.
    """
    whole, comm = whole_window(solution), solution.function.comm
    maps = solution.function.cells.maps(solution.function.mesh)
    centres, widths = maps.coefficients[0, 0].T, maps.widths()
    means = solution.function.u0[:, 0]
    least_spread = contrast * _spread(comm, means)
    low, side = whole.low, whole.size.max()
    while True:
        is_narrow = widths < side / _CELLS_ACROSS
        count, narrow = reduce_all(comm, [len(widths), is_narrow.sum()])
        is_legible = narrow <= _NARROW_SHARE * count
        is_close = side <= whole.size.max() / 4
        if is_legible and is_close:
            break
        counts, _ = np.histogramdd((centres - low) / side, bins=8, range=[(0, 1), (0, 1)])
        blocks = sliding_window_view(reduce_all(comm, counts), (4, 4)).sum(axis=(2, 3))
        if is_legible and blocks.max() < _FEWEST_CELLS:
            break  # a coarse mesh has nothing more to show
        # Of the blocks that hold as many, take the middle one, so that a small cluster is centred.
        best = np.argwhere(blocks >= 0.98 * blocks.max())
        corner = low + side / 8 * best[np.hypot(*(best - best.mean(axis=0)).T).argmin()]
        inside = ((corner <= centres) & (centres <= corner + side / 2)).all(axis=1)
        centres, widths, means = centres[inside], widths[inside], means[inside]
        if is_close and contrast and _spread(comm, means) < least_spread:
            break
        low, side = corner, side / 2
    low = np.maximum(whole.low, np.minimum(low, whole.high - side))
    return Window(low, np.minimum(low + side, whole.high))


def _spread(comm: MPI.Intracomm, values: Floats) -> float:
    """The greatest value less the least. Collective."""
    extremes = [values.max(initial=-np.inf), -values.min(initial=np.inf)]
    return float(reduce_all(comm, extremes, MPI.MAX).sum())


def _roundest(low: float, high: float) -> float:
    """The number in the interval that has the fewest digits."""
    candidates = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next(number for number in candidates if low <= number <= high)
