"""Looks between a quadrature rule's points for what a formula does there.

Interval bounds lead a branch and bound search into the sharp parts of each patch. They are often
too wide, so they never count as a finding: only a value does that is far from what the samples
suggest.
"""

from dataclasses import dataclass

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.legendre import line_values
from pwg.element.rules import Rule, gauss, line_projection, square
from pwg.formula.graph import Node, switch_functions
from pwg.formula.intervals import Enclosure, enclose
from pwg.formula.program import Program
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field

_SECTIONS = 16
"""Each round of the search cuts a part of a subcell into so many."""
_NARROW_BEAM, _WIDE_BEAM = 3, 48
"""The number of parts of one subcell that the search follows, at first and on a second try."""
_HALVINGS = 40
_BATCH = 2048
MESH_SENSITIVITY, QUANTITY_SENSITIVITY = 1 / 8, 1e-9
"""The heights of features worth finding, as fractions of what the samples vary by: for shaping a
mesh, and for the last digits of a quantity."""


@dataclass(frozen=True, eq=False)
class Samples:
    """A formula as a rule sees it on some patches."""

    values: Floats
    """[point, patch]."""
    fit: Floats
    """Legendre coefficients of a lower degree than the rule could tell, [ξ, η, patch]."""
    misfit: Floats
    """The largest gap between the two, [patch]."""

    @classmethod
    def of(cls, graph: Node, subcells: Subcells, rule: Rule) -> "Samples":
        across = rule if subcells.dimension == 2 else gauss(1)
        whole, degree = square(rule, across), min(len(rule.points) - 2, 4)
        values = _finite_values(graph, subcells.maps.points(whole.points))
        grid = values.reshape(len(rule.points), len(across.points), len(subcells))
        degrees = (degree, rule), (degree * (subcells.dimension - 1), across)
        fit = _along_both([line_projection(*each) for each in degrees], grid)
        fitted = _along_both([line_values(n, each.points).T for n, each in degrees], fit)
        return cls(values, fit, np.abs(grid - fitted).max(axis=(0, 1)))


@dataclass(frozen=True, eq=False)
class SubcellFeatures:
    """What the samples miss on each patch. All are 0 where they miss nothing."""

    amplitude: Floats
    """By how much the formula departs from them."""
    area_fraction: Floats
    """Roughly the largest share of the patch on which it does."""
    misfit: Floats
    """How rough the samples themselves are, where the formula is sharp."""
    may_jump: Flags


def bounds_on(graph: Node, subcells: Subcells) -> Enclosure:
    return enclose(graph, subcells.centres, subcells.spans)


def bounds_within(graph: Node, subcells: Subcells, distance: float = 0.0) -> Enclosure:
    """Without the rims, so that a jump between two patches counts for neither."""
    reach = subcells.reach_within(distance)
    return bounds_on(graph, subcells.restricted(np.zeros_like(reach), reach))


def may_be_sharp(field: Field, subcells: Subcells) -> Flags:
    if field.formula is None or field.constant is not None:
        return np.zeros(len(subcells), bool)
    return bounds_within(field.formula, subcells).is_sharp


def search(
    graph: Node,
    subcells: Subcells,
    rule: Rule,
    least: float,
    resolution: float,
    worth: float = MESH_SENSITIVITY,
) -> SubcellFeatures:
    """Heights below `least` are ignored, as is all within `resolution` of a patch's rim."""
    found = np.zeros((3, len(subcells)))
    reach = subcells.reach_within(resolution)
    bounds = bounds_within(graph, subcells, resolution)
    sharp = np.flatnonzero(bounds.is_sharp & (bounds.width > least))
    amplitude = bounds.sharp_amplitude
    for first in range(0, len(sharp), _BATCH):
        batch = sharp[first : first + _BATCH]
        with np.errstate(all="ignore"):
            samples = Samples.of(graph, subcells[batch], rule)
            margin = least + 4 * samples.misfit + worth * np.ptp(samples.values, axis=0)
            given = [samples.fit, margin, reach[:, batch], amplitude[batch]]
            height, fraction, dropped = _descend(graph, subcells[batch], given, _NARROW_BEAM)
            # Bounds that are too wide may have lured the search away from a part that stands out.
            seen = np.maximum(np.maximum(margin, height), np.ptp(samples.values, axis=0))
            again = np.flatnonzero((dropped > 4 * seen) & (np.isfinite(dropped) | (height == 0)))
            if len(again):
                retried = _descend(
                    graph, subcells[batch[again]], [a[..., again] for a in given], _WIDE_BEAM
                )
                height[again], fraction[again], _ = retried
            found[:2, batch] = height, fraction
        found[2, batch] = samples.misfit
    return SubcellFeatures(found[0], found[1], found[2], bounds.may_jump)


def _descend(
    graph: Node,
    subcells: Subcells,
    given: list[Floats],
    beam: int,
) -> tuple[Floats, Floats, Floats]:
    """Return the height and area fraction of each feature, and the widest bound passed over."""
    fit, margin, half, width = given
    height, share, dropped = np.zeros((3, len(subcells)))
    owner, centre = np.arange(len(subcells)), np.zeros_like(half)
    offsets, shrink = subcells.sections(_SECTIONS)
    program, distance = Program([graph, *switch_functions(graph)]), np.zeros(len(subcells))
    for depth in range(round(_HALVINGS / -np.log2(shrink[0, 0]))):
        # At a pole there is always more to find, so there the first finding must do.
        is_open = width > np.maximum(margin, 4 * height)[owner]
        is_open &= np.isfinite(width) | (height[owner] == 0)
        kept = _most_promising(owner, width, distance, np.flatnonzero(is_open), beam)
        is_open[kept] = False
        np.maximum.at(dropped, owner[is_open], width[is_open])
        if not len(kept := kept.repeat(_SECTIONS)):
            break
        centre = centre[:, kept] + half[:, kept] * np.tile(offsets, len(kept) // _SECTIONS)
        owner, half = owner[kept], half[:, kept] * shrink
        parts = subcells[owner].restricted(centre, half)
        values, *switches = program(*parts.centres)
        distance = np.abs(switches).min(axis=0) if switches else np.zeros(len(owner))
        gaps = np.abs(values - _fitted(fit[..., owner], centre))
        largest = np.zeros(len(subcells))
        np.maximum.at(largest, owner, np.where(np.isfinite(gaps), gaps, 0))
        is_new = largest > np.maximum(margin, 2 * height)
        height[is_new], share[is_new] = largest[is_new], min(shrink[0, 0] ** depth, 0.25)
        width = bounds_on(graph, parts).sharp_amplitude
    return height, share, dropped


def _most_promising(
    owner: Integers, width: Floats, distance: Floats, offered: Integers, beam: int
) -> Integers:
    """Choose each subcell's parts with the widest bounds; among equals, those nearest a switch."""
    keys = distance[offered], -width[offered].astype(np.float32), owner[offered]
    order = offered[np.lexsort(keys)]
    return order[np.arange(len(order)) - np.searchsorted(owner[order], owner[order]) < beam]


def _fitted(fit: Floats, reference: Floats) -> Floats:
    xi, eta = (line_values(n - 1, t) for n, t in zip(fit.shape, reference))
    return np.einsum("ijp,ip,jp->p", fit, xi, eta)


def _along_both(matrices: list[Floats], grid: Floats) -> Floats:
    return np.tensordot(matrices[0], matrices[1] @ grid, 1)


def _finite_values(graph: Node, points: Floats) -> Floats:
    """Values that are not finite are refused where the solver meets them."""
    return np.nan_to_num(Program([graph])(*points)[0], posinf=0, neginf=0)
