"""How far a quantity would move if the walls of a mesh file followed their smooth curves.

This is Hadamard's shape derivative: the weak form, tested with the adjoint z, gains the sliver
between each edge and its curve, and the boundary condition moves onto the curve.
"""

from dataclasses import replace

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.case.fields import UNIT
from pwg.element.quadrature import FacetQuadrature
from pwg.estimation.goal.dwr import Dual
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.mesh.geometry.point_search import PointLocations
from pwg.model.equation import Equation
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.goals import Goal

_STEP = 1e-3
"""The fraction of the gap over which boundary data are differenced, so that they stay defined."""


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
    return float(reduce_all(form.comm, change))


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
        self._dual, problem = dual, form.problem
        assert problem.plain_mesh.wall_gaps
        edges = problem.edge_with_gap[form.cells.base_cell[sides[0]], sides[1]]
        self._shift, self._stretch = problem.plain_mesh.wall_gaps.at(
            edges, facets.points.coordinates
        )
        self._u, self._grad_u = self._values(u)
        self._u += problem.offset.value
        self._z, self._grad_z = self._values(dual.z)

    def effect(self, goal: Goal) -> float:
        """Return the change of the quantity that is due to these sides."""
        equation, points, normals = self._equation, self._facets.points, self._facets.normals
        width = (self._shift * normals).sum(axis=0)
        flux_u, flux_z = self._diffused(self._grad_u), self._diffused(self._grad_z)
        rate = equation.source.at(points) - equation.reaction.at(points) * self._u
        rate -= (equation.velocity_at(points) * self._grad_u).sum(axis=0)
        terms = width * (rate * self._z - (flux_u * self._grad_z).sum(axis=0))
        rise_u, rise_z = ((self._shift * each).sum(axis=0) for each in (self._grad_u, self._grad_z))
        out_u, out_z = ((each * normals).sum(axis=0) for each in (flux_u, flux_z))
        terms += self._of_conditions(out_u * rise_z + out_z * rise_u, rise_u, rise_z, out_z)
        return float((self._facets.weights * (terms + self._direct(goal, width, rise_u))).sum())

    def _of_conditions(self, held: Floats, rise_u: Floats, rise_z: Floats, out_z: Floats) -> Floats:
        """Return the terms of the conditions. `held` are those where u is continuous or given."""
        points, terms = self._facets.points, held.copy()
        numbers = self._form.condition_of_side[self._sides]
        lifting = self._dual.functional.load.lifting[self._sides][:, 0]
        flow = self._equation.normal_velocity(points, self._facets.normals)
        for number in np.unique(numbers[numbers >= 0]):
            condition, own = self._form.conditions[number], numbers == number
            here, there = (
                replace(
                    points,
                    coordinates=(points.coordinates + step * self._shift)[..., own],
                    cells=points.cells.of(own),
                    reference=None,
                    cache={},
                )
                for step in (0, _STEP)
            )
            if condition.is_essential:
                terms[:, own] -= (
                    out_z[:, own] * (condition.data.at(there) - condition.data.at(here)) / _STEP
                )
                continue
            flux, moved = (
                condition.supply(at, flow[:, own])
                - condition.transfer(at, flow[:, own]) * value[:, own]
                for at, value in ((here, self._u), (there, self._u + _STEP * rise_u))
            )
            change = (moved - flux) / _STEP + flux * self._stretch[:, own]
            terms[:, own] = change * (self._z - lifting)[:, own] + flux * rise_z[:, own]
        return terms

    def _direct(self, goal: Goal, width: Floats, rise_u: Floats) -> Floats | float:
        """Return the terms for the change of the region or the curve that u is integrated over."""
        kind, support = goal.quantity.kind, goal.support
        if support is None or kind.sense or any(kind.parts):
            return 0.0
        weight = (goal.quantity.weight or UNIT).at(
            self._facets.points
        ) * self._dual.functional.scale
        excess, base = (
            self._u - kind.is_mean * self._dual.value,
            self._form.cells.base_cell[self._sides[0]],
        )
        if support.ndim == 1:
            return support[base] * weight * width * excess
        return support[base, self._sides[1]] * weight * (rise_u + self._stretch * excess)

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
