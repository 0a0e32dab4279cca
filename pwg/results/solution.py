"""The computed solution on one mesh, as users evaluate it."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, overload

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.fem.extremes import find_extreme
from pwg.fem.function import Function
from pwg.mesh.geometry.point_search import PointLocations
from pwg.parallel.collectives import failing_together, raised_on_all, reduce_all
from pwg.phrases import suggestion
from pwg.results.profiles import CurveValues, Profile
from pwg.results.quantity import QuantityEstimate

Outside = Literal["error", "nan"]


class Extremum(NamedTuple):
    """A minimum or a maximum of u, with the point at which it lies."""

    value: float
    x: float
    y: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The cell part u0 of a weak Galerkin solution, with its integrals and fluxes.

    Each rank holds its own cells. The integrals and fluxes are global, and the same on all ranks.
    """

    area: float
    """The area of the domain, or its volume if the problem is axisymmetric."""
    integral: float
    """The integral of u over the domain."""
    balance: float
    """The residual of the global balance: sources - reaction - outflow."""
    fluxes: Mapping[str, float]
    """The convective plus diffusive flux out of the domain, by boundary name."""
    quantities: Mapping[str, QuantityEstimate] = field(default_factory=dict)
    function: Function = field(repr=False)
    """The discrete function. This field and those after it are for pwg's own use."""
    indicators: Floats = field(repr=False)
    """The error indicator η_T of each of this rank's cells, [cell]."""
    curve_values: CurveValues | None = field(default=None, repr=False)
    """The trace and the flux on the named curves, from which profiles are made."""

    @property
    def degree(self) -> int:
        return self.function.degree

    @property
    def local_cells(self) -> int:
        """The number of cells that this rank holds."""
        return len(self.function.cells)

    @overload
    def __call__(self, x: float, y: float, *, outside: Outside = "error") -> float: ...
    @overload
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> Floats: ...
    def __call__(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> float | Floats:
        """Return u at the points, averaged over the cells that touch each. `x` and `y` broadcast.

        A point outside the domain raises an InputError, or gives NaN with `outside="nan"`. Every
        rank passes the same points and gets all the values. Collective.
        """
        (values,) = self._sample(x, y, outside)
        return values if values.ndim else float(values)

    def gradient(self, x: ArrayLike, y: ArrayLike, *, outside: Outside = "error") -> Floats:
        """Return ∂u/∂x and ∂u/∂y at the points, along a new first axis.

        The arguments are as for calling the solution. Collective.
        """
        gradients = self.function.gradients
        components = (lambda at: gradients(at)[0], lambda at: gradients(at)[1])
        return self._sample(x, y, outside, *components)[1:]

    def profile(self, name: str, points: int = 101) -> Profile:
        """Return u and the flux density at evenly spaced points on a named curve. Collective."""
        comm, values = self.function.comm, self.curve_values
        with failing_together(comm):
            curves = values.curves if values else {}
            if not values or str(name) not in curves or not curves[str(name)].any():
                raise InputError(
                    f"there is no boundary named {name!r}; {suggestion(str(name), curves)}"
                )
            if points < 2:
                raise InputError(f"a profile needs at least 2 points, not {points}")
        found = values.profile(comm, self.function.mesh, str(name), points)
        if np.isnan(found.u).any():  # Checkpoints of format 1 hold no traces.
            return found._replace(u=self(found.x, found.y, outside="nan"))
        return found

    def extremes(self) -> tuple[Extremum, Extremum]:
        """Return the minimum and the maximum of u, with their places. Collective."""
        return self._extremes

    @cached_property
    def _extremes(self) -> tuple[Extremum, Extremum]:
        cells = np.arange(self.local_cells)
        least, most = (find_extreme(self.function, sense, cells) for sense in (-1, 1))
        return Extremum(least.value, *least.point), Extremum(most.value, *most.point)

    def _sample(
        self,
        x: ArrayLike,
        y: ArrayLike,
        outside: Outside,
        *others: Callable[[PointLocations], Floats],
    ) -> Floats:
        """Check the points, and return u and then `others` at them, on a first axis. Collective."""
        with failing_together(self.function.comm):
            if outside not in ("error", "nan"):
                raise InputError(f'outside must be "error" or "nan", not {outside!r}')
            points = _as_points(x, y)
        flat = points.reshape(2, -1)
        self._require_same_on_all_ranks(flat)
        values = self.function.at_points(flat, *others)
        if outside == "error" and (is_outside := np.isnan(values[0])).any():
            raise raised_on_all(
                self.function.comm, InputError(_outside_message(flat[:, is_outside]))
            )
        return values.reshape(len(values), *points.shape[1:])

    def flux(self, name: str) -> float:
        """Return the convective plus diffusive flux out of the domain through a named boundary."""
        if str(name) not in self.fluxes:
            known = ", ".join(self.fluxes)
            raise InputError(f"there is no boundary named {name!r}; the boundaries are: {known}")
        return self.fluxes[str(name)]

    def _require_same_on_all_ranks(self, points: Floats) -> None:
        """Raise an InputError on all ranks unless they all passed the same points. Collective."""
        digest = zlib.crc32(points.tobytes())
        # The sum is the largest digest less the smallest.
        if reduce_all(self.function.comm, [digest, -digest], MPI.MAX).sum():
            message = "the ranks asked for u at different points; all must pass the same ones"
            raise raised_on_all(self.function.comm, InputError(message))


def _as_points(x: ArrayLike, y: ArrayLike) -> Floats:
    """Broadcast `x` and `y`, and stack them along a new first axis."""
    try:
        return np.array(np.broadcast_arrays(x, y), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"x and y must be numbers, or arrays of like shape: {error}") from None


def _outside_message(points: Floats) -> str:
    x, y = points[:, 0]
    others = f", as are {points.shape[1] - 1} more" if points.shape[1] > 1 else ""
    return f"the point ({x:.15g}, {y:.15g}) is outside the domain{others}"
