"""Samples the flow at points whose cells are not known."""

from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.formula.program import Program
from pwg.mesh.geometry.locate import Locator
from pwg.problem.layout.coefficients import velocity_at
from pwg.problem.layout.layout import Layout


class Places(NamedTuple):
    """Where some points lie in the base mesh."""

    is_inside: Flags
    """Whether each point lies in the domain. The other arrays run over those that do."""
    cells: Integers
    reference: Floats
    """The reference coordinates in those cells, [2, point]."""


class Flow:
    """The velocity of a layout as a function of position. Points have the shape [2, point]."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self._locator = layout, Locator(layout.mesh)
        formulas = {tuple(part.formula for part in each.velocity) for each in layout.equations}
        along_x, along_y = formulas.pop()
        # One formula for the whole domain needs no search for cells, which takes far longer.
        self._program = (
            Program([along_x, along_y]) if along_x and along_y and not formulas else None
        )

    def places(self, points: Floats) -> Places:
        """Return a cell for each point that lies in the domain."""
        point, cell, reference = self._locator(points)
        first = np.flatnonzero(np.diff(point, prepend=-1))
        is_inside = np.bincount(point, minlength=points.shape[1]) > 0
        return Places(is_inside, cell[first], reference[:, first])

    def velocity(self, points: Floats) -> Floats:
        """Return the velocity. Outside the domain it is 0, or goes on by its formula."""
        if self._program:
            with np.errstate(all="ignore"):
                values = np.array(self._program(*points))
            return np.where(np.isfinite(values).all(axis=0), values, 0)
        is_inside, cells, _ = self.places(points)
        values = np.zeros(points.shape)
        values[:, is_inside] = velocity_at(self.layout, cells, points[:, None, is_inside])[:, 0]
        return values
