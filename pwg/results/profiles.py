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

_SECTIONS = 64


class Profile(NamedTuple):
    """Arrays of points along a curve."""

    s: Floats
    """The length along it."""
    x: Floats
    y: Floats
    u: Floats
    flux_density: Floats
    """Convective plus diffusive, out of the domain."""


@dataclass(frozen=True, eq=False)
class CurveValues:
    """The sides on named curves are dealt out to the ranks in any way."""

    curves: Mapping[str, Flags]
    addresses: Integers
    """[side, 5]: the address of its cell, and its number."""
    modes: Floats
    """[side, 2, coefficient]: the trace, and the flux density × length per unit parameter."""

    def profile(self, comm: MPI.Intracomm, mesh: BaseMesh, name: str, count: int) -> Profile:
        """At `count` evenly spaced points. It is NaN where no side is stored. Collective."""
        sides, is_backward = along_curve(mesh, self.curves[name])
        steps = np.linspace(0, 1, _SECTIONS + 1)[:, None]
        shares = np.where(is_backward, 1 - steps, steps)
        middles = (shares[1:] + shares[:-1]) / 2
        lengths = np.append(0, (sides.speeds(middles) / _SECTIONS).T.cumsum())
        s = np.linspace(0, lengths[-1], count)
        place = np.interp(s, lengths, np.arange(len(lengths)) / _SECTIONS)
        # A point on a vertex goes to the side that starts there, whatever the rounding.
        which = np.minimum((place + 1e-9).astype(int), len(sides) - 1)
        share = np.where(is_backward[which], 1 - (place - which), place - which).clip(0, 1)
        at = sides[which]
        along = np.where(SIDE_SENSE[at.side] > 0, share, 1 - share)
        sums = reduce_all(comm, self._sums(4 * at.cell + at.side, along))
        u, flux = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
        x, y = at.points(share[None])[:, 0]
        return Profile(s, x, y, u, flux / at.speeds(share[None])[0])

    def _sums(self, base_side: Integers, along: Floats) -> Floats:
        """[3, point]: 1 where this rank holds the point, u, and the flux per unit of `along`."""
        sums = np.zeros((3, len(along)))
        cells = Cells(self.addresses[:, :4])
        side = self.addresses[:, 4]
        if not len(cells):
            return sums
        start = cells.position[SIDE_AXIS[side], np.arange(len(side))].astype(np.int64)
        finer = DEEPEST_LEVEL - cells.level.astype(np.int64)
        keys = ((4 * cells.base_cell.astype(np.int64) + side) << DEEPEST_LEVEL) + (start << finer)
        finest = np.minimum(np.ldexp(along, DEEPEST_LEVEL).astype(np.int64), 2**DEEPEST_LEVEL - 1)
        wanted, order = (base_side.astype(np.int64) << DEEPEST_LEVEL) + finest, np.argsort(keys)
        row = order[np.searchsorted(keys[order], wanted, "right") - 1]
        is_held = (keys[row] <= wanted) & (wanted < keys[row] + (1 << finer[row]))
        row, level = row[is_held], cells.level[row[is_held]]
        parameter = 2 * (np.ldexp(along[is_held], level) - start[row]) - 1
        basis = line_values(self.modes.shape[2] - 1, parameter)
        u, flux = np.einsum("ip,pqi->qp", basis, self.modes[row])
        sums[:, is_held] = np.ones_like(u), u, np.ldexp(flux, level + 1)
        return sums
