"""Dual-weighted residuals: each cell's share of what one degree more changes in a quantity.

Let e be the change in u, and z + d the adjoint at the higher degree, with d its top modes. That
change is exactly the sum over the cells of

    a(e, d) - <e, the adjoint's flux> on Dirichlet sides + (F - a(u, .))(z) at the higher degree,
                                                           less the same at the lower.

The last term holds what the two degrees' quadratures make differently of the data.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwg.arrays import Floats
from pwg.fem.function import Function
from pwg.fem.functionals import Functional, functional_of
from pwg.fem.space import Space
from pwg.mesh.skeleton import Skeleton
from pwg.parallel.collectives import owning, reduce_all
from pwg.problem.goals import Goal
from pwg.solvers.strategies import Ladder
from pwg.solvers.system import System

_ROUNDING = 16 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Dual:
    """What the adjoint tells of one quantity. Arrays are [cell]."""

    goal: Goal
    functional: Functional
    value: float
    shares: Floats
    """They are signed, and sum to the higher degree's value less the lower's."""
    noise: Floats
    """The rounding in each share."""
    rounding: float
    """What rounding and the linear solver's residual may do to the value."""
    z: Function
    adjoint_flux: Floats
    """Its moments on the Dirichlet sides, [cell, side, coefficient]."""
    change: Function
    """e, which is the same for all quantities."""
    iterations: int


@dataclass(frozen=True, eq=False)
class _Defect:
    """F - a(u, .) on each cell, for one system."""

    system: System
    u: Function

    @cached_property
    def rows(self) -> tuple[Floats, Floats]:
        return self.system.operator.apply(self.u)

    @cached_property
    def natural(self) -> Floats:
        return self.system.load.sides - self.system.operator.apply_conditions(self.u)

    def at(self, z: Function, lifting: Floats) -> Floats:
        """The natural conditions see z without its lifting."""
        (cells, sides), z = self.rows, z.with_degree(self.u.degree)
        lifted = lifting[..., 0] * self.natural[..., 0]
        return z.dot(self.system.load.cells - cells, self.natural - sides) - lifted.sum(axis=1)


def solve_duals(system: System, u: Function, ladder: Ladder) -> list[Dual]:
    """`system` has given `u`. It is compared with the degree below; degree 1, above. Collective."""
    space, comm, duals = system.space, system.space.comm, []
    is_higher = space.degree > 1
    with owning(comm) as own:
        other_space = space.with_degree(space.degree + (-1 if is_higher else 1))
        other = own(System(other_space, ladder.quiet_copy(), has_adjoints=True))
        main, beside = _Defect(system, u), _Defect(other, other.solve(u)[0])
        high, low = (main, beside) if is_higher else (beside, main)
        raised, e = _Defect(high.system, low.u.with_degree(high.u.degree)), high.u - low.u
        operator, sizes = high.system.operator, system.operator.magnitudes(u)
        e_cells, e_sides = operator.apply(e)
        e_sides += operator.apply_conditions(e)
        for goal in space.problem.goals:
            functional = functional_of(goal, high.system.space, u)
            load, own_load = functional.load, functional.load.with_degree(u.degree)
            z_high, report = high.system.solve_adjoint(load)
            z_low = _lowered(z_high, load.lifting, low.system.space)
            z = z_high if is_higher else z_low

            flux = operator.apply(z_high, is_transposed=True)[1] - load.sides
            flux *= space.numbering.is_fixed[..., None]
            d = z_high - z_low
            shares = _pooled(space.skeleton, (d.traces * e_sides).sum(axis=2))
            shares += (d.u0 * e_cells).sum(axis=1) - (e.traces * flux).sum(axis=(1, 2))
            shares += raised.at(z_low, load.lifting) - low.at(z_low, load.lifting)
            through = -(own_load.lifting * main.rows[1]).sum()
            noise = _ROUNDING * abs(z).dot(*sizes)
            local = [
                u.dot(own_load.cells, own_load.sides).sum() + through,
                main.at(z, load.lifting).sum() - through,
                noise @ noise,
                noise.sum(),
            ]
            value, residual, squares, bias = reduce_all(comm, local).tolist()
            # The adjoint takes out the linear solver's error, but for a product of both solves'.
            value += residual + functional.of_one * space.problem.reference.value
            # Congruent cells all round alike, so a part adds up without cancelling.
            rounding = squares**0.5 + bias / 8 + abs(residual) / 4 + _ROUNDING * abs(value)
            duals.append(
                Dual(
                    goal,
                    functional,
                    value,
                    shares,
                    noise,
                    rounding,
                    z,
                    flux,
                    e,
                    report.iterations,
                )
            )
    return duals


def _lowered(z: Function, lifting: Floats, space: Space) -> Function:
    """z without its top modes. On a hanging edge those are the modes of the whole edge."""
    lowered, lifting = z.with_degree(space.degree), lifting[..., : space.degree + 1]
    with owning(space.comm) as own:
        on_edges = own(space.averaged(lowered.traces - lifting))
        return replace(lowered, ub=space.on_sides(on_edges) + lifting)


def _pooled(skeleton: Skeleton, by_side: Floats) -> Floats:
    """Each cell's part of the sums over its edges, in which what only passes through cancels."""
    weights = np.where(skeleton.is_half, 0.5, 1.0)
    sums, counts = np.moveaxis(skeleton.sum_sides(by_side, weights)[skeleton.edge_of_side], 2, 0)
    return (sums * weights / counts).sum(axis=1)
