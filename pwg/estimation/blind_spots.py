"""Errors in a quantity that two degrees make alike, so that their difference cannot show them.

Each guard gives an array [cell] in the quantity's units, from the sizes of u and the adjoint z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.residuals import Residuals
from pwg.estimation.duality import Dual
from pwg.fem.function import Function
from pwg.fem.space import Space
from pwg.mesh.maps import CORNERS
from pwg.parallel.collectives import reduce_all
from pwg.problem.features import Role
from pwg.problem.survey import velocity_at


def oscillation(v: Function) -> Floats:
    """About how far a function, with its traces, departs from its mean on each cell."""
    inside = np.sqrt((v.u0[:, 1:] ** 2).sum(axis=1))
    squares = (v.traces[..., 0] - v.u0[:, :1]) ** 2 + (v.traces[..., 1:] ** 2).sum(axis=2)
    return 2 * np.maximum(inside, np.sqrt(squares.max(axis=1)))


def height(v: Function) -> Floats:
    """About the largest |v| on each cell."""
    return np.abs(v.u0[:, 0]) + oscillation(v)


@dataclass(frozen=True, eq=False)
class Guards:
    space: Space
    u: Function
    residuals: Residuals

    @cached_property
    def singular_factors(self) -> Floats:
        """At r^α one degree more removes only about 4α/k of the error, and elsewhere most."""
        cells, problem = self.space.cells, self.space.problem
        exponents = problem.corners.exponents[problem.mesh.cells[cells.base_cell]]
        least = np.where(cells.on_base_corners(), exponents, 1.0).min(axis=1)
        factors = np.where(least < 1, np.maximum(max(self.space.degree, 2) / (4 * least), 1), 1.0)
        for _, cell, _, unseen in self.space.unseen:
            # A kink through a cell is a weaker singularity, but gains unevenly from each degree.
            factors[cell[unseen.may_jump]] = factors[cell[unseen.may_jump]].clip(2)
        return factors

    def hidden_zones(self, dual: Dual) -> Floats:
        """At a junction diffusion rules within ε/|b|, or ε/h. A larger cell sees none of that."""
        return self._zone_sizes * oscillation(dual.z)

    def rough_data(self, dual: Dual) -> Floats:
        """Features between the quadrature points, and jumps inside cells."""
        space, found = self.space, np.zeros(len(self.space.cells))
        weights = self._data_weights(dual) if space.unseen else {}
        for suspect, cell, sizes, unseen in space.unseen:
            role, points = suspect.datum.role, len(suspect.datum.rule(space.degree).points)
            missed, jump = unseen.height, unseen.misfit * unseen.may_jump
            if role is Role.SOURCE and space.problem.case.is_goal_oriented:
                # Those cells have a quadrature of their own.
                missed, jump = missed * ~unseen.may_jump, 0 * jump
            elif role is Role.DIFFUSION:
                missed = np.expm1(missed.clip(max=50))
            share = missed * unseen.share + 2 * jump / points
            is_relative = role in (Role.DIFFUSION, Role.VALUE)
            np.add.at(found, cell, weights[role][cell] * share * (1 if is_relative else sizes))
        level = (
            dual.value - space.problem.reference.value
            if dual.goal.quantity.kind.is_mean
            else -space.problem.reference.value
        )
        return found + dual.functional.doubt * (np.abs(self.u.u0[:, 0] - level) + self._oscillation)

    def rivals(self, dual: Dual) -> Floats:
        """By how much each cell might, within its error, pass the extreme that was found."""
        found, excess = dual.functional.extreme, np.zeros(len(self.space.cells))
        if found:
            cells = dual.goal.among(self.space.cells)[0]
            margin = height(dual.change) * self.singular_factors
            best = dual.goal.quantity.kind.sense * found.value
            np.maximum.at(excess, cells, found.tops + margin[cells] - best)
        return excess

    def leak(self, dual: Dual, spread: float) -> tuple[float, str]:
        """The most that the flow through one wall may do, and that wall's name. Collective."""
        problem, conditions = self.space.problem, self.space.condition_of_side
        if not problem.leaks.any():
            return 0.0, ""
        cell, side = np.nonzero(conditions >= 0)
        fluxes = np.abs(self.residuals.numerical_flux[side, cell])
        through = reduce_all(
            self.space.comm, np.bincount(conditions[cell, side], fluxes, len(problem.leaks))
        )
        weights = np.zeros(len(problem.leaks))
        np.maximum.at(
            weights,
            conditions[cell, side],
            height(dual.z)[cell].clip(max=np.abs(dual.z.traces[cell, :, 0]).max(axis=1)),
        )
        carried = problem.leaks * spread
        # A layer that is thicker than the mesh's departure from the curve averages it out.
        effects = carried * np.minimum(1, 3 * carried / through.clip(np.finfo(float).tiny))
        effects *= reduce_all(self.space.comm, weights, MPI.MAX)
        return float(effects.max()), problem.conditions[effects.argmax()].name

    @cached_property
    def _oscillation(self) -> Floats:
        return oscillation(self.u)

    @cached_property
    def _zone_sizes(self) -> Floats:
        space, problem, sizes = self.space, self.space.problem, np.zeros(len(self.space.cells))
        is_junction: Flags = problem.corners.is_junction[problem.mesh.cells[space.cells.base_cell]]
        cells = np.flatnonzero((is_junction & space.cells.on_base_corners()).any(axis=1))
        points = space.maps(cells).points(0.9 * CORNERS)
        rates = np.zeros(len(sizes))
        rates[cells] = np.hypot(*velocity_at(problem, space.cells.base_cell[cells], points)).max(
            axis=0
        )
        for piece in space.boundary:
            if piece.condition.coefficient:
                np.maximum.at(rates, piece.sides[0], piece.law.transfer.max(axis=0))
        diffusion = self.residuals.diffusion[cells]
        peclet = rates[cells] * self.residuals.sizes.diameter[cells] / diffusion
        sizes[cells] = diffusion * np.log2(peclet.clip(1)) * self._oscillation[cells]
        return sizes

    def _data_weights(self, dual: Dual) -> dict[Role, Floats]:
        residuals, reference = self.residuals, self.space.problem.reference
        u, z, slope = height(self.u), height(dual.z), oscillation(dual.z)
        widths = residuals.sizes.widths.min(axis=0)
        stiffness = residuals.diffusion * residuals.area / widths**2
        return {
            Role.DIFFUSION: np.sqrt(residuals.diffusive_energy * stiffness) * slope,
            Role.VELOCITY: (u * slope + z * self._oscillation) / widths,
            Role.REACTION: z * (u + abs(reference.value)),
            Role.SOURCE: z,
            Role.VALUE: dual.adjoint_flux,
            Role.FLUX: z,
            Role.TRANSFER: z * (u + reference.spread),
        }
