"""The solution as users get it, with its integrals and boundary fluxes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pwg.element.legendre import line_values
from pwg.element.residuals import Residuals
from pwg.element.rules import facet_rule
from pwg.estimation.energy.indicators import Indicators
from pwg.fem.form import Form
from pwg.fem.function import Function
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.maps import side_points
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.results.profiles import CurveValues
from pwg.results.quantity import QuantityEstimate
from pwg.results.solution import Solution


def build_solution(
    form: Form,
    u: Function,
    residuals: Residuals,
    indicators: Indicators,
    quantities: Mapping[str, QuantityEstimate],
) -> Solution:
    """Return the public `Solution`. Collective.

    `u` and `residuals` belong to the problem as solved, whose unknown is the user's less a constant
    offset. That is added back here. The balance is the sources less the reaction and the outflow.
    """
    problem = form.problem
    offset = problem.offset.value
    local_area = residuals.area.sum()
    with failing_together(form.comm):
        values = _curve_values(form, u, residuals)
    # An address locates a side in the refined mesh. Its column 0 is the base cell, and its column 4
    # the side's number, which is also that of the base cell's side that it lies on.
    base_sides = values.addresses[:, 0], values.addresses[:, 4]
    # The modes are [side, u or flux, coefficient]. A side's parameter has the length 2, so the
    # integral of the flux is twice its first coefficient.
    side_fluxes = 2 * values.modes[:, 1, 0]
    local_sums = [
        local_area,
        residuals.integral.sum() + offset * local_area,
        residuals.production.sum() - residuals.numerical_flux.T[form.is_boundary].sum(),
        *(side_fluxes[members[base_sides]].sum() for members in problem.boundaries.values()),
    ]
    area, integral, balance, *fluxes = reduce_all(form.comm, local_sums).tolist()
    return Solution(
        area=area,
        integral=integral,
        balance=balance,
        fluxes=dict(zip(problem.boundaries, fluxes, strict=True)),
        quantities=quantities,
        function=u.plus(offset),
        indicators=np.sqrt(indicators.total),
        curve_values=_per_unit_circumference(form, values) if problem.mesh.axisymmetry else values,
    )


def _curve_values(form: Form, u: Function, residuals: Residuals) -> CurveValues:
    """Return the Legendre coefficients of u and of the numerical flux along all named curves."""
    problem = form.problem
    offset = problem.offset.value
    curves = {**problem.mesh.side_groups, **problem.boundaries}
    flags = form.cells.sides_among(np.logical_or.reduce([*curves.values()]))
    cell, side = np.nonzero(flags)
    modes = np.stack([u.traces[cell, side], residuals.flux_modes[side, :, cell]], axis=1)
    modes[:, 0, 0] += offset
    if offset:
        # The flow carries the offset too, which adds to the convective flux.
        for (cells, sides), equation, facets in form.facets(flags):
            # `np.nonzero` has sorted the rows of `modes` by 4 × cell + side.
            rows = np.searchsorted(4 * cell + side, 4 * cells + sides)
            normal_velocity = equation.normal_velocity(facets.points, facets.normals)
            # The basis has a mean square of 1 on [-1, 1], so a coefficient is half a moment.
            modes[rows, 1] += offset / 2 * facets.moments(normal_velocity).T
    return CurveValues(curves, np.column_stack([form.cells.addresses[cell], side]), modes)


def _per_unit_circumference(form: Form, values: CurveValues) -> CurveValues:
    """Divide the fluxes by the weight 2πr of a body of revolution.

    Point by point the quotient would be 0/0 on the axis, so this is a weighted L2 projection.
    """
    maps = Cells(values.addresses[:, :4]).maps(form.problem.mesh)
    rule = facet_rule(form.degree)
    points = side_points(rule.points)[:, values.addresses[:, 4]].swapaxes(1, 2)
    axisymmetric_weights = maps.axisymmetric_weights(points)
    basis = line_values(form.degree, rule.points)
    modes = values.modes.copy()
    mass = np.einsum("iq,jq,q,qs->sij", basis, basis, rule.weights / 2, axisymmetric_weights)
    modes[:, 1] = np.einsum("sij,sj->si", np.linalg.pinv(mass, hermitian=True), modes[:, 1])
    return replace(values, modes=modes)
