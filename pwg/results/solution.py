"""The computed function on one mesh."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, overload

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.fem.function import Function
from pwg.parallel.collectives import failing_together, reduce_all, shared

Outside = Literal["error", "nan"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The cell part u0 of a solution. Each rank holds its own cells; the numbers are global."""

    area: float
    integral: float
    balance: float
    """What is left of sources - reaction - outflow."""
    fluxes: Mapping[str, float]
    """Convective plus diffusive flux out of the domain, by boundary name."""
    function: Function = field(repr=False)
    """For pwg's own use, as are the indicators."""
    indicators: Floats = field(repr=False)
    """η_T, [cell]."""

    @property
    def degree(self) -> int:
        return self.function.degree

    @property
    def local_cells(self) -> int:
        """How many cells this rank holds."""
        return len(self.function.cells)

    @overload
    def __call__(self, x: float, y: float, *, outside: Outside = "error") -> float: ...
    @overload
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> Floats: ...
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> float | Floats:
        """u at the points, averaged over the cells that touch each. `x` and `y` broadcast.

        A point outside the domain raises an InputError, or gives NaN with `outside="nan"`.
        Every rank passes the same points and gets all the values. Collective.
        """
        with failing_together(self.function.comm):
            if outside not in ("error", "nan"):
                raise InputError(f'outside must be "error" or "nan", not {outside!r}')
            points = _as_points(x, y)
        flat = points.reshape(2, -1)
        self._require_same_on_all_ranks(flat)
        (values,) = self.function.at_points(flat)
        if outside == "error" and np.isnan(values).any():
            raise shared(
                self.function.comm, InputError(_outside_message(flat[:, np.isnan(values)]))
            )
        return float(values[0]) if points.ndim == 1 else values.reshape(points.shape[1:])

    def flux(self, name: str) -> float:
        """The convective plus diffusive flux out of the domain through a named boundary."""
        if str(name) not in self.fluxes:
            known = ", ".join(self.fluxes)
            raise InputError(f"there is no boundary named {name!r}; the boundaries are: {known}")
        return self.fluxes[str(name)]

    def _require_same_on_all_ranks(self, points: Floats) -> None:
        digest = zlib.crc32(points.tobytes())
        if reduce_all(self.function.comm, [digest, -digest], MPI.MAX).sum():
            message = "the ranks asked for u at different points; all must pass the same ones"
            raise shared(self.function.comm, InputError(message))


def _as_points(x: ArrayLike, y: ArrayLike) -> Floats:
    try:
        return np.array(np.broadcast_arrays(x, y), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, or arrays of like shape: {error}") from None


def _outside_message(points: Floats) -> str:
    x, y = points[:, 0]
    others = f", as are {points.shape[1] - 1} more" if points.shape[1] > 1 else ""
    return f"the point ({x:.15g}, {y:.15g}) is outside the domain{others}"
