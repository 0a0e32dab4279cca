"""The length that edges should have at each point."""

from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.mesh.drawing.curves import Complexes, coordinates, tree_of

GRADING = 0.7
"""How fast the length may grow with distance. Empirical."""


class Sizes:
    """A length that is at most `longest`, and grows gradually away from points that limit it."""

    def __init__(self, longest: float) -> None:
        self.longest = longest
        self._classes: dict[int, tuple[Complexes, Floats, Any]] = {}

    def limit(self, points: Complexes, lengths: Floats) -> None:
        """Limit the length at some points."""
        # Among points with similar limits, only the nearest need be asked.
        classes = np.floor(1.5 * np.log2(np.minimum(lengths / self.longest, 1))).astype(int)
        for key in np.unique(classes[classes < 0]).tolist():
            old_points, old_lengths, _ = self._classes.get(key, (points[:0], lengths[:0], None))
            members = np.append(old_points, points[classes == key])
            limits = np.append(old_lengths, lengths[classes == key])
            self._classes[key] = members, limits, tree_of(members)

    def at(self, points: Complexes) -> Floats:
        """Return the length at points of any shape."""
        result = np.full(points.shape, self.longest)
        for _, limits, tree in self._classes.values():
            distance, nearest = tree.query(coordinates(points))
            result = np.minimum(result, limits[nearest] + GRADING * distance)
        return result
