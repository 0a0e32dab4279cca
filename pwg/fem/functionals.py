"""A quantity as a linear functional, which is the load of its adjoint problem."""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.case.fields import UNIT
from pwg.element.legendre import line_values
from pwg.errors import InputError
from pwg.fem.extremes import Extreme
from pwg.fem.form import Form
from pwg.fem.load import Load
from pwg.fem.moments import ACCURACY, cell_moments, side_moments
from pwg.mesh.geometry.point_search import CellFinder, PointLocations
from pwg.parallel.collectives import failing_together, raised_on_all, reduce_all
from pwg.problem.goals import Goal

_NEGLIGIBLE_WEIGHT = 1e-9
"""The integral of a weight counts as 0 below this fraction of the integral of its magnitude."""
_SUM_ROUNDING = 4 * np.finfo(float).eps
"""The rounding error assumed for a sum, relative to the sum of its terms' magnitudes."""


@dataclass(frozen=True, eq=False)
class Functional:
    """A linear functional of u.

    Its value is the load applied to u, plus the numerical flux through some sides. The adjoint
    solution has Dirichlet data of 1 on those sides, which `load.lifting` holds.
    """

    load: Load
    of_one: float
    """The value of the functional for the constant u = 1, which restores the problem's offset."""
    quadrature_error: Floats | float = 0.0
    """The error in each cell's integral of the quantity's weight function, [cell]."""
    rounding_of_one: float = 0.0
    """The rounding error in `of_one`, which is a sum that may cancel."""
    is_mean: bool = True
    """Whether the functional is normalised so that its value for u = 1 is 1."""
    is_value: bool = True
    """Whether the functional is a point value or a weighted integral of u, and not a flux."""
    scale: float = 1.0
    """The factor by which a mean was normalised."""


def functional_of(goal: Goal, form: Form, finder: CellFinder) -> Functional:
    """Return the functional of any quantity but a maximum or a minimum. Collective."""
    quantity = goal.quantity
    is_point_value, is_flux = goal.support is None, any(quantity.kind.parts)
    load = Load.zero(form.space)
    quadrature_error = np.zeros(len(form.cells))
    with failing_together(form.comm):
        if is_point_value:
            at = finder.locations(np.reshape(quantity.target, (2, 1)))
            counts = (
                1.0 if goal.region is None else 1.0 * goal.region[form.cells.base_cell[at.cell]]
            )
            load.add_points(form.space, at, counts)
        elif not is_flux:
            _add_weight(load, quadrature_error, form, goal)
        # The first basis function is 1, so these terms add up to the value for u = 1.
        terms = np.append(load.cells[:, 0], load.sides[:, :, 0])
        if is_flux:
            terms = _add_flux(load, form, goal)
    of_one, magnitude = reduce_all(form.comm, [terms.sum(), np.abs(terms).sum()]).tolist()
    is_value = not is_flux
    if not quantity.kind.is_mean:
        rounding = _SUM_ROUNDING * magnitude
        return Functional(load, of_one, quadrature_error, rounding, False, is_value)
    if abs(of_one) <= _NEGLIGIBLE_WEIGHT * goal.weight_magnitude:
        message = f"{quantity.label}: the weight sums to 0, so there is no mean; use `integral`"
        raise raised_on_all(form.comm, InputError(message))
    scaled = Load(load.cells / of_one, load.sides / of_one, load.lifting)
    return Functional(
        scaled, 1.0, quadrature_error / abs(of_one), is_value=is_value, scale=1 / of_one
    )


def value_at(found: Extreme, form: Form, cells: Integers, *sides: Integers) -> Functional:
    """Return the functional that evaluates u at the point of a maximum or a minimum.

    `cells` are those that `find_extreme` searched. For a search along a curve, one more array gives
    the side of each, and the functional evaluates the trace ub instead of u0.
    """
    load, cell = Load.zero(form.space), cells[found.index]
    if sides:
        load.sides[cell, sides[0][found.index]] = line_values(form.degree, found.reference[0]).T
    else:
        load.add_points(form.space, PointLocations(found.index, cell, found.reference))
    return Functional(load, 1.0)


def _add_flux(load: Load, form: Form, goal: Goal) -> Floats:
    """Add a flux to the load, and return each side's contribution to its value for u = 1.

    The flux is `numerical` times the total numerical flux, plus `convective` times ∫ b·n ub, where
    b is the velocity and ub the trace.
    """
    assert goal.support is not None
    numerical, convective = goal.quantity.kind.parts
    of_one: list[Floats] = [np.zeros(0)]
    faces_advective_cell = form.cells.sides_among(form.problem.borders_advective)
    for sides, equation, facets in form.facets(form.cells.sides_among(goal.support)):
        moments = facets.moments(equation.normal_velocity(facets.points, facets.normals)).T
        # In and beside a region in advective form, b·∇u, the equations of the traces leave out b·n
        # ub. There the load must supply that part of the numerical flux.
        omits_convective_flux = equation.is_advective | faces_advective_cell[sides]
        load.sides[sides] = (convective + numerical * omits_convective_flux[:, None]) * moments
        load.lifting[(*sides, 0)] = numerical
        of_one.append((numerical + convective) * moments[:, 0])
    return np.concatenate(of_one)


def _add_weight(load: Load, quadrature_error: Floats, form: Form, goal: Goal) -> None:
    """Add the weighted integral of u over a region or a curve to the load."""
    weight = goal.quantity.weight or UNIT
    cells, *sides = goal.indices_in(form.cells)
    # Without a weight the magnitude is 0, and no adaptive quadrature is needed.
    tolerance = ACCURACY * goal.weight_magnitude or np.inf
    if sides:
        load.sides[cells, sides[0]], errors = side_moments(form, weight, cells, sides[0], tolerance)
    else:
        load.cells[cells], errors = cell_moments(form, weight, cells, tolerance)
    np.add.at(quadrature_error, cells, errors)
