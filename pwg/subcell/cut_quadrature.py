"""Quadrature for a field that jumps or kinks inside cells.

The field is integrated along lines, which are cut where it switches. The lines are placed between
the points at which it switches along the rim (after Saye, SIAM J. Sci. Comput. 37, 2015). Pieces on
which two orders disagree are divided.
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
"""Lines end this far out, so that a jump on a piece's side counts for neither piece."""
_CUT_RESOLUTION, _MOST_CUTS = 1e-13, 32
"""How closely a cut is placed on a line from -1 to 1, and how many one line may have."""
_MOST_HALVINGS, _MOST_PIECES = 30, 64


class WeightedPoints(NamedTuple):
    """A quadrature rule on some subcells, in their own reference coordinates."""

    subcell: Integers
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
    """Yield parts of a rule with `count` points a line, and the error each leaves in each subcell.

    One piece may keep an error of `tolerance`, which is for all subcells or for each, plus
    `relative_tolerance` times the integral of |field| over all subcells.
    """
    switches, tolerances = _switches(field.formula), tolerance + np.zeros(len(subcells))
    settled = 0.0

    def integrate(pieces: Pieces, _: int) -> tuple[tuple[WeightedPoints, Floats], Flags]:
        parts = subcells[pieces.cells].restricted(pieces.centre, pieces.half_width)
        fine, is_cut = _rule(field, switches, parts, count)
        coarse = _moments(_rule(field, switches, parts, count - 2)[0], len(parts))
        errors = np.abs(_moments(fine, len(parts)) - coarse).max(axis=0)
        if field.formula and not is_cut.all():
            whole = parts[~is_cut]
            found = search(field.formula, whole, gauss(count), 0, resolution, QUANTITY_SENSITIVITY)
            errors[~is_cut] += found.amplitude * found.area_fraction * whole.sizes
        allowed = relative_tolerance * (settled + np.abs(fine.weights).sum())
        return (fine, errors), errors > tolerances[pieces.cells] + allowed

    def divide(pieces: Pieces, _: object, is_open: Flags) -> Pieces:
        if subcells.dimension == 1:
            return pieces[is_open].divided(0, 8)[0]
        return pieces[is_open].divided(1, 2)[0].divided(0, 2)[0]

    most_rounds = _MOST_HALVINGS // (3 - subcells.dimension)
    rounds = adaptive_rounds(np.arange(len(subcells)), integrate, divide, most_rounds, _MOST_PIECES)
    for pieces, (points, errors), is_final, _ in rounds:
        kept = is_final[points.subcell]
        own, weights = pieces[points.subcell[kept]], points.weights[kept]
        settled += np.abs(weights).sum()
        reference = own.centre + own.half_width * points.reference[:, kept]
        left = np.bincount(pieces.cells, errors * is_final, len(subcells)).astype(float)
        yield WeightedPoints(own.cells, reference, weights), left


def _switches(graph: Node | None) -> Program | None:
    """Formulas that are constant wherever `graph` is smooth."""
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


def _moments(points: WeightedPoints, count: int) -> Floats:
    factors = 1, *points.reference
    return np.array([np.bincount(points.subcell, points.weights * each, count) for each in factors])


def _rule(
    field: Field, switches: Program | None, pieces: Subcells, count: int
) -> tuple[WeightedPoints, Flags]:
    """Also tells which pieces are cut."""

    def cuts(piece: Integers, axis: int, across: Floats) -> tuple[Integers, Floats]:
        def state(line: Integers, along: Floats) -> Floats:
            assert switches
            reference = np.array(np.broadcast_arrays(along, across[line]))[:: 1 - 2 * axis]
            return np.array(switches(*pieces.maps[piece[line]].points(reference)))

        return _cuts(state, len(piece)) if switches else (piece[:0], across[:0])

    every = np.arange(len(pieces))
    rims = [
        cuts(every, 0, np.full(len(pieces), eta)) for eta in (-_INSIDE, _INSIDE)[: pieces.dimension]
    ]
    cut, at = (np.concatenate(each) for each in zip(*rims))
    piece, xi, weights = _between(len(pieces), cut, at, count)
    eta = np.zeros_like(xi)
    if pieces.dimension == 2:
        crossed, at = cuts(piece, 1, xi)
        cut = np.concatenate([cut, piece[crossed]])
        line, eta, along = _between(len(piece), crossed, at, count)
        piece, xi, weights = piece[line], xi[line], weights[line] * along
    reference, own = np.array([xi, eta])[:, None], pieces[piece]
    weights = weights * own.jacobians(reference)[0] * field.at(own.maps.located(reference))[0]
    return WeightedPoints(piece, reference[:, 0], weights), np.isin(every, cut)


def _cuts(state: Callable[[Integers, Floats], Floats], lines: int) -> tuple[Integers, Floats]:
    """Return the lines, and the places from -1 to 1 on them, at which `state` changes."""

    def changes(line: Integers, places: Floats) -> tuple[Integers, Integers]:
        states = state(line, places)
        interval, section = np.nonzero((states[:, 1:] != states[:, :-1]).any(axis=0).T)
        # Along a jump itself, rounding makes changes without end.
        is_kept = (
            np.arange(len(interval)) - np.searchsorted(line[interval], line[interval]) < _MOST_CUTS
        )
        return section[is_kept], interval[is_kept]

    line, ends = narrow_down(np.tile([[-_INSIDE], [_INSIDE]], lines), _CUT_RESOLUTION, changes)
    return line, ends.mean(axis=0)


def _between(lines: int, cut: Integers, at: Floats, count: int) -> tuple[Integers, Floats, Floats]:
    """Gauss rules on the segments of all lines: each point's line, place and weight."""
    line = np.concatenate([np.arange(lines), cut])
    start = np.concatenate([np.full(lines, -1.0), at])
    order = np.lexsort([start, line])
    line, start, rule = line[order], start[order], gauss(count)
    half = (np.where(np.diff(line, append=-1) == 0, np.roll(start, -1), 1.0) - start)[:, None] / 2
    places = start[:, None] + half * (1 + rule.points)
    return line.repeat(count), places.ravel(), (half * rule.weights).ravel()
