"""The error that is left in a quantity at the higher of two degrees, cell by cell.

Each term is an array [cell] in the quantity's units. The form of each is derived in
docs/quantities.md; the factors are empirical, and come from the draws of drivers/random_bars.py.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Floats
from pwg.element.batched import combine
from pwg.element.legendre import cell_dimension, squares_by_degree
from pwg.element.residuals import Residuals
from pwg.element.rules import gauss
from pwg.estimation.duality import DegreePair, Dual
from pwg.estimation.forecast import decay_of
from pwg.fem.function import Function
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.features import Role
from pwg.problem.survey import sample

_TINY = np.finfo(float).tiny
DEBUG = {}
C = dict(es=6, ea=4, sing=1, jump=8, js=2, ja=0.2, layer=1, modes=1, dmodes=3, sensor=1, junction=1, hidden=1, weight=1, low=1.5)


def deviation_from_mean(v: Function) -> Floats:
    """Return about how far a function, with its traces, departs from its mean on each cell."""
    inside = np.sqrt((v.u0[:, 1:] ** 2).sum(axis=1))
    squares = (v.traces[..., 0] - v.u0[:, :1]) ** 2 + (v.traces[..., 1:] ** 2).sum(axis=2)
    return 2 * np.maximum(inside, np.sqrt(squares.max(axis=1)))


def max_norm(v: Function) -> Floats:
    """Return about the largest |v| on each cell."""
    return np.abs(v.u0[:, 0]) + deviation_from_mean(v)


def next_mode(squares: Floats) -> Floats:
    """Extrapolate the size of the next Legendre modes from the squares [degree, ...] below."""
    first = max(len(squares) - 2, 1)
    top, below = squares[first:].sum(axis=0), squares[:first][-2:].sum(axis=0)
    return top / np.sqrt(np.maximum(top, below) + _TINY)


@dataclass(frozen=True, eq=False)
class Estimated:
    """A value, with an error of at most the sum of `errors`, [cell], and `rounding`."""

    value: float
    errors: Floats
    rounding: float
    dual: Dual | None = None
    place: tuple[float, float] | None = None


class Remainder:
    """Holds what the terms share between the quantities. All methods are collective."""

    def __init__(self, pair: DegreePair, residuals: Residuals) -> None:
        self.pair, self.residuals, self.space = pair, residuals, pair.space
        self._rule, sizes = gauss(self.space.degree + 1), residuals.sizes
        self._jumps = pair.higher.trace_jumps(self._rule)
        # Across an interface u0 and the trace differ by right.
        is_plain = ~self.space.cells.sides_among(self.space.problem.interface_sides[0] >= 0)
        diffusion = residuals.diffusion * sizes.anisotropy
        self._measures = (residuals.area / sizes.widths).T * is_plain
        self._conductances = self._measures * (diffusion / sizes.widths).T
        high, low = (
            (self._conductances * (each**2 @ self._rule.weights)).sum(axis=1)
            for each in (self._jumps, pair.lower.trace_jumps(self._rule))
        )
        self.contraction = np.sqrt(high / np.maximum(high, low + _TINY))
        """The factor by which the last degree reduced the jumps u0 - ub of each cell, up to 1."""
        self.largest_jumps = np.abs(self._jumps).max(axis=2) * is_plain
        self._deviation = deviation_from_mean(pair.u)

    def terms(self, dual):
        space, r, pair = self.space, self.residuals, self.pair
        cells, problem = space.cells, space.problem
        T = {}
        s = dual.contributions
        a = s * self.contraction
        T["es"] = self._net(a)
        T["ea"] = np.abs(a) * decay_of(dual.z)
        T["ea1"] = np.abs(a)
        T["abs"] = np.abs(s)
        T["low"] = np.abs(s) * (pair.u is pair.lower)
        exponents = problem.corners.exponents[problem.mesh.cells[cells.base_cell]]
        least = np.where(cells.on_base_corners(), exponents, 1.0).min(axis=1)
        T["sing"] = np.abs(s) * np.where(least < 1, np.maximum(space.degree / least, 4), 0)
        T["jump"] = 0 * s
        for _, cell, _, unseen in space.unseen:
            T["jump"][cell[unseen.may_jump]] = np.abs(s)[cell[unseen.may_jump]]
        z = dual.z.with_degree(space.degree)
        products = (self._jumps * z.trace_jumps(self._rule)) @ self._rule.weights / 2
        p = (space.degree + 1) ** 2 * (self._conductances * products).sum(axis=1)
        T["js"], T["ja"] = self._net(p), np.abs(p)
        centres = space.maps(np.arange(len(cells))).coefficients[0, 0][:, None]
        rate = r.sizes.crossing_rate + np.abs(sample(problem, lambda e: e.reaction, cells.base_cell, centres)[0])
        layer = self._measures * np.sqrt(r.diffusion * r.sizes.anisotropy * rate).T
        T["layer"] = np.abs((layer * products).sum(axis=1))
        T["layers"] = self._net((layer * products).sum(axis=1))
        T["modes"] = next_mode(squares_by_degree(dual.z.degree, dual.z.u0)) * self._defects
        T["dmodes"] = self._dirichlet(dual)
        T["sensor"] = self._sensor(dual)
        T["junction"] = self._zone_sizes * deviation_from_mean(dual.z)
        T["hidden"] = self.unsampled_data(dual)
        level = dual.value * (dual.functional.of_one == 1) - problem.reference.value
        T["weight"] = dual.functional.doubt * (np.abs(pair.u.u0[:, 0] - level) + self._deviation)
        return T

    def estimate(self, functional):
        dual = self.pair.dual(functional)
        self.last = T = self.terms(dual)
        return Estimated(dual.value, sum(c * T[name] for name, c in C.items()), dual.rounding, dual)

    def _net(self, signed: Floats) -> Floats:
        """Return the sizes of signed terms, scaled so that they sum to the size of their sum."""
        net, gross = reduce_all(self.space.comm, [signed.sum(), np.abs(signed).sum()])
        return np.abs(signed) * float(abs(net) / (gross + _TINY))

    @cached_property
    def _defects(self):
        skeleton, residuals = self.space.skeleton, self.residuals
        by_side = (residuals.side_conductances * residuals.gap / residuals.sizes.side_lengths).T
        handed = skeleton.sum_sides(by_side * skeleton.is_half)[skeleton.edge_of_side, 0]
        lost = np.where(skeleton.is_half, 0, by_side / 4 + 3 * handed).sum(axis=1)
        return lost + 2 * np.sqrt(residuals.oscillation * residuals.area)

    def _dirichlet(self, dual):
        found = np.zeros(len(self.space.cells))
        for piece in self.space.boundary:
            if piece.condition.is_essential and piece.condition.data.constant is None:
                wall, traces = piece.wall, self.pair.higher.traces[piece.sides].T
                lost = piece.condition.data(*wall.points) - combine(wall.trace_basis, traces)
                misfit = np.sqrt(np.average(lost**2, 0, wall.weights))
                np.add.at(found, piece.sides[0], misfit * next_mode(dual.adjoint_flux[piece.sides].T ** 2))
        return found

    def _sensor(self, dual):
        load, degree = dual.functional.load, self.space.degree
        sharpness = np.sqrt((load.cells[:, cell_dimension(degree - 2) :] ** 2).sum(axis=1) / (degree + 1))
        if load.sides.any() and not self.is_flux:
            sharpness += np.sqrt((load.sides[..., max(degree - 1, 1) :] ** 2).sum(axis=(1, 2)))
        return sharpness * (self.residuals.gap / self.residuals.sizes.side_lengths).max(axis=0)

    @cached_property
    def _zone_sizes(self) -> Floats:
        from pwg.mesh.maps import CORNERS
        from pwg.problem.survey import velocity_at
        space, problem, sizes = self.space, self.space.problem, np.zeros(len(self.space.cells))
        is_junction = problem.corners.is_junction[problem.mesh.cells[space.cells.base_cell]]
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
        sizes[cells] *= diffusion * np.log2(1 + peclet) * self._deviation[cells]
        return sizes

    def unsampled_data(self, dual: Dual) -> Floats:
        """Estimate the effect of features between the quadrature points, and of jumps in cells."""
        space, found = self.space.with_degree(self.pair.u.degree), np.zeros(len(self.space.cells))
        space = self.space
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
        return found

    def _data_weights(self, dual: Dual) -> dict[Role, Floats]:
        residuals, reference = self.residuals, self.space.problem.reference
        u, z, slope = max_norm(self.pair.u), max_norm(dual.z), deviation_from_mean(dual.z)
        widths, stiffness = residuals.sizes.widths.min(axis=0), self._conductances.max(axis=1)
        return {
            Role.DIFFUSION: np.sqrt(residuals.diffusive_energy * stiffness) * slope,
            Role.VELOCITY: (u * slope + z * self._deviation) / widths,
            Role.REACTION: z * (u + abs(reference.value)),
            Role.SOURCE: z,
            Role.VALUE: np.abs(dual.adjoint_flux).sum(axis=(1, 2)),
            Role.FLUX: z,
            Role.TRANSFER: z * (u + reference.spread),
        }
