"""The error that is left in a quantity at the higher of two degrees, cell by cell.

Each term is an array [cell] in the quantity's units. The form of each is derived in
docs/quantities.md; the factors are empirical, and come from the draws of drivers/random_bars.py.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.batched import combine
from pwg.element.legendre import cell_dimension, squares_by_degree
from pwg.element.residuals import Residuals
from pwg.element.rules import gauss
from pwg.estimation.goal.dwr import DegreePair, Dual
from pwg.fem.functionals import Functional
from pwg.fem.smoothness import decay_rate, next_mode
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.analysis.sharp_data import Role
from pwg.problem.layout.coefficients import coefficient_at
from pwg.subcell.unsampled_resistance import unsampled_resistance

_TINY = np.finfo(float).tiny


@dataclass(frozen=True, eq=False)
class Estimated:
    """A value, with an error of at most the sum of `errors`, [cell], and `rounding`."""

    value: float
    errors: Floats
    rounding: float
    dual: Dual | None = None
    place: tuple[float, float] | None = None


class Remainder:
    """The terms of the error, with what all quantities have in common. Methods are collective."""

    def __init__(self, pair: DegreePair, residuals: Residuals) -> None:
        self.pair, self.residuals, self.form = pair, residuals, pair.form
        form, sizes, self._rule = pair.form, residuals.sizes, gauss(pair.form.degree + 1)
        # Across an interface u0 and the trace are meant to differ.
        is_continuous = ~form.cells.sides_among(form.problem.interface_sides[0] >= 0)[..., None]
        self._jumps = pair.higher.trace_jumps(self._rule) * is_continuous
        self.largest_jumps = np.abs(self._jumps).max(axis=2)
        """The largest |u0 - ub|, [cell, side]."""
        self._diffusion = (residuals.diffusion * sizes.anisotropy).T
        self._conductances = self._diffusion * (residuals.area / sizes.widths**2).T
        high, low = (
            (self._conductances * (each**2 @ self._rule.weights)).sum(axis=1)
            for each in (self._jumps, pair.lower.trace_jumps(self._rule) * is_continuous)
        )
        self.contraction = np.sqrt(high / np.maximum(high, low + _TINY))
        """γ, the factor by which the last degree reduced the jumps: near 1 if unresolved."""
        skeleton, self._maps = form.space.skeleton, form.cells.maps(form.problem.mesh)
        defects = (residuals.side_conductances * residuals.trace_jump / sizes.side_lengths).T
        highest = np.tile(self.largest_jumps.max(axis=1) * self.contraction**2, (4, 1)).T
        from_fine, around = skeleton.sum_sides(defects * skeleton.is_half, highest).T
        self._jumps_around = around[skeleton.edge_of_side].max(axis=1)
        # The jump fluxes of two fine cells act on their coarse neighbour's scale, so count there.
        lost = (defects / 4 + 3 * from_fine[skeleton.edge_of_side]) * ~skeleton.is_half
        self._defects = lost.sum(axis=1) + np.sqrt(residuals.oscillation * residuals.area) / 10

    def estimate(self, functional: Functional) -> Estimated:
        """Solve the functional's adjoint problem, and sum the terms."""
        dual = self.pair.dual(functional)
        errors = self.extrapolated_difference(dual)
        with failing_together(self.form.comm):
            errors += self.unresolved_layers(dual) + self.unresolved_junctions(dual)
            errors += self.skipped_modes(dual) + self.unresolved_data(dual)
            noise = self.data_rounding(dual)
        rounding = dual.rounding + float(reduce_all(self.form.comm, noise))
        return Estimated(dual.value, errors, rounding, dual)

    def extrapolated_difference(self, dual: Dual) -> Floats:
        """Extrapolate what further degrees would change from what the last one did."""
        pair, cells, problem = self.pair, self.form.cells, self.form.problem
        rate = np.maximum(self.contraction, decay_rate(pair.higher)) * decay_rate(dual.z)
        signed = rate * dual.contributions
        net, gross = reduce_all(self.form.comm, [signed.sum(), np.abs(signed).sum()]).tolist()
        # Resolved cells cancel each other at every degree. Unresolved ones may stop doing so.
        factors = 6 * rate * abs(net) / (gross + _TINY) + 5 * self.contraction**2
        # Where u goes as r^α, a degree removes only the fraction 4α/k of the error.
        exponents = problem.corners.exponents[problem.mesh.cells[cells.base_cell]]
        least = np.where(cells.on_base_corners(), exponents, 1.0).min(axis=1)
        factors += np.maximum(self.form.degree / least, 4) * (least < 1)
        factors += self.form.degree * self._unsampled_resistances
        factors = np.maximum(factors, 8 * self.form.may_hold_jump)
        return np.abs(dual.contributions) * (factors + 1.5 * (pair.u is pair.lower))

    def unresolved_layers(self, dual: Dual) -> Floats:
        """Estimate the effect of thin layers that both degrees miss, from the jumps u0 - ub."""
        degree, load = self.form.degree, dual.functional.load
        of_z = dual.z.with_degree(degree).trace_jumps(self._rule)
        products = (self._jumps * of_z) @ self._rule.weights / 2
        conductances = 2.5 * (degree + 1) ** 2 * self._conductances + 15 * self._layer_conductances
        # A point, or a narrow weight, may lie within the layer. Its load has high modes.
        sides = load.sides * dual.functional.is_value
        top = (load.cells[:, cell_dimension(degree - 2) :] ** 2).sum(axis=1) / (degree + 1)
        top = np.sqrt(top + (sides[..., max(degree - 1, 1) :] ** 2).sum(axis=(1, 2)))
        mean = np.abs(load.cells[:, 0]) + np.abs(sides[..., 0]).sum(axis=1)
        pointwise = top * (2 * top / (mean + 2 * top + _TINY)) ** 2 * self.largest_jumps.max(axis=1)
        return self.contraction**2 * (
            np.abs((conductances * products).sum(axis=1)) + 2.5 * pointwise
        )

    def unresolved_junctions(self, dual: Dual) -> Floats:
        """Estimate the error at vertices where conditions meet, or where u or the data are rough.

        Diffusion dominates within ε/|b| (ε/r for a Robin coefficient r). Large cells miss that.
        """
        form, residuals, cells = self.form, self.residuals, self.form.cells
        is_junction = form.problem.corners.is_junction[form.problem.mesh.cells[cells.base_cell]]
        rates = residuals.sizes.crossing_rate * residuals.sizes.diameter
        for piece in form.boundary:
            if piece.condition.coefficient:
                np.maximum.at(rates, piece.sides[0], piece.law.transfer.max(axis=0))
        peclet = rates * residuals.sizes.diameter / residuals.diffusion
        diffusion = np.sqrt(residuals.diffusion * self._diffusion.max(axis=1))
        diffusion *= residuals.axisymmetric_weight
        found = diffusion * np.log2(1 + peclet) * self._jumps_around * dual.z.deviation_from_mean()
        return found * (is_junction & cells.on_base_corners()).any(axis=1)

    def skipped_modes(self, dual: Dual) -> Floats:
        """Weight the residuals by z's next mode, which matters if symmetry empties the top one."""
        z = dual.z
        found = 2.5 * self._defects * next_mode(squares_by_degree(z.degree, z.u0)) * decay_rate(z)
        for sides, misfit, _ in self._dirichlet_errors:
            np.add.at(found, sides[0], 4 * misfit * next_mode(dual.adjoint_flux[sides].T ** 2))
        return found

    def unresolved_data(self, dual: Dual) -> Floats:
        """Estimate the effect of what projection misses of ε, and quadrature of all the data."""
        form, residuals, z, functional = self.form, self.residuals, dual.z, dual.functional
        stiffness, offset = self._conductances.max(axis=1), form.problem.offset
        found = np.sqrt(residuals.flux_oscillation * stiffness) * 5 * form.degree**2
        found *= next_mode(squares_by_degree(z.degree, z.u0))
        shift = offset.value - dual.value * functional.is_mean
        found += functional.quadrature_error * self.pair.u.max_norm(shift)
        u, z_variation, z_size = self.pair.u.max_norm(), z.deviation_from_mean(), z.max_norm()
        found += self.pair.system.quadrature_error * z_size
        # With a tolerance, boundary data are integrated adaptively: only z's high modes matter.
        is_adaptive = form.problem.case.is_goal_oriented
        damping = decay_rate(z) ** form.degree + 1e-9 if is_adaptive else 1
        lifted = 1e-3 * functional.load.lifting[..., 0].max(axis=1)
        weights = {
            Role.DIFFUSION: np.sqrt(residuals.diffusive_energy * stiffness) * z_variation,
            Role.VELOCITY: u * (z_variation + z_size) / residuals.sizes.widths.min(axis=0),
            Role.REACTION: z_size * (u + abs(offset.value)),
            Role.SOURCE: z_size,
            Role.VALUE: np.abs(dual.adjoint_flux).sum(axis=(1, 2)) * damping,
            Role.FLUX: (z_size + lifted) * damping,
            Role.TRANSFER: z_size * (u + offset.spread),
        }
        for sharp, cell, measures, features in form.subcell_features:
            role, points = sharp.datum.role, len(sharp.datum.rule(form.degree).points)
            amplitudes = np.array([features.amplitude, 2.5 * features.misfit * features.may_jump])
            if role is Role.DIFFUSION:  # The search works on its logarithm.
                amplitudes = np.expm1(amplitudes.clip(max=50))
            missed = amplitudes[0] * features.area_fraction + 0.8 * amplitudes[1] / points
            missed *= ~(features.may_jump & is_adaptive & (role is Role.SOURCE))
            missed *= 1 if role in (Role.DIFFUSION, Role.VALUE) else measures
            np.add.at(found, cell, weights[role][cell] * missed)
        return found

    def data_rounding(self, dual: Dual) -> float:
        """Return this rank's part of the error from evaluating the data at rounded coordinates."""
        data, z = self.pair.system.load, dual.z.with_degree(self.pair.u.degree)
        free = np.abs(z.traces - dual.functional.load.with_degree(z.degree).lifting)
        densities = (free * np.abs(data.sides)).sum(axis=2) / self.residuals.sizes.side_lengths.T
        noise = self._maps.distance_in_widths() @ np.abs(z.u0 * data.cells).sum(axis=1) / 8
        noise += np.abs(self._maps.centres).max(axis=0) @ densities.sum(axis=1)
        for sides, _, scale in self._dirichlet_errors:
            noise += scale @ np.abs(dual.adjoint_flux[sides]).sum(axis=1)
        return float(2 * np.finfo(float).eps * noise)

    @cached_property
    def _unsampled_resistances(self) -> Floats:
        """The counterpart of a corner's 1/α, on cells where ε falls steeply towards a side."""
        form, ratios = self.form, np.zeros(len(self.form.cells))
        for sharp in form.problem.sharp_data:
            if sharp.datum.role is Role.DIFFUSION:
                rule = sharp.datum.rule(form.degree)
                for cell, parts in sharp.datum.subcells(form.problem.mesh, form.cells):
                    found = unsampled_resistance(sharp.graph, parts, rule, sharp.resolution)
                    np.maximum.at(ratios, cell, found)
        return ratios

    @cached_property
    def _layer_conductances(self) -> Floats:
        """The conductance √(ε ρ) of a layer on each side, ρ being the rate of flow and reaction."""
        form, sizes, centres = self.form, self.residuals.sizes, self._maps.centres[:, None]
        reaction = coefficient_at(
            form.problem, lambda each: each.reaction, form.cells.base_cell, centres
        )
        rates = (sizes.crossing_rate + np.abs(reaction)).T
        return self._conductances * sizes.widths.T * np.sqrt(rates / self._diffusion)

    @cached_property
    def _dirichlet_errors(self) -> list[tuple[tuple[Integers, Integers], Floats, Floats]]:
        """The sides with varying data g, the root mean square of g - ub, and |x·∇g| + |offset|."""
        found, offset = [], abs(self.form.problem.offset.value)
        for piece in self.form.boundary:
            if piece.condition.is_essential and piece.condition.data.constant is None:
                facets, traces = piece.facets, self.pair.higher.traces[piece.sides].T
                lost = piece.condition.data.at(facets.points) - combine(facets.trace_basis, traces)
                places = facets.points.coordinates
                slopes = np.array(piece.condition.data.with_gradient(*places)[1:])
                terms = np.abs(places * np.nan_to_num(slopes, posinf=0, neginf=0)).sum(0)
                misfit = np.sqrt(np.average(lost**2, 0, facets.weights))
                found.append((piece.sides, misfit, terms.mean(axis=0) + offset))
        return found
