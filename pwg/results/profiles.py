"""The trace and the numerical flux on the named curves."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats, Integers
from pwg.element.legendre import line_values
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import DEEPEST_LEVEL, Cells
from pwg.mesh.geometry.curves import along_curve
from pwg.mesh.geometry.maps import SIDE_AXIS, SIDE_SENSE
from pwg.parallel.collectives import reduce_all

_SECTIONS_PER_SIDE = 64
"""The number of sections into which each base side is cut to tabulate its arc length. Empirical."""


class Profile(NamedTuple):
    """The values at points along a curve, as arrays with one entry for each point."""

    s: Floats
    """The arc length from the start of the curve."""
    x: Floats
    y: Floats
    u: Floats
    flux_density: Floats
    """The convective plus diffusive flux out of the domain, per unit length."""


@dataclass(frozen=True, eq=False)
class CurveValues:
    """The trace and the numerical flux on the cell sides that lie on named curves.

    The sides may be distributed among the ranks in any way, independently of the cells.
    """

    curves: Mapping[str, Flags]
    """The base sides that make up each named curve, as flags [base cell, 4]."""
    addresses: Integers
    """The address of each side's cell, followed by the side's number in that cell, [side, 5]."""
    modes: Floats
    """The Legendre coefficients of the trace and of the flux, [side, 2, coefficient].

    The flux is per unit of the side's parameter, which runs from -1 to 1.
    """

    def profile(self, comm: MPI.Intracomm, mesh: BaseMesh, name: str, count: int) -> Profile:
        """Return the profile of a curve at `count` evenly spaced points.

        Its u and flux density are NaN where no side is stored. Collective.
        """
        sides, is_backward = along_curve(mesh, self.curves[name])
        steps = np.linspace(0, 1, _SECTIONS_PER_SIDE + 1)[:, None]
        # Tabulate the arc length by the midpoint rule, and invert it by interpolation.
        breaks = np.where(is_backward, 1 - steps, steps)
        middles = (breaks[1:] + breaks[:-1]) / 2
        lengths = np.append(0, (sides.speeds(middles) / _SECTIONS_PER_SIDE).T.cumsum())
        s = np.linspace(0, lengths[-1], count)
        # The integer part of `place` is the index of a side, and the rest is the way along it.
        place = np.interp(s, lengths, np.arange(len(lengths)) / _SECTIONS_PER_SIDE)
        # A point on a vertex goes to the side that starts there, whatever the rounding.
        which = np.minimum((place + 1e-9).astype(int), len(sides) - 1)
        fraction = place - which
        parameter = np.where(is_backward[which], 1 - fraction, fraction).clip(0, 1)
        at = sides[which]
        along = np.where(SIDE_SENSE[at.side] > 0, parameter, 1 - parameter)
        sums = reduce_all(comm, self._local_values(4 * at.cell + at.side, along))
        u, flux = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
        x, y = at.points(parameter[None])[:, 0]
        return Profile(s, x, y, u, flux / at.speeds(parameter[None])[0])

    def _local_values(self, base_side: Integers, along: Floats) -> Floats:
        """Return 1, u and the flux at the points that this rank holds, and 0 elsewhere, [3, point].

        A point lies on the side 4 × base cell + side number, at `along` in [0, 1] in the direction
        of the reference coordinate. The flux is per unit of `along`.
        """
        sums = np.zeros((3, len(along)))
        cells = Cells(self.addresses[:, :4])
        side = self.addresses[:, 4]
        if not len(cells):
            return sums
        start = cells.position[SIDE_AXIS[side], np.arange(len(side))].astype(np.int64)
        # Sides and points get integer keys: the base side, then the position along it at the
        # deepest level. A side holds the points whose keys lie in [key, key + 2^levels_below).
        levels_below = DEEPEST_LEVEL - cells.level.astype(np.int64)
        own_base_side = 4 * cells.base_cell.astype(np.int64) + side
        keys = (own_base_side << DEEPEST_LEVEL) + (start << levels_below)
        finest = np.minimum(np.ldexp(along, DEEPEST_LEVEL).astype(np.int64), 2**DEEPEST_LEVEL - 1)
        wanted = (base_side.astype(np.int64) << DEEPEST_LEVEL) + finest
        order = np.argsort(keys)
        row = order[np.searchsorted(keys[order], wanted, "right") - 1]
        is_held = (keys[row] <= wanted) & (wanted < keys[row] + (1 << levels_below[row]))
        row = row[is_held]
        level = cells.level[row]
        parameter = 2 * (np.ldexp(along[is_held], level) - start[row]) - 1
        basis = line_values(self.modes.shape[2] - 1, parameter)
        u, flux = np.einsum("ip,pqi->qp", basis, self.modes[row])
        sums[:, is_held] = np.ones_like(u), u, np.ldexp(flux, level + 1)
        return sums
