"""Upper bounds, from the maximum principle, on a maximum of u at each place.

All values are those of sense × u, where sense is 1 for a maximum and -1 for a minimum. At a maximum
inside the domain, a u ≤ f, where a is the reaction and f the source. At one on a wall with the
condition ε ∂u/∂n = supply - transfer × u, transfer × u ≤ supply. The bound that follows for a place
is called its ceiling.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.mesh.geometry.sides import Sides
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.problem.goals import Goal
from pwg.problem.layout.coefficients import ROUND_OFF, SIDE_PARAMETERS, Scales, normal_velocity
from pwg.problem.layout.layout import Layout
from pwg.subcell.feature_search import bounds_within
from pwg.subcell.jump_search import largest_along


class DataPeak(NamedTuple):
    """The largest value of some boundary data, a bound on its error, and its place."""

    value: float = -np.inf
    error: float = 0.0
    place: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class ExtremeBounds:
    """Upper bounds on one extreme, by where it lies.

    A bound is +∞ where the maximum principle says nothing, and -∞ where there is nothing to search.
    """

    inside: Floats
    """The bound on a maximum inside each cell, [base cell]."""
    on_sides: Floats
    """The bound on a maximum on each side, [base cell, 4]."""
    dirichlet_peak: DataPeak
    """The peak on the goal's Dirichlet sides, where u is known without solving."""


def find_extreme_bounds(
    goal: Goal,
    layout: Layout,
    scales: Scales,
    keeps_constants: bool,
    point_source_rates: Sequence[float],
) -> ExtremeBounds:
    """Return the bounds for a goal that is a maximum or a minimum.

    `keeps_constants` says whether a constant passes unchanged through the flow and the interfaces.
    """
    assert goal.support is not None
    mesh, sense, support = layout.mesh, goal.quantity.kind.sense, goal.support
    inside, on_sides = np.empty(len(mesh.cells)), np.full(mesh.cells.shape, -np.inf)
    for index, equation in enumerate(layout.equations):
        own = layout.equation_of_cell == index
        subcells = Subcells(mesh.maps[own])
        source = _field_bounds(equation.source, subcells) * sense
        inside[own] = _ceiling(source.max(axis=0), _field_bounds(equation.reaction, subcells))
    peaks = [DataPeak()]
    goal_sides = support.reshape(len(support), -1)
    for index, condition in enumerate(layout.conditions):
        flags: Flags = layout.condition_of_side == index
        sides = Sides.flagged(mesh, flags)
        transfer = condition.transfer(
            sides.located(SIDE_PARAMETERS), normal_velocity(layout, sides)
        )
        transfer = np.where(np.abs(transfer) > ROUND_OFF * scales.speed, transfer, 0)
        if condition.gives_value:
            value, error, _ = largest_along(condition.data, sense, sides, scales.length)
            on_sides[flags] = np.where(transfer.min(axis=0) < 0, np.inf, value + error)
        else:
            supply = _field_bounds(condition.data, Subcells.along(sides)) * sense
            on_sides[flags] = _ceiling(supply.max(axis=0), transfer)
        if condition.is_essential and (flags & goal_sides).any():
            sides = Sides.flagged(mesh, flags & goal_sides)
            peaks.append(DataPeak(*largest_along(condition.data, sense, sides, scales.length)))
    peak = max(peaks, key=lambda each: each.value)
    # On a curve, or on the border of a region, u may have any value that it has elsewhere.
    is_bounded = keeps_constants and all(sense * rate <= 0 for rate in point_source_rates)
    overall = max(inside.max(), on_sides.max()) if is_bounded else np.inf
    if support.ndim == 2 or not keeps_constants:
        return ExtremeBounds(np.full_like(inside, overall), np.full_like(on_sides, -np.inf), peak)
    on_sides[layout.is_dirichlet] = -np.inf
    on_sides[(mesh.across >= 0) & ~support[mesh.across // 4] & ~layout.is_dirichlet] = overall
    return ExtremeBounds(inside, on_sides, peak)


def _field_bounds(field: Field, subcells: Subcells) -> Floats:
    """Return lower and upper bounds on a field, [2, subcell]. They are infinite if unknown."""
    if field.constant is not None or field.formula is None:
        known = (-np.inf, np.inf) if field.constant is None else (field.constant, field.constant)
        return np.repeat(np.array(known)[:, None], len(subcells), axis=1)
    bounds = bounds_within(field.formula, subcells)
    return np.array([bounds.low, bounds.high])


def _ceiling(supply: Floats, rates: Floats) -> Floats:
    """Return the largest u with rate × u ≤ supply, for any of the rates [rate, place]."""
    with np.errstate(all="ignore"):
        bound = supply / np.abs(np.where(supply > 0, rates.min(axis=0), rates.max(axis=0)))
    # With neither a supply nor a rate, the strong maximum principle leaves no maximum here.
    return np.where(rates.min(axis=0) < 0, np.inf, np.where(np.isnan(bound), -np.inf, bound))
