"""How far the uncertainty of the data from files, and of a mesh's walls, may move a quantity.

A small change of the coefficients changes a quantity by the change of the weak form, tested with
the adjoint z. That needs no further solve. docs/flows.md says which changes are tried.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.batched import combine, solve
from pwg.element.quadrature import Interior
from pwg.element.rules import coefficient_rule, facet_rule, square
from pwg.estimation.goal.dwr import Dual
from pwg.estimation.goal.shape_errors import shape_effect
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.model.equation import Equation
from pwg.model.field import Field
from pwg.model.points import Points
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.file_inputs import STEP, FileInput
from pwg.problem.goals import Goal

Effects = dict[tuple[str, str], Floats]
"""By cause and by key of the case, the signed effect of a bias and then of samples of noise."""
_Term = tuple[Field, Points, Floats]
"""The sum of a field at some points, each times a factor that includes its quadrature weight."""

_PROBABLE_ERROR = 0.6745
"""The size, in standard deviations, that a normally distributed error exceeds half of the time."""


def input_effects(goal: Goal, form: Form, u: Function, dual: Dual) -> Effects:
    """Return the effects of each file's data, and of a mesh's walls, on a quantity. Collective."""
    effects: Effects = {}
    if (form.problem.edge_with_gap >= 0).any():
        effects["shape", ""] = np.array([shape_effect(goal, form, u, dual)])
    for file in form.problem.file_inputs:
        if file.deviated_states:
            with failing_together(form.comm):
                variation = _Variation(form, u, dual, file)
                local = variation.through_u() + variation.direct(goal)
            effects[f"data:{file.data.path.name}", file.data.key] = reduce_all(form.comm, local)
    return effects


def sizes_of(effects: Effects) -> dict[str, float]:
    """Return the likely size of the effects, by their cause."""
    squares: dict[str, float] = {}
    for (cause, _), (bias, *noise) in effects.items():
        variance = _PROBABLE_ERROR**2 * np.mean(np.square(noise)) if noise else 0.0
        squares[cause] = squares.get(cause, 0.0) + float(bias**2 + variance)
    return {cause: each**0.5 for cause, each in squares.items()}


class _Variation:
    """This rank's part of the change of a quantity with each deviation of one file's data.

    The change of a divergence-free velocity is taken in the advective form, unless the case states
    a `form`. A divergence in it then moves u as it would a temperature, whatever the zero of u.
    """

    def __init__(self, form: Form, u: Function, dual: Dual, file: FileInput) -> None:
        problem = form.problem
        self._form = replace(
            form.with_degree(u.degree), equations=problem.equations, conditions=problem.conditions
        )
        self._u, self._z, self._dual, self._file = u, dual.z.with_degree(u.degree), dual, file
        self._offset = problem.offset.value
        self._diffusions = [each.diffusion for each in problem.equations]
        self._deviated: dict[Field, list[Field]] = {}

    def through_u(self) -> Floats:
        """Return the change that is due to the change of u, [deviation]."""
        return self._sum(chain(self._cell_terms(), self._boundary_terms(), self._interface_terms()))

    def direct(self, goal: Goal) -> Floats:
        """Return the change with u held fixed, [deviation]."""
        shift, scale = (
            self._offset - self._dual.value * goal.quantity.kind.is_mean,
            self._dual.functional.scale,
        )
        return self._sum(
            (field, points, scale * weights * (u + shift))
            for field, points, weights, u in self._weights(goal)
        )

    def _sum(self, terms: Iterable[_Term]) -> Floats:
        """Return the sum of the terms' changes along each deviation."""
        states, total = self._file.deviated_states, np.zeros(len(self._file.deviated_states))
        for field, points, factor in terms:
            if not field.variables.isdisjoint(self._file.state):
                if field not in self._deviated:
                    self._deviated[field] = [field.given(state) for state in states]
                values = field.at(points)
                # The effect of a diffusion is far from linear once it changes by its own size.
                limit = STEP * np.abs(values) if field in self._diffusions else np.inf
                changes = (
                    (each.at(points) - values).clip(-limit, limit) for each in self._deviated[field]
                )
                total += [np.sum(factor * change) for change in changes]
        return total / STEP

    def _is_advective(self, equation: Equation) -> bool:
        return equation.is_advective or (
            self._file.data.incompressible and not equation.is_form_chosen
        )

    def _interiors(self, cells: Integers) -> Interior:
        rule = coefficient_rule(self._form.degree)
        return Interior(self._form.space.maps(cells), self._form.degree, square(rule, rule))

    def _cell_terms(self) -> Iterator[_Term]:
        """Yield the terms of ∫ f z - a u z - ∇z·ε ∇u, and of the convection."""
        for batch in self._form.batches:
            interior, equation = self._interiors(batch.indices), batch.equation
            of_u, of_z = self._u.u0[batch.indices].T, self._z.u0[batch.indices].T
            u, z = interior.values(of_u) + self._offset, interior.values(of_z)
            grad_u, grad_z = interior.gradient(of_u), interior.gradient(of_z)
            convected = -z * grad_u if self._is_advective(equation) else u * grad_z
            pairs = [(equation.source, z), (equation.reaction, -u * z)]
            pairs += zip(equation.velocity, convected)
            if equation.tensor:
                pairs += zip(equation.diffusions[1:], (-a * b for a in grad_z for b in grad_u))
            else:
                pairs.append((equation.diffusion, -(grad_u * grad_z).sum(axis=0)))
            yield from ((field, interior.points, interior.weights * each) for field, each in pairs)

    def _boundary_terms(self) -> Iterator[_Term]:
        """Yield the terms of the boundary conditions, ε ∂u/∂n = supply - transfer × u."""
        count, lifting = self._form.degree + 1, self._dual.functional.load.lifting
        for piece in self._form.boundary:
            facets, condition, equation = piece.facets, piece.condition, piece.equation
            points, basis = facets.points, facets.trace_basis
            if condition.is_essential:
                moments = self._dual.adjoint_flux[piece.sides][:, :count].T
                flux = combine(basis, solve(facets.mass(1.0), moments[:, None])[:, 0])
                yield condition.data, points, -facets.weights * flux
                continue
            u = combine(basis, self._u.traces[piece.sides].T) + self._offset
            free = self._z.traces[piece.sides] - lifting[piece.sides][:, :count]
            z = facets.weights * combine(basis, free.T)
            yield condition.data, points, z * (piece.law.transfer if condition.gives_value else 1)
            by_transfer = z * (condition.gives_value * condition.data.at(points) - u)
            if condition.coefficient:
                yield condition.coefficient, points, by_transfer
            by_flow = -by_transfer * condition.follows_flow - z * u * (
                not self._is_advective(equation)
            )
            for component, normal in zip(equation.velocity, facets.normals):
                yield component, points, by_flow * normal

    def _interface_terms(self) -> Iterator[_Term]:
        """Yield the terms of the resistances R. Each side's cell holds R/2 times the two fluxes."""
        form = self._form
        numbers, scales = (each[form.cells.base_cell] for each in form.problem.interface_sides)
        for number, interface in enumerate(form.problem.interfaces):
            if interface.resistance.variables:
                flags = (numbers == number) & form.cells.on_base_sides()
                for sides, _, facets in form.facets(flags):
                    scale, rule = scales[sides], facet_rule(form.degree)
                    traces = combine(facets.trace_basis, self._u.traces[sides].T) + self._offset
                    of_u = self._u.trace_jumps(rule)[sides].T + (1 - scale) * traces
                    of_z = self._z.trace_jumps(rule)[sides].T
                    squares = interface.resistance.at(facets.points) ** 2
                    factor = 2 * of_u * of_z / (scale * np.where(squares > 0, squares, np.inf))
                    yield interface.resistance, facets.points, facets.weights * factor

    def _weights(self, goal: Goal) -> Iterator[tuple[Field, Points, Floats, Floats]]:
        """Yield each field that weights u in the quantity, with points, their weights and u."""
        form, weight, (numerical, convective) = (
            self._form,
            goal.quantity.weight,
            goal.quantity.kind.parts,
        )
        if goal.support is None or not (numerical or convective or (weight and weight.variables)):
            return
        if goal.support.ndim == 1:
            assert weight
            for batch in form.batches:
                if len(cells := batch.indices[goal.support[form.cells.base_cell[batch.indices]]]):
                    interior = self._interiors(cells)
                    u = interior.values(self._u.u0[cells].T)
                    yield weight, interior.points, interior.weights, u
            return
        for sides, equation, facets in form.facets(form.cells.sides_among(goal.support)):
            u = combine(facets.trace_basis, self._u.traces[sides].T)
            if weight:
                yield weight, facets.points, facets.weights, u
            factor = convective + numerical * self._is_advective(equation)
            for component, normal in zip(equation.velocity, facets.normals):
                yield component, facets.points, factor * facets.weights * normal, u
