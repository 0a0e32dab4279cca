"""Quadrature for a field that jumps or kinks inside cells.

The field is integrated along lines of constant ξ, which are cut where its formula switches branch.
The lines are placed between the points at which it switches along the bottom and top sides (after
Saye, SIAM J. Sci. Comput. 37, 2015). Pieces on which rules of two orders disagree are divided.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import gauss
from pwg.formula.graph import Node, apply, in_order
from pwg.formula.operations import COMPARISONS
from pwg.formula.program import Program
from pwg.mesh.geometry.subcells import Subcells
from pwg.model.field import Field
from pwg.subcell.adaptive_quadrature import Pieces, adaptive_rounds
from pwg.subcell.bracketing import narrow_down
from pwg.subcell.feature_search import QUANTITY_SENSITIVITY, search

_INSIDE = 1 - 1e-12
"""The coordinate at which lines end, so that a jump on a piece's side counts for neither piece."""
_CUT_RESOLUTION = 1e-13
"""The accuracy to which a cut is placed on a line from -1 to 1."""
_MAX_CUTS = 32
"""The most cuts that one line may have. Empirical."""
_MAX_HALVINGS = 30
"""The most times that a cell is divided in four. A side is divided in eight half as often."""
_MAX_PIECES = 64
"""The quadrature gives up on a subcell with more inaccurate pieces at a time. Empirical."""


class WeightedPoints(NamedTuple):
    """A quadrature rule on some subcells, in their own reference coordinates."""

    subcell: Integers
    """The index of the subcell that each point lies in."""
    reference: Floats
    weights: Floats
    """The rule's weights times the field's values."""


def cut_rules(
    field: Field,
    subcells: Subcells,
    count: int,
    tolerance: Floats | float,
    resolution: float,
    relative_tolerance: float = 0.0,
) -> Iterator[tuple[WeightedPoints, Floats]]:
    """Yield the parts of an adaptive rule, each with the error that it leaves in each subcell.

    The rule has `count` Gauss points on each segment of a line. One piece may keep an error of
    `tolerance`, which is one number or one for each subcell, plus `relative_tolerance` times the
    integral of |field| over all subcells. Narrow features within the distance `resolution` of a
    piece's boundary are ignored.
    """
    switches = _switches(field.formula)
    tolerances = tolerance + np.zeros(len(subcells))
    final_magnitude = 0.0

    def integrate(pieces: Pieces, _: int) -> tuple[tuple[WeightedPoints, Floats], Flags]:
        parts = subcells[pieces.cells].restricted(pieces.centre, pieces.half_width)
        fine, is_cut = _cut_rule(field, switches, parts, count)
        coarse = _linear_moments(_cut_rule(field, switches, parts, count - 2)[0], len(parts))
        errors = np.abs(_linear_moments(fine, len(parts)) - coarse).max(axis=0)
        if field.formula and not is_cut.all():
            # Both rules may miss a narrow feature, which would then leave no difference.
            whole = parts[~is_cut]
            found = search(field.formula, whole, gauss(count), 0, resolution, QUANTITY_SENSITIVITY)
            errors[~is_cut] += found.amplitude * found.area_fraction * whole.sizes
        allowed = relative_tolerance * (final_magnitude + np.abs(fine.weights).sum())
        return (fine, errors), errors > tolerances[pieces.cells] + allowed

    def divide(pieces: Pieces, _: object, is_open: Flags) -> Pieces:
        if subcells.dimension == 1:
            return pieces[is_open].divided(0, 8)[0]
        return pieces[is_open].divided(1, 2)[0].divided(0, 2)[0]

    max_rounds = _MAX_HALVINGS // (3 - subcells.dimension)
    rounds = adaptive_rounds(np.arange(len(subcells)), integrate, divide, max_rounds, _MAX_PIECES)
    for pieces, (points, errors), is_final, _ in rounds:
        kept = is_final[points.subcell]
        own, weights = pieces[points.subcell[kept]], points.weights[kept]
        final_magnitude += np.abs(weights).sum()
        reference = own.centre + own.half_width * points.reference[:, kept]
        final_errors = np.bincount(pieces.cells, errors * is_final, len(subcells)).astype(float)
        yield WeightedPoints(own.cells, reference, weights), final_errors


def _switches(graph: Node | None) -> Program | None:
    """Return formulas that are piecewise constant, and change where `graph` may jump or kink."""
    found = []
    for node in in_order([graph] if graph else []):
        if node.operation in {*COMPARISONS, "sign", "floor", "ceil"}:
            found.append(node)
        elif node.operation in ("abs", "atan2"):
            found.append(apply("<", node.operands[0], 0))
        elif node.operation in ("min", "max"):
            found.append(apply("<", *node.operands))
        elif node.operation == "mod":
            found.append(apply("floor", apply("/", *node.operands)))
    return Program(found) if found else None


def _linear_moments(points: WeightedPoints, count: int) -> Floats:
    """Return the integrals of the field times 1, ξ and η on `count` subcells, as [3, subcell]."""
    factors = 1, *points.reference
    return np.array([np.bincount(points.subcell, points.weights * each, count) for each in factors])


def _cut_rule(
    field: Field, switches: Program | None, pieces: Subcells, count: int
) -> tuple[WeightedPoints, Flags]:
    """Return a rule that is cut where `switches` change, and flags for the pieces with a cut."""

    def cuts(piece: Integers, axis: int, across: Floats) -> tuple[Integers, Floats]:
        """Find the cuts on lines along `axis`, whose other coordinate is `across`."""

        def state(line: Integers, along: Floats) -> Floats:
            assert switches
            coordinates = np.array(np.broadcast_arrays(along, across[line]))
            reference = coordinates[::-1] if axis else coordinates
            return np.array(switches(*pieces.maps[piece[line]].points(reference)))

        return _find_cuts(state, len(piece)) if switches else (piece[:0], across[:0])

    every = np.arange(len(pieces))
    side_etas = (-_INSIDE, _INSIDE)[: pieces.dimension]
    on_sides = [cuts(every, 0, np.full(len(pieces), eta)) for eta in side_etas]
    cut, at = (np.concatenate(each) for each in zip(*on_sides))
    piece, xi, weights = _segment_rules(len(pieces), cut, at, count)
    eta = np.zeros_like(xi)
    if pieces.dimension == 2:
        crossed, at = cuts(piece, 1, xi)
        cut = np.concatenate([cut, piece[crossed]])
        line, eta, along = _segment_rules(len(piece), crossed, at, count)
        piece, xi, weights = piece[line], xi[line], weights[line] * along
    reference, own = np.array([xi, eta])[:, None], pieces[piece]
    weights = weights * own.jacobians(reference)[0] * field.at(own.maps.located(reference))[0]
    return WeightedPoints(piece, reference[:, 0], weights), np.isin(every, cut)


def _find_cuts(state: Callable[[Integers, Floats], Floats], lines: int) -> tuple[Integers, Floats]:
    """Return the line, and the coordinate from -1 to 1 on it, of each change of `state`."""

    def changes(line: Integers, section_ends: Floats) -> tuple[Integers, Integers]:
        states = state(line, section_ends)
        interval, section = np.nonzero((states[:, 1:] != states[:, :-1]).any(axis=0).T)
        # On a line that runs along a jump, rounding would make changes without end.
        index_on_line = np.arange(len(interval)) - np.searchsorted(line[interval], line[interval])
        is_kept = index_on_line < _MAX_CUTS
        return section[is_kept], interval[is_kept]

    line, ends = narrow_down(np.tile([[-_INSIDE], [_INSIDE]], lines), _CUT_RESOLUTION, changes)
    return line, ends.mean(axis=0)


def _segment_rules(
    lines: int, cut: Integers, at: Floats, count: int
) -> tuple[Integers, Floats, Floats]:
    """Place a Gauss rule on each segment between cuts, which are on the lines `cut` at `at`.

    Return each point's line, coordinate and weight.
    """
    line = np.concatenate([np.arange(lines), cut])
    start = np.concatenate([np.full(lines, -1.0), at])
    order = np.lexsort([start, line])
    line, start = line[order], start[order]
    end = np.where(np.diff(line, append=-1) == 0, np.roll(start, -1), 1.0)
    half = (end - start)[:, None] / 2
    rule = gauss(count)
    points = start[:, None] + half * (1 + rule.points)
    return line.repeat(count), points.ravel(), (half * rule.weights).ravel()
