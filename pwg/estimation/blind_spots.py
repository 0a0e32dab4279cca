"""Errors in a quantity that two degrees make alike, so that their difference cannot show them.

Each guard gives an array [cell] in the quantity's units, from the sizes of u and the adjoint z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from pwg.arrays import Flags, Floats
from pwg.element.batched import combine
from pwg.element.conditions import normal_velocity
from pwg.element.legendre import cell_dimension, squares_by_degree
from pwg.element.residuals import Residuals
from pwg.estimation.duality import Dual
from pwg.fem.function import Function
from pwg.fem.space import BoundaryPiece, Space
from pwg.mesh.maps import CORNERS
from pwg.parallel.collectives import reduce_all
from pwg.problem.features import Role
from pwg.problem.survey import velocity_at

_SMOOTH = 3.0
"""The least multiple of a cell's share that goes into a bar."""


def local_defects(space: Space, residuals: Residuals) -> Floats:
    """The source and the flux that each cell's polynomials cannot hold. Collective.

    What two fine cells hand to a coarse one is lost on the coarse cell's scale.
    """
    skeleton = space.skeleton
    by_side = (residuals.side_conductances * residuals.gap / residuals.sizes.side_lengths).T
    handed = skeleton.sum_sides(by_side * skeleton.is_half)[skeleton.edge_of_side, 0]
    lost = np.where(skeleton.is_half, 0, by_side / 4 + 3 * handed).sum(axis=1)
    return lost + 2 * np.sqrt(residuals.oscillation * residuals.area)


def oscillation(v: Function) -> Floats:
    """About how far a function, with its traces, departs from its mean on each cell."""
    inside = np.sqrt((v.u0[:, 1:] ** 2).sum(axis=1))
    squares = (v.traces[..., 0] - v.u0[:, :1]) ** 2 + (v.traces[..., 1:] ** 2).sum(axis=2)
    return 2 * np.maximum(inside, np.sqrt(squares.max(axis=1)))


def height(v: Function) -> Floats:
    """About the largest |v| on each cell."""
    return np.abs(v.u0[:, 0]) + oscillation(v)


def next_mode(squares: Floats) -> Floats:
    """The size of the modes above the last, from the squares [degree, ...] of those below."""
    first = max(len(squares) - 2, 1)
    top, below = squares[first:].sum(axis=0), squares[:first][-2:].sum(axis=0)
    return top / np.sqrt(np.maximum(top, below) + np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Guards:
    space: Space
    u: Function
    residuals: Residuals
    defects: Floats
    """What `local_defects` gives."""

    @cached_property
    def safety_factors(self) -> Floats:
        """On the shares. At r^α one degree more removes only 4α/k of the error, and not most."""
        cells, problem = self.space.cells, self.space.problem
        exponents = problem.corners.exponents[problem.mesh.cells[cells.base_cell]]
        least = np.where(cells.on_base_corners(), exponents, 1.0).min(axis=1)
        factors = np.where(least < 1, np.maximum(self.space.degree / least, 4), _SMOOTH)
        for _, cell, _, unseen in self.space.unseen:
            # A kink through a cell is a weaker singularity, but gains unevenly from each degree.
            factors[cell[unseen.may_jump]] = factors[cell[unseen.may_jump]].clip(8)
        return factors

    def all_of(self, dual: Dual) -> Floats:
        """Those that add up over the cells."""
        guards = self.hidden_zones, self.skipped_modes, self.narrow_sensors, self.skipped_layers
        return sum((guard(dual) for guard in guards), self.rough_data(dual))

    def hidden_zones(self, dual: Dual) -> Floats:
        """At a junction diffusion rules within ε/|b|, or ε/h. A larger cell sees none of that."""
        return self._zone_sizes * oscillation(dual.z)

    def skipped_modes(self, dual: Dual) -> Floats:
        """By symmetry the top mode of u or z may vanish where the next does not.

        The residuals of u, and what the traces miss of the Dirichlet data, hold that next mode.
        """
        weights = next_mode(squares_by_degree(dual.z.degree, dual.z.u0))
        found = weights * self.defects
        for piece, misfit in self._data_misfits:
            np.add.at(
                found, piece.sides[0], 3 * misfit * next_mode(dual.adjoint_flux[piece.sides].T ** 2)
            )
        return found

    def narrow_sensors(self, dual: Dual) -> Floats:
        """A point may lie in the gap between u0 and a trace, as within an unresolved layer."""
        load, degree = dual.functional.load, dual.change.degree
        sharpness = np.sqrt(
            (load.cells[:, cell_dimension(degree - 2) :] ** 2).sum(axis=1) / (degree + 1)
        )
        if any(dual.goal.quantity.kind.parts):
            return sharpness
        sharpness += np.sqrt((load.sides[..., max(degree - 1, 1) :] ** 2).sum(axis=(1, 2)))
        gaps = (self.residuals.gap / self.residuals.sizes.side_lengths).max(axis=0)
        return sharpness * gaps

    def skipped_layers(self, dual: Dual) -> Floats:
        """A layer far thinner than its cell is in no polynomial, but it is in an integral of u."""
        return self._layer_contents * np.abs(dual.functional.load.cells[:, 0]) / self.residuals.area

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
        return found + self.rough_weight(dual)

    def rough_weight(self, dual: Dual) -> Floats:
        """What the quadrature of a quantity's weight leaves in doubt."""
        level = dual.value * dual.goal.quantity.kind.is_mean - self.space.problem.reference.value
        return dual.functional.doubt * (np.abs(self.u.u0[:, 0] - level) + self._oscillation)

    def next_in_line(self, dual: Dual) -> Floats:
        """The share that each cell would have if the cells upstream of it were split.

        Along the mesh lines the flow carries a profile without loss, up to the first coarse cell.
        Marked by their shares alone, such cells would be split one a level.
        """
        u, z = (np.moveaxis(each.traces, 2, 0) ** 2 for each in (self.u, dual.z))
        products = np.maximum(np.sqrt(u[-1] * z[-1]), next_mode(u) * next_mode(z) / 2)
        flow = self.residuals.sizes.crossing_rate * self.residuals.area
        return 4 * (products * np.minimum(self.residuals.side_conductances, flow).T).max(axis=1)

    def rivals(self, dual: Dual) -> Floats:
        """By how much each cell might, within its error, pass the extreme that was found."""
        found, excess = dual.functional.extreme, np.zeros(len(self.space.cells))
        if found:
            cells = dual.goal.among(self.space.cells)[0]
            margin = height(dual.change) * self.safety_factors / _SMOOTH
            best = dual.goal.quantity.kind.sense * found.value
            np.maximum.at(excess, cells, found.tops + margin[cells] - best)
        return excess

    def leak(self, dual: Dual, spread: float) -> tuple[float, str]:
        """The most that the flow through one wall may do, and that wall's name. Collective."""
        problem, conditions = self.space.problem, self.space.condition_of_side
        if not problem.leaks.any():
            return 0.0, ""
        cell, side = np.nonzero(conditions >= 0)
        weights = np.zeros(len(problem.leaks))
        np.maximum.at(
            weights,
            conditions[cell, side],
            height(dual.z)[cell].clip(max=np.abs(dual.z.traces[cell, :, 0]).max(axis=1)),
        )
        # The wall's mean departure from the streamline counts, whatever the layer's width.
        effects = problem.leaks / 3 * spread * reduce_all(self.space.comm, weights, MPI.MAX)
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
        sizes[cells] = (
            self.residuals.girth[cells] * self.residuals.sizes.anisotropy.max(axis=0)[cells] ** 0.5
        )
        sizes[cells] *= diffusion * np.log2(peclet.clip(1)) * self._oscillation[cells]
        return sizes

    @cached_property
    def _layer_contents(self) -> Floats:
        residuals, contents = self.residuals, np.zeros(len(self.space.cells))
        for piece in self.space.boundary:
            (cell, side), wall = piece.sides, piece.wall
            diffusion = residuals.diffusion[cell]
            leaving = normal_velocity(wall, piece.equation).mean(axis=0)
            rate = residuals.sizes.crossing_rate[cell] + piece.largest_reaction
            steepness = np.maximum(leaving / diffusion, np.sqrt(rate / diffusion))
            is_skipped = (
                steepness * residuals.sizes.widths[side, cell] > (self.space.degree + 1) ** 2
            )
            np.add.at(
                contents,
                cell[is_skipped],
                2 * residuals.gap[side, cell][is_skipped] / steepness[is_skipped],
            )
        return contents * residuals.girth

    @cached_property
    def _data_misfits(self) -> list[tuple[BoundaryPiece, Floats]]:
        """The root mean square of g - ub on each Dirichlet side."""
        misfits = []
        for piece in self.space.boundary:
            if piece.condition.is_essential and piece.condition.data.constant is None:
                wall, traces = piece.wall, self.u.traces[piece.sides].T
                lost = piece.condition.data(*wall.points) - combine(wall.trace_basis, traces)
                misfits.append((piece, np.sqrt(np.average(lost**2, 0, wall.weights))))
        return misfits

    def _data_weights(self, dual: Dual) -> dict[Role, Floats]:
        residuals, reference = self.residuals, self.space.problem.reference
        u, z, slope = height(self.u), height(dual.z), oscillation(dual.z)
        widths = residuals.sizes.widths.min(axis=0)
        stiffness = (
            residuals.diffusion
            * residuals.sizes.anisotropy.max(axis=0)
            * residuals.area
            / widths**2
        )
        return {
            Role.DIFFUSION: np.sqrt(residuals.diffusive_energy * stiffness) * slope,
            Role.VELOCITY: (u * slope + z * self._oscillation) / widths,
            Role.REACTION: z * (u + abs(reference.value)),
            Role.SOURCE: z,
            Role.VALUE: np.abs(dual.adjoint_flux).sum(axis=(1, 2)),
            Role.FLUX: z,
            Role.TRANSFER: z * (u + reference.spread),
        }
