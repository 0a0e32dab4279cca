"""Dual-weighted residuals: each cell's contribution to a quantity's change between two degrees.

Let a be the form, F the load, e the change in u, and z + d the adjoint at the higher degree, with d
its top modes. The quantity's change is exactly the sum over the cells of

    a(e, d) - <e, the adjoint's flux> on Dirichlet sides + (F - a(u, .))(z) at the higher degree,
                                                           less the same at the lower.
"""

from dataclasses import dataclass, replace

import numpy as np

from pwg.arrays import Floats
from pwg.fem.function import Function
from pwg.fem.functionals import Functional
from pwg.parallel.collectives import owning, reduce_all
from pwg.solvers.system import System

_ROUNDING = 16 * np.finfo(float).eps
"""The rounding error of a cell's sum, relative to the sizes of its terms. Empirical."""


@dataclass(frozen=True, eq=False)
class Dual:
    """A functional's value, with its adjoint solution z and its dual-weighted residuals."""

    functional: Functional
    value: float
    contributions: Floats
    """Each cell's signed part of the change between the degrees; 0 where that is mere rounding."""
    rounding: float
    """The error of the value that is due to rounding and to the linear solver's residual."""
    z: Function
    adjoint_flux: Floats
    """The moments of the flux of z on the Dirichlet sides, [cell, side, coefficient]."""
    iterations: int


class DegreePair:
    """The solutions of two systems on one mesh, whose degrees differ by one. Collective."""

    def __init__(self, system: System, u: Function, other: System) -> None:
        self.system, self.u = system, u
        solved = [(system, u), (other, other.solve(u)[0])]
        (low, self.lower), (high, self.higher) = sorted(solved, key=lambda each: each[1].degree)
        self._high, self.form, self._lower_space = high, high.form, low.form.space
        self._lower_residual = low.residual(self.lower)
        if low is other:
            other.destroy()  # Only the higher degree is solved again, for the adjoints.
        self._raised_residual = high.residual(self.lower.with_degree(self.higher.degree))
        self._residual = self._lower_residual if u is self.lower else system.residual(u)
        self.change = self.higher - self.lower
        self._magnitudes = system.operator.magnitudes(u)
        self._change_cells, sides = high.operator.apply(self.change)
        self._change_sides = sides + high.operator.apply_conditions(self.change)

    def dual(self, functional: Functional) -> Dual:
        """Solve a functional's adjoint problem at the higher degree, and weight the residuals."""
        system, load, u = self._high, functional.load, self.u
        z_high, report = system.solve_adjoint(load)
        z_low = self._without_top_modes(z_high, load.lifting)
        z = z_high if u is self.higher else z_low
        top = z_high - z_low
        flux = system.operator.apply(z_high, is_transposed=True)[1] - load.sides
        flux *= self.form.space.numbering.is_dirichlet[..., None]
        parts = self._averaged_over_edges((top.traces * self._change_sides).sum(axis=2))
        parts += (top.u0 * self._change_cells).sum(axis=1)
        parts -= (self.change.traces * flux).sum(axis=(1, 2))
        parts += self._raised_residual.tested_with(z_low, load.lifting)
        parts -= self._lower_residual.tested_with(z_low, load.lifting)

        own = load.with_degree(u.degree)
        lifted = (own.lifting * self._residual.side_rows).sum()
        noise = _ROUNDING * abs(z).dot(*self._magnitudes)
        summands = abs(u).dot(np.abs(own.cells), np.abs(own.sides)).sum()
        local = [u.dot(own.cells, own.sides).sum() - lifted, noise @ noise, noise.sum(), summands]
        # Adding the residual tested with z removes the linear solver's error, to first order.
        local.append(self._residual.tested_with(z, load.lifting).sum() + lifted)
        value, squares, bias, summands, residual = reduce_all(u.comm, local).tolist()
        offset = self.form.problem.offset.value
        value += residual + offset * functional.of_one
        # Congruent cells all round alike, so some of the noise adds up without cancelling.
        rounding = squares**0.5 + bias / 8 + abs(residual) / 4
        rounding += _ROUNDING * (summands + abs(value)) + abs(offset) * functional.rounding_of_one
        parts -= parts.clip(-noise, noise)
        return Dual(functional, value, parts, rounding, z, flux, report.iterations)

    def _without_top_modes(self, z: Function, lifting: Floats) -> Function:
        """Truncate z to the lower degree. On a hanging edge the modes are the whole edge's."""
        space = self._lower_space
        lowered, lifting = z.with_degree(space.degree), lifting[..., : space.degree + 1]
        with owning(space.comm) as own:
            on_edges = own(space.averaged(lowered.traces - lifting))
            return replace(lowered, ub=space.on_sides(on_edges) + lifting)

    def _averaged_over_edges(self, by_side: Floats) -> Floats:
        """Sum over each edge, so that fluxes through it cancel, and divide among its cells."""
        skeleton = self.form.space.skeleton
        weights = np.where(skeleton.is_half, 0.5, 1.0)
        sums, counts = skeleton.sum_sides(by_side, weights)[skeleton.edge_of_side].T
        return (sums * weights.T / counts).sum(axis=0)
