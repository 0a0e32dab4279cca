"""How far a quantity would move if the walls of a mesh file followed their smooth curves.

This is Hadamard's shape derivative: the weak form, tested with the adjoint z, gains the sliver
between each edge and its curve, and the conditions and the quantity move onto the curve. The
convection is taken as b·∇u + u div b, so that a flux is its diffusive part plus ∫ b·n u.
"""

from dataclasses import replace

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.case.fields import UNIT
from pwg.element.batched import combine, solve
from pwg.element.quadrature import FacetQuadrature
from pwg.estimation.goal.dwr import Dual
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.mesh.geometry.point_search import PointLocations
from pwg.mesh.geometry.sides import Sides
from pwg.model.equation import Equation
from pwg.model.points import Points
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.goals import Goal
from pwg.problem.layout.coefficients import velocity_at

_STEP = 1e-3
"""The fraction of the gap over which data are differenced, so that they stay defined."""
_MAX_EXTENSION = 10
"""The most gaps by which a line that grazes a wall is taken to grow."""


def shape_effect(goal: Goal, form: Form, u: Function, dual: Dual) -> float:
    """Return the signed change of a quantity. Collective."""
    problem = form.problem
    form = replace(
        form.with_degree(u.degree), equations=problem.equations, conditions=problem.conditions
    )
    change = 0.0
    with failing_together(form.comm):
        flags = form.cells.sides_among(problem.edge_with_gap >= 0)
        for sides, equation, facets in form.facets(flags):
            change += _Sliver(form, sides, equation, facets, u, dual).effect(goal)
    return float(reduce_all(form.comm, change)) + _of_line_ends(goal, form, u, dual)


def _of_line_ends(goal: Goal, form: Form, u: Function, dual: Dual) -> float:
    """Return the change from moving the places at which a line meets curves. Collective."""
    problem, quantity = form.problem, goal.quantity
    mesh, gaps, kind = problem.mesh, problem.plain_mesh.wall_gaps, quantity.kind
    if goal.support is None or goal.support.ndim == 1 or kind.sense:
        return 0.0
    assert gaps
    has_gap = problem.edge_with_gap >= 0
    is_on_wall = Sides.flagged(mesh, has_gap).touched_vertices()
    sides = Sides.flagged(mesh, goal.support & ~has_gap & ~mesh.is_outer)
    end, which = np.nonzero(is_on_wall[[sides.vertex(0), sides.vertex(1)]])
    if not len(sides := sides[which]):
        return 0.0
    points, normals = sides.points(1.0 * end[None]), sides.normals(1.0 * end[None])[:, 0]
    edges = gaps.edges_at(points[:, 0])
    shift = gaps.at(edges, points)[0][:, 0] * (edges >= 0)
    gap, ahead = np.hypot(*shift), (2 * end - 1) * (shift * sides.chord / sides.length).sum(axis=0)
    growth = np.sign(ahead) * gap**2 / np.maximum(np.abs(ahead), gap / _MAX_EXTENSION).clip(1e-300)
    totals = np.zeros((2, len(sides)))
    with failing_together(form.comm):
        if any(kind.parts):
            flow = (velocity_at(problem, sides.cell, points)[:, 0] * normals).sum(axis=0)
            weight = sum(kind.parts) * flow
        else:
            weight = (quantity.weight or UNIT).at(mesh.located(sides.cell, points))[0]
        at = u.finder.locations(points[:, 0])
        # Where the line crosses an interface, each of its parts has its own u.
        if (own := form.cells.base_cell[at.cell] == sides.cell[at.point]).any():
            values = u.values(at.cell[own], at.reference[:, None, own])[0]
            np.add.at(totals[0], at.point[own], values)
            np.add.at(totals[1], at.point[own], 1)
    sums, counts = reduce_all(form.comm, totals)
    excess = sums / counts.clip(1) + problem.offset.value - kind.is_mean * dual.value
    terms = growth * weight * excess * mesh.axisymmetric_weights(points[:, 0])
    return float(dual.functional.scale * terms.sum())


class _Sliver:
    """The slivers beside some sides of one region. Arrays are [point, side] or [2, point, side]."""

    def __init__(
        self,
        form: Form,
        sides: tuple[Integers, Integers],
        equation: Equation,
        facets: FacetQuadrature,
        u: Function,
        dual: Dual,
    ) -> None:
        self._form, self._sides, self._equation, self._facets = form, sides, equation, facets
        self._dual, problem, points = dual, form.problem, facets.points
        self._base = form.cells.base_cell[sides[0]], sides[1]
        assert problem.plain_mesh.wall_gaps
        self._shift, length_ratio, turn = problem.plain_mesh.wall_gaps.at(
            problem.edge_with_gap[self._base], points.coordinates
        )
        if axisymmetry := problem.mesh.axisymmetry:
            radial = axisymmetry.radial
            length_ratio *= 1 + self._shift[radial] / points.coordinates[radial]
        self._stretch = length_ratio - 1
        """The fraction by which the true wall's area is larger."""
        self._there = self._stepped(self._shift)
        self._u, self._grad_u = self._values(u)
        self._u += problem.offset.value
        self._trace = combine(facets.trace_basis, u.traces[sides].T) + problem.offset.value
        self._z, self._grad_z = self._values(dual.z)
        self._width = (self._shift * facets.normals).sum(axis=0)
        self._rise_u = (self._shift * self._grad_u).sum(axis=0)

        self._velocity = velocity = equation.velocity_at(points)
        self._flow = (velocity * facets.normals).sum(axis=0)
        moved = velocity + (equation.velocity_at(self._there) - velocity) / _STEP
        turned = np.cos(turn) * facets.normals + np.sin(turn) * np.array(
            [-facets.normals[1], facets.normals[0]]
        )
        self._flow_change = (moved * turned).sum(axis=0) - self._flow
        """By how much b·n is larger on the true wall."""

    def effect(self, goal: Goal) -> float:
        """Return the change of the quantity that is due to these sides."""
        equation, points, normals = self._equation, self._facets.points, self._facets.normals
        flux_u, flux_z = self._diffused(self._grad_u), self._diffused(self._grad_z)
        out_u, out_z = ((each * normals).sum(axis=0) for each in (flux_u, flux_z))
        rise_z = (self._shift * self._grad_z).sum(axis=0)
        rate = equation.source.at(points) - equation.reaction.at(points) * self._u
        rate -= (self._velocity * self._grad_u).sum(axis=0)
        gain = self._width * rate - (0 if equation.is_advective else self._outflow() * self._u)
        inside = gain * self._z - self._width * (flux_u * self._grad_z).sum(axis=0)
        # On an inner curve the traces of u and z move with it, and keep their values.
        terms = inside + out_u * rise_z + (out_z + self._flow * self._z) * self._rise_u
        terms += self._of_resistances(out_u * out_z)
        self._apply_conditions(terms, inside, gain, rise_z)
        return float((self._facets.weights * (terms + self._direct(goal))).sum())

    def _outflow(self) -> Floats:
        """Return the sliver's width times the divergence of the velocity."""
        size, total = np.hypot(*self._shift), np.zeros_like(self._width)
        for axis, component in enumerate(self._equation.velocity):
            step = np.eye(2)[axis, :, None, None] * size
            total += component.at(self._stepped(step)) - self._velocity[axis]
        total *= np.sign(self._width) / _STEP
        if axisymmetry := self._form.problem.mesh.axisymmetry:
            radius = self._facets.points.coordinates[axisymmetry.radial]
            total += self._width * self._velocity[axisymmetry.radial] / radius
        return total

    def _of_resistances(self, fluxes: Floats) -> Floats:
        """Return each side's half of the change of an interface's term, -R × the two `fluxes`."""
        problem, terms = self._form.problem, np.zeros_like(fluxes)
        numbers, factors = (each[self._base] for each in problem.interface_sides)
        for number in np.unique(numbers[numbers >= 0]):
            own, resistance = numbers == number, problem.interfaces[number].resistance
            here, there = (resistance.at(each) for each in self._here_and_there(own))
            terms[:, own] = (there - here) / _STEP - here * self._stretch[:, own]
        return terms * factors * fluxes / 2

    def _apply_conditions(
        self, terms: Floats, inside: Floats, gain: Floats, rise_z: Floats
    ) -> None:
        """Replace the `terms` of the sides that have a condition, which gives their fluxes."""
        facets, numbers = self._facets, self._form.condition_of_side[self._sides]
        lifting = self._dual.functional.load.lifting[self._sides][:, 0]
        for number in np.unique(numbers[numbers >= 0]):
            condition, own = self._form.conditions[number], numbers == number
            here, there = self._here_and_there(own)
            if condition.is_essential:
                # The adjoint's numerical flux is far more accurate than its gradient.
                moments = self._dual.adjoint_flux[self._sides][:, : self._form.degree + 1].T
                flux = combine(facets.trace_basis, solve(facets.mass(1.0), moments[:, None])[:, 0])
                rise_data = (condition.data.at(there) - condition.data.at(here)) / _STEP
                misfit = self._rise_u[:, own] - rise_data
                terms[:, own] = (gain * lifting)[:, own] + flux[:, own] * misfit
                continue
            flux, moved = (
                condition.supply(at, flow[:, own])
                - condition.transfer(at, flow[:, own]) * value[:, own]
                for at, flow, value in (
                    (here, self._flow, self._u),
                    (there, self._flow + _STEP * self._flow_change, self._u + _STEP * self._rise_u),
                )
            )
            change = (moved - flux) / _STEP + flux * self._stretch[:, own]
            terms[:, own] = change * (self._z - lifting)[:, own] + flux * rise_z[:, own]
            terms[:, own] += inside[:, own]

    def _direct(self, goal: Goal) -> Floats | float:
        """Return the terms for the change of the region or the curve that u is integrated over."""
        kind, support = goal.quantity.kind, goal.support
        if support is None or kind.sense:
            return 0.0
        scale, mean = self._dual.functional.scale, kind.is_mean * self._dual.value
        field = goal.quantity.weight or UNIT
        if support.ndim == 1:
            weight = field.at(self._facets.points)
            return scale * support[self._base[0]] * weight * self._width * (self._u - mean)
        if any(kind.parts):
            weight, change = sum(kind.parts) * self._flow, sum(kind.parts) * self._flow_change
        else:
            weight = field.at(self._facets.points)
            change = (field.at(self._there) - weight) / _STEP
        # Without a condition, the adjoint's kink already stands for the rise of u.
        rise = self._rise_u * (self._form.condition_of_side[self._sides] >= 0)
        terms = weight * rise + (change + weight * self._stretch) * (self._trace - mean)
        return scale * support[self._base] * terms

    def _stepped(self, shift: Floats) -> Points:
        """Return the quadrature points, moved by a small fraction of `shift`."""
        points = self._facets.points
        return Points(points.coordinates + _STEP * shift, points.cells)

    def _here_and_there(self, chosen: Flags) -> list[Points]:
        """Return the points of some sides, and the same a small step towards the true wall."""
        return [
            Points(each.coordinates[..., chosen], each.cells.of(chosen))
            for each in (self._facets.points, self._there)
        ]

    def _values(self, v: Function) -> tuple[Floats, Floats]:
        """Return u0 of a function at the quadrature points, and its gradient."""
        reference = self._facets.points.reference
        assert reference is not None
        cells = np.broadcast_to(self._sides[0], reference.shape[1:]).ravel()
        at = PointLocations(np.arange(len(cells)), cells, reference.reshape(2, -1))
        return v.values(self._sides[0], reference), v.gradients(at).reshape(reference.shape)

    def _diffused(self, gradient: Floats) -> Floats:
        """Return the diffusion times a gradient."""
        points, tensor = self._facets.points, self._equation.tensor
        if tensor is None:
            return self._equation.diffusion.at(points) * gradient
        return np.array(
            [a.at(points) * gradient[0] + b.at(points) * gradient[1] for a, b in tensor]
        )
