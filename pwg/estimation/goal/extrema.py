"""Bounds an extreme of u: by an adjoint at the best place, and by margins on all competing cells.

All values here are those of sense × u, so that a minimum is treated as a maximum.
"""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from pwg.arrays import Floats
from pwg.estimation.energy.refinement_limits import near_jumps
from pwg.estimation.goal.remainder import Estimated, Remainder
from pwg.fem.extremes import find_extreme
from pwg.fem.functionals import Functional, value_at
from pwg.fem.load import Load
from pwg.fem.smoothness import decay_rate
from pwg.parallel.collectives import failing_together, reduce_all
from pwg.problem.analysis.sharp_data import Role
from pwg.problem.goals import Goal

_SAFETY = 2.0
"""The error of u on a cell, over what the last degree changed there. Empirical."""
_UNRESOLVED = 0.2
"""A cell may smear a plume if a degree changed u by this fraction of its variation. Empirical."""


def estimate_extreme(goal: Goal, remainder: Remainder) -> Estimated:
    """Return the extreme, with an error that reaches the highest competitor. Collective."""
    pair, form, sense = remainder.pair, remainder.form, goal.quantity.kind.sense
    with failing_together(comm := form.comm):
        bounds = form.problem.extreme_bounds[goal.quantity.name]
    known, base = bounds.dirichlet_peak, form.cells.base_cell
    on_sides = np.where(form.cells.on_base_sides(), bounds.on_sides[base], -np.inf)
    ceiling = np.maximum(bounds.inside[base], on_sides.max(axis=1))
    # Beside a point source of the other sign, the polynomials swing far past u.
    is_opposed = sense * form.problem.point_source_rates < 0
    ceiling[near_jumps(form.problem, form.cells, is_opposed)[0]] = -np.inf
    places = goal.indices_in(form.cells)
    is_candidate = ceiling[places[0]] > known.value + known.error
    is_candidate &= ~form.space.numbering.is_dirichlet[places] if len(places) == 2 else True
    places = tuple(each[is_candidate] for each in places)
    on_wall = Estimated(sense * known.value, np.zeros(len(base)), known.error, place=known.place)
    if not reduce_all(comm, is_candidate.sum()):
        return on_wall

    is_subset = len(places) == 2 or not np.all(goal.support)
    offset, cells = sense * form.problem.offset.value, places[0]
    found = find_extreme(pair.u, sense, *places)
    tops = found.tops + offset
    margins, hidden = _margins(remainder, is_subset)
    upper = np.minimum(tops + margins[cells], ceiling[cells])
    # Values above the ceiling are overshoots, so cells that reach it are ranked by a lower bound.
    scores = np.where(upper < ceiling[cells], tops, np.minimum(tops, upper) - margins[cells])
    best = reduce_all(comm, [scores.max(initial=-np.inf), tops.max(initial=-np.inf)], MPI.MAX)
    if best[0] < best[1]:
        places = tuple(each[scores >= best[0] - 1e-10 * abs(best[0] - offset)] for each in places)
        found = find_extreme(pair.u, sense, *places)
    at_place = remainder.estimate(value_at(found, form, *places))
    bound = float(reduce_all(comm, ceiling[cells].max(initial=-np.inf), MPI.MAX))
    computed, error = sense * at_place.value, float(reduce_all(comm, at_place.errors.sum()))
    value = max(min(computed, bound), known.value)

    excess = np.minimum(hidden, bound - value)
    np.maximum.at(excess, cells, upper - value)
    most_excess = reduce_all(comm, excess.max(initial=0), MPI.MAX)
    total = reduce_all(comm, excess.sum())
    own_error = max(min(error, value - known.value), min(computed + error, bound) - value)
    errors = at_place.errors * (own_error / error if error else 0)
    if most_excess > own_error:
        # A competitor's error may have come from far away, which only its own adjoint can tell.
        load = Load.zero(form.space)
        load.cells[:, 0] = excess / total
        causes = remainder.estimate(Functional(load, 1.0)).errors + excess**2 / (total * _SAFETY)
        errors += causes * ((most_excess - own_error) / reduce_all(comm, causes.sum()))
    place = known.place if value == known.value else found.point
    rounding = at_place.rounding + known.error
    return replace(at_place, value=sense * value, errors=errors, rounding=rounding, place=place)


def _margins(remainder: Remainder, is_subset: bool) -> tuple[Floats, Floats]:
    """Return how far u may exceed its computed value on each cell, and, through it, elsewhere."""
    pair, residuals, form = remainder.pair, remainder.residuals, remainder.form
    change, sizes = pair.change.max_norm(), residuals.sizes
    rate = np.maximum(remainder.contraction, decay := decay_rate(pair.higher))
    margins = _SAFETY * (np.abs(pair.change.u0[:, 0]) + rate * change)
    margins += (remainder.largest_jumps * ~form.space.numbering.is_dirichlet).max(axis=1)
    margins += change * (pair.u is pair.lower)
    # Diffusion makes a plume at least 1/√Pe of a cell wide, so it is at most √Pe times too low.
    roughness = change / (_UNRESOLVED * pair.u.deviation_from_mean() + np.finfo(float).tiny)
    peclet = sizes.crossing_rate * sizes.widths.min(axis=0) ** 2 / residuals.diffusion
    margins += change * np.sqrt(peclet) * roughness.clip(max=1) ** 4 * is_subset
    hidden, conductance = np.zeros(len(change)), residuals.diffusion * residuals.axisymmetric_weight
    residence = 1 / np.maximum(
        sizes.crossing_rate, residuals.diffusion / sizes.widths.min(axis=0) ** 2
    )
    for sharp, cell, measures, features in form.subcell_features:
        misfit = features.misfit * np.where(features.may_jump, 1, decay[cell] ** form.degree)
        missed = features.amplitude * features.area_fraction + misfit
        if sharp.datum.role is Role.SOURCE:
            np.add.at(hidden, cell, missed * residence[cell] * ~features.may_jump * is_subset)
            np.add.at(margins, cell, missed * residence[cell])
        elif sharp.datum.role is Role.VALUE:
            np.add.at(margins, cell, features.amplitude + misfit)
        elif sharp.datum.role is Role.FLUX:
            np.add.at(margins, cell, missed * measures / conductance[cell])
    return margins, hidden
