"""The computed function on one mesh."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, overload

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.mesh.base import BaseMesh
from pwg.mesh.cells import Cells
from pwg.parallel import failing_together, reduce_all, shared
from pwg.results.points import CellFinder, Contacts, values_at

Outside = Literal["error", "nan"]
_POINTS_PER_BATCH = 16384


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The cell part u0 of a solution. Each rank holds its own cells; the numbers are global."""

    degree: int
    area: float
    integral: float
    balance: float
    """What is left of sources - reaction - outflow."""
    fluxes: Mapping[str, float]
    """Convective plus diffusive flux out of the domain, by boundary name."""
    _comm: MPI.Intracomm = field(repr=False)
    _mesh: BaseMesh = field(repr=False)
    _cells: Cells = field(repr=False)
    _coefficients: Floats = field(repr=False)
    """[cell, function], for `legendre.cell_values` at `CellMaps.basis_coordinates`."""
    _indicators: Floats = field(repr=False)
    """η_T, [cell]."""

    @property
    def local_cells(self) -> int:
        """How many cells this rank holds."""
        return len(self._cells)

    @overload
    def __call__(self, x: float, y: float, *, outside: Outside = "error") -> float: ...
    @overload
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> Floats: ...
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> float | Floats:
        """u at the points, averaged over the cells that touch each. `x` and `y` broadcast.

        A point outside the domain raises an InputError, or gives NaN with `outside="nan"`.
        Every rank passes the same points and gets all the values. Collective.
        """
        with failing_together(self._comm):
            if outside not in ("error", "nan"):
                raise InputError(f'outside must be "error" or "nan", not {outside!r}')
            points = _as_points(x, y)
        flat = points.reshape(2, -1)
        self._require_same_on_all_ranks(flat)
        (values,) = self._average(flat, self._values)
        if outside == "error" and np.isnan(values).any():
            raise shared(self._comm, InputError(_outside_message(flat[:, np.isnan(values)])))
        return float(values[0]) if points.ndim == 1 else values.reshape(points.shape[1:])

    def flux(self, name: str) -> float:
        """The convective plus diffusive flux out of the domain through a named boundary."""
        if str(name) not in self.fluxes:
            known = ", ".join(self.fluxes)
            raise InputError(f"there is no boundary named {name!r}; the boundaries are: {known}")
        return self.fluxes[str(name)]

    def _average(self, points: Floats, *quantities: Callable[[Contacts], Floats]) -> Floats:
        """[quantity, point]: means over the cells that touch a point, or else NaN. Collective."""
        sums: Floats = np.zeros((1 + len(quantities), points.shape[1]))
        finite = np.flatnonzero(np.isfinite(points).all(axis=0))
        for start in range(0, len(finite), _POINTS_PER_BATCH):
            batch = finite[start : start + _POINTS_PER_BATCH]
            contacts = self._finder.contacts(points[:, batch])
            weights = [None, *(quantity(contacts) for quantity in quantities)]
            sums[:, batch] = [np.bincount(contacts.point, w, len(batch)) for w in weights]
        sums = reduce_all(self._comm, sums)
        return sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)

    def _values(self, contacts: Contacts) -> Floats:
        maps = self._cells[contacts.cell].maps(self._mesh)
        return values_at(self.degree, maps, self._coefficients[contacts.cell], contacts.reference)

    @cached_property
    def _finder(self) -> CellFinder:
        return CellFinder(self._mesh, self._cells)

    def _require_same_on_all_ranks(self, points: Floats) -> None:
        digest = zlib.crc32(points.tobytes())
        if reduce_all(self._comm, [digest, -digest], MPI.MAX).sum():
            message = "the ranks asked for u at different points; all must pass the same ones"
            raise shared(self._comm, InputError(message))


def _as_points(x: ArrayLike, y: ArrayLike) -> Floats:
    try:
        return np.array(np.broadcast_arrays(x, y), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, or arrays of like shape: {error}") from None


def _outside_message(points: Floats) -> str:
    x, y = points[:, 0]
    others = f", as are {points.shape[1] - 1} more" if points.shape[1] > 1 else ""
    return f"the point ({x:.15g}, {y:.15g}) is outside the domain{others}"
