"""The interface of a file's data as a function of position, with a measure of its uncertainty."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import Rule, gauss
from pwg.mesh.geometry.base import BaseMesh

VALUES, CORRECTION, NOISE, NOISE_SAMPLES = 0, 1, 2, slice(3, None)
"""The indices of the first axis of sampled data.

The correction is what a more accurate interpolation would add to the values. The noise is a
standard deviation, and any further entries are random samples of it.
"""

_POINTS_PER_BATCH = 100_000
_SPACINGS_PER_PIECE = 3
"""A Gauss rule is repeated so that each piece spans about this many data spacings. Empirical."""
_MAX_PIECES = 6
_PROBES = np.reshape(np.meshgrid(*2 * [np.linspace(-1, 1, 4)], indexing="ij"), (2, -1))
"""The points at which a cell's size is compared with the spacing of the data.

They include the cell's sides, since the data may be much finer along a wall.
"""


class Interpolant(ABC):
    """A file's data, interpolated between the places at which the file gives them."""

    count: int
    """The number of places at which the file gives values."""
    extent: float
    """The longer side of the rectangle around the data."""
    value_range: Floats
    """The least and the largest of the file's values, [2, component]."""
    has_jumps = False
    """Whether the interpolant jumps between the file's cells."""
    is_given_by_file = True
    """Whether it is the file's own function, and not a reconstruction from values on cells."""
    has_exact_inflow = True
    """Whether the data on an inlet set the flow rate, or else all the data do so together."""
    grid_lines: list[Floats] | None = None
    """The x and the y of the data, if they lie on a full rectangular grid or on its cells."""

    @abstractmethod
    def sample(self, points: Floats) -> Floats:
        """Return the data at points [2, point] as [entry, component, point], or NaN outside them.

        The entries are `VALUES`, `CORRECTION`, `NOISE` and `NOISE_SAMPLES`.
        """

    @abstractmethod
    def spacings_along(self, points: Floats, vectors: Floats) -> Floats:
        """Return how many of the data's spacings the vectors span, as [vector, point].

        `points` is [2, point] and `vectors` is [vector, 2, point].
        """

    def is_masked(self, points: Floats) -> Flags:
        """Return whether the file marks the datum nearest to each point as invalid."""
        return np.zeros(points.shape[1], bool)

    def large_gaps(self) -> tuple[Floats, float]:
        """Return the masked points, [2, point], that lie in large groups, and their spacing."""
        return np.zeros((2, 0)), 0.0

    def stray_vectors(self) -> Floats:
        """Return the points, [2, point], whose vector is far from those of all their neighbours."""
        return np.zeros((2, 0))

    def with_walls_at(self, points: Floats) -> "Interpolant":
        """Return the interpolant of a velocity that is also known to be 0 at these points."""
        return self

    def boundary_kinds(self, points: Floats) -> Integers:
        """Return the `BoundaryKind` of the file's own boundary at each point that lies on it."""
        return np.zeros(points.shape[1], int)

    def total(self, mesh: BaseMesh) -> Floats | None:
        """Return the exact integral of each component over the mesh, if it has a closed form."""
        return None

    def sample_cells(self, mesh: BaseMesh, cells: Integers, reference: Floats) -> Floats:
        """Return the data at reference points [2, point] of cells, as [..., point, cell]."""
        points = mesh.maps[cells].points(reference).swapaxes(1, 2)
        samples = self.sample(points.reshape(2, -1))
        return samples.reshape(*samples.shape[:2], *points.shape[1:]).swapaxes(2, 3)

    def spacings_in_cells(self, mesh: BaseMesh) -> Floats:
        """Return how many of the data's spacings each cell spans along ξ and η, as [2, cell]."""
        spans = []
        for cells in cell_batches(len(mesh.cells), _PROBES.shape[1]):
            maps = mesh.maps[cells]
            points, tangents = maps.points(_PROBES), 2 * np.array(maps.tangents(_PROBES))
            found = self.spacings_along(points.reshape(2, -1), tangents.reshape(2, 2, -1))
            along_xi, along_eta = found.reshape(2, 4, 4, -1)
            spans.append([along_xi.mean(axis=0).max(axis=0), along_eta.mean(axis=1).max(axis=0)])
        return np.concatenate(spans, axis=1)

    def line_rule(self, spacings: Floats, degree: int) -> Rule:
        """Return a rule that sees all the data in cells that span so many of their spacings."""
        # A few samples of data with jumps would alias them.
        span = np.quantile(spacings, 0.95) * (2 if self.has_jumps and spacings.max() > 1.01 else 1)
        pieces = np.clip(np.ceil(span / _SPACINGS_PER_PIECE - 1e-6), 1, _MAX_PIECES)
        return gauss(degree + 1, int(pieces))


def cell_batches(count: int, points_per_cell: int) -> Iterator[Integers]:
    """Yield the indices of `count` cells, in batches that are small enough to sample at once."""
    step = max(_POINTS_PER_BATCH // points_per_cell, 1)
    for first in range(0, count, step):
        yield np.arange(first, min(first + step, count))
