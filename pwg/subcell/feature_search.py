"""Searches for narrow features of a formula between the points of a quadrature rule.

A subcell is a part of a cell or of a side. A formula is sharp on it if interval arithmetic cannot
rule out variation on a much smaller scale, such as a jump, a kink or a narrow peak.

Interval bounds lead a branch and bound search into the sharp parts of each subcell. The bounds are
often too wide, so they alone prove nothing. A feature is reported only if the search finds a value
that is far from a polynomial fit to the samples.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.legendre import line_values
from pwg.element.rules import Rule, gauss, line_projection, square
from pwg.formula.graph import Node, switch_functions
from pwg.formula.intervals import Enclosure, enclose
from pwg.formula.program import Program, program_of
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field

_SECTIONS = 16
"""The number of sections into which each round of the search cuts a part of a subcell."""
_NARROW_BEAM = 3
"""The number of parts of one subcell that the search follows at first. Empirical."""
_WIDE_BEAM = 48
"""The number of parts that it follows on a second try. Empirical."""
_HALVINGS = 40
"""The search ends at parts whose width is the subcell's, halved this many times."""
_BATCH = 2048
"""The number of subcells that are searched at a time."""
_MAX_FIT_DEGREE = 4
"""The highest degree of the fit to the samples, in each direction. Empirical."""
_MISFIT_FACTOR = 4
"""A feature departs from the fit by more than this many times the samples' misfit. Empirical."""
_BOUND_FACTOR = 4
"""A part is worth searching if its bound is over this many times what was found. Empirical."""
_GROWTH_FACTOR = 2
"""A new finding replaces the last if its amplitude is over this many times as large. Empirical."""
_MAX_AREA_FRACTION = 0.25
"""The largest fraction of a subcell that a feature between the samples is taken to cover."""
MESH_SENSITIVITY = 1 / 8
"""The least amplitude that matters for the mesh, as a fraction of the samples' range. Empirical."""
QUANTITY_SENSITIVITY = 1e-9
"""The least amplitude that matters for a quantity, as a fraction of the samples' range."""


@dataclass(frozen=True, eq=False)
class Samples:
    """The values of a formula at a rule's points on some subcells, and a polynomial fit to them."""

    values: Floats
    """The values, [point, subcell]."""
    fit: Floats
    """The fit's Legendre coefficients, [ξ, η, subcell]. Its degree is too low to interpolate."""
    misfit: Floats
    """The largest difference between the values and the fit, [subcell]."""

    @classmethod
    def of(cls, graph: Node, subcells: Subcells, rule: Rule) -> "Samples":
        """Sample a formula with a rule for [-1, 1], which is applied in each direction."""
        # A side depends on ξ alone, so one point and degree 0 suffice along η.
        eta_rule = rule if subcells.dimension == 2 else gauss(1)
        whole = square(rule, eta_rule)
        degree = min(len(rule.points) - 2, _MAX_FIT_DEGREE)
        values = _finite_values(graph, subcells.maps.points(whole.points))
        grid = values.reshape(len(rule.points), len(eta_rule.points), len(subcells))
        degrees = (degree, rule), (degree * (subcells.dimension - 1), eta_rule)
        fit = _along_both([line_projection(*each) for each in degrees], grid)
        fitted = _along_both([line_values(n, each.points).T for n, each in degrees], fit)
        return cls(values, fit, np.abs(grid - fitted).max(axis=(0, 1)))


@dataclass(frozen=True, eq=False)
class SubcellFeatures:
    """The features that the samples miss, as arrays [subcell]."""

    amplitude: Floats
    """The departure of the formula from the fit to the samples, or 0 if no feature was found."""
    area_fraction: Floats
    """A rough upper bound on the fraction of the subcell that the feature covers."""
    misfit: Floats
    """The misfit of the samples themselves where the formula is sharp, and elsewhere 0."""
    may_jump: Flags
    """Whether the interval bounds allow the formula to be discontinuous on the subcell."""


def bounds_on(graph: Node, subcells: Subcells) -> Enclosure:
    """Return interval bounds on a formula over each subcell, including its boundary."""
    return enclose(graph, subcells.centres, subcells.spans)


def bounds_within(graph: Node, subcells: Subcells, distance: float = 0.0) -> Enclosure:
    """Return interval bounds on a formula over each subcell, less `distance` at its boundary.

    A jump between two subcells then counts for neither.
    """
    half_widths = subcells.reach_within(distance)
    return bounds_on(graph, subcells.restricted(np.zeros_like(half_widths), half_widths))


def may_be_sharp(field: Field, subcells: Subcells) -> Flags:
    """Flag the subcells on which a field may vary on a scale far below the subcell's size."""
    if field.formula is None or field.constant is not None:
        return np.zeros(len(subcells), bool)
    return bounds_within(field.formula, subcells).is_sharp


def search(
    graph: Node,
    subcells: Subcells,
    rule: Rule,
    min_amplitude: float,
    resolution: float,
    sensitivity: float = MESH_SENSITIVITY,
) -> SubcellFeatures:
    """Search each subcell for features of a formula that the points of `rule` miss.

    A feature's amplitude must exceed `min_amplitude`, plus `sensitivity` times the range of the
    samples, plus four times their misfit. Whatever lies within the distance `resolution` of a
    subcell's boundary is ignored.
    """
    amplitudes, area_fractions, misfits = np.zeros((3, len(subcells)))
    half_widths = subcells.reach_within(resolution)
    bounds = bounds_within(graph, subcells, resolution)
    sharp = np.flatnonzero(bounds.is_sharp & (bounds.width > min_amplitude))
    sharp_amplitude = bounds.sharp_amplitude
    for first in range(0, len(sharp), _BATCH):
        batch = sharp[first : first + _BATCH]
        with np.errstate(all="ignore"):
            samples = Samples.of(graph, subcells[batch], rule)
            sample_range = np.ptp(samples.values, axis=0)
            margin = min_amplitude + _MISFIT_FACTOR * samples.misfit + sensitivity * sample_range
            start = [samples.fit, margin, half_widths[:, batch], sharp_amplitude[batch]]
            amplitude, fraction, dropped = _beam_search(graph, subcells[batch], start, _NARROW_BEAM)
            # Bounds that are too wide may have pushed the part with a feature out of the beam.
            seen = np.maximum(np.maximum(margin, amplitude), sample_range)
            may_hide_more = dropped > _BOUND_FACTOR * seen
            again = np.flatnonzero(may_hide_more & (np.isfinite(dropped) | (amplitude == 0)))
            if len(again):
                retried = _beam_search(
                    graph, subcells[batch[again]], [a[..., again] for a in start], _WIDE_BEAM
                )
                amplitude[again], fraction[again], _ = retried
            amplitudes[batch], area_fractions[batch] = amplitude, fraction
        misfits[batch] = samples.misfit
    return SubcellFeatures(amplitudes, area_fractions, misfits, bounds.may_jump)


def _beam_search(
    graph: Node,
    subcells: Subcells,
    start: list[Floats],
    beam: int,
) -> tuple[Floats, Floats, Floats]:
    """Divide the `beam` most promising parts of each subcell, round after round.

    `start` holds four arrays, with the subcell as their last axis: the fit, the margin that a
    feature must exceed, the reference half widths of the part to search, and the interval bound on
    the amplitude there. Return each feature's amplitude and area fraction, and the largest bound
    among the parts that were dropped from the beam.
    """
    fit, margin, half_width, bound = start
    amplitude, area_fraction, dropped = np.zeros((3, len(subcells)))
    # Each part has the subcell that owns it, and a centre in that subcell's reference square.
    owner, centre = np.arange(len(subcells)), np.zeros_like(half_width)
    offsets, section_size = subcells.sections(_SECTIONS)
    program = _program_with_switches(graph)
    to_switch = np.zeros(len(subcells))
    for depth in range(round(_HALVINGS / -np.log2(section_size[0, 0]))):
        # Near a pole the values grow without bound, so the search stops at its first finding.
        is_open = bound > np.maximum(margin, _BOUND_FACTOR * amplitude)[owner]
        is_open &= np.isfinite(bound) | (amplitude[owner] == 0)
        kept = _most_promising(owner, bound, to_switch, np.flatnonzero(is_open), beam)
        is_open[kept] = False
        np.maximum.at(dropped, owner[is_open], bound[is_open])
        if not len(kept := kept.repeat(_SECTIONS)):
            break
        centre = centre[:, kept] + half_width[:, kept] * np.tile(offsets, len(kept) // _SECTIONS)
        owner, half_width = owner[kept], half_width[:, kept] * section_size
        parts = subcells[owner].restricted(centre, half_width)
        values, *switches = program(*parts.centres)
        to_switch = np.abs(switches).min(axis=0) if switches else np.zeros(len(owner))
        deviations = np.abs(values - _fitted(fit[..., owner], centre))
        largest = np.zeros(len(subcells))
        np.maximum.at(largest, owner, np.where(np.isfinite(deviations), deviations, 0))
        is_new = largest > np.maximum(margin, _GROWTH_FACTOR * amplitude)
        amplitude[is_new] = largest[is_new]
        # A feature that first shows at this depth is about as narrow as the parts just divided.
        area_fraction[is_new] = min(section_size[0, 0] ** depth, _MAX_AREA_FRACTION)
        bound = bounds_on(graph, parts).sharp_amplitude
    return amplitude, area_fraction, dropped


@lru_cache(maxsize=64)
def _program_with_switches(graph: Node) -> Program:
    return Program([graph, *switch_functions(graph)])


def _most_promising(
    owner: Integers, bound: Floats, to_switch: Floats, candidates: Integers, beam: int
) -> Integers:
    """Return the indices of the `beam` candidates with the largest bounds in each subcell.

    Ties go to the part nearest a change of branch in the formula. `to_switch` measures that as the
    least |a - b| over its comparisons a < b, and likewise for `abs`, `min` and `max`.
    """
    # In single precision, bounds that differ only by round-off are tied.
    keys = to_switch[candidates], -bound[candidates].astype(np.float32), owner[candidates]
    order = candidates[np.lexsort(keys)]
    index_in_subcell = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    return order[index_in_subcell < beam]


def _fitted(fit: Floats, reference: Floats) -> Floats:
    """Evaluate each fit, [ξ, η, point], at its own reference point."""
    xi, eta = (line_values(n - 1, t) for n, t in zip(fit.shape, reference))
    return np.einsum("ijp,ip,jp->p", fit, xi, eta)


def _along_both(matrices: list[Floats], grid: Floats) -> Floats:
    """Apply one matrix along ξ and another along η to a grid [ξ, η, subcell]."""
    return np.tensordot(matrices[0], matrices[1] @ grid, 1)


def _finite_values(graph: Node, points: Floats) -> Floats:
    """Evaluate a formula, with 0 for values that are not finite. The solver reports those."""
    return np.nan_to_num(program_of(graph)(*points)[0], posinf=0, neginf=0)
