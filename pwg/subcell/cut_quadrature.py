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
from pwg.model.equation import Field
from pwg.subcell.feature_search import QUANTITY_SENSITIVITY, search

_SAMPLES, _BISECTIONS, _CUTS_PER_SAMPLE = 17, 42, 3
_INSIDE = 1 - 1e-12
_MOST_HALVINGS, _MOST_PIECES = 30, 64
"""The pieces are those of one patch at a time."""


class Points(NamedTuple):
    """A quadrature rule, in the patches' own reference coordinates."""

    patch: Integers
    reference: Floats
    weights: Floats
    """Times the field."""


def cut_rules(
    field: Field, subcells: Subcells, count: int, slack: Floats | float, resolution: float
) -> Iterator[tuple[Points, Floats]]:
    """Parts of a rule with `count` points a line, and the doubt that each leaves in each patch.

    `slack` is the doubt that a piece may keep, in all patches or in each.
    """
    owner, switches = np.arange(len(subcells)), _switches(field.formula)
    centre, half = np.zeros((2, len(subcells))), np.ones((2, len(subcells)))
    offsets, shrink = subcells.sections(4 if subcells.dimension == 2 else 8)
    slack, rounds = slack + np.zeros(len(subcells)), _MOST_HALVINGS // (3 - subcells.dimension)
    for halvings in range(rounds + 1):
        pieces = subcells[owner].restricted(centre, half)
        fine, is_cut = _rule(field, switches, pieces, count)
        coarse, _ = _rule(field, switches, pieces, count - 2)
        quadrature_error = np.abs(_moments(fine, len(owner)) - _moments(coarse, len(owner))).max(
            axis=0
        )
        if field.formula and not is_cut.all():
            whole = pieces[~is_cut]
            features = search(
                field.formula, whole, gauss(count), 0.0, resolution, QUANTITY_SENSITIVITY
            )
            quadrature_error[~is_cut] += features.amplitude * features.area_fraction * whole.sizes
        is_open = (quadrature_error > slack[owner]) & (halvings < rounds)
        is_open &= np.bincount(owner, is_open)[owner] <= _MOST_PIECES
        kept = ~is_open[fine.patch]
        piece = fine.patch[kept]
        reference = centre[:, piece] + half[:, piece] * fine.reference[:, kept]
        yield (
            Points(owner[piece], reference, fine.weights[kept]),
            np.bincount(owner, quadrature_error * ~is_open, len(subcells)).astype(float),
        )
        if not is_open.any():
            return
        parent = np.flatnonzero(is_open).repeat(offsets.shape[1])
        centre = centre[:, parent] + half[:, parent] * np.tile(offsets, int(is_open.sum()))
        owner, half = owner[parent], half[:, parent] * shrink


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


def _moments(points: Points, count: int) -> Floats:
    factors = 1, *points.reference
    return np.array([np.bincount(points.patch, points.weights * each, count) for each in factors])


def _rule(
    field: Field, switches: Program | None, pieces: Subcells, count: int
) -> tuple[Points, Flags]:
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
    weights = weights * own.jacobians(reference)[0] * field(*own.maps.points(reference))[0]
    return Points(piece, reference[:, 0], weights), np.isin(every, cut)


def _cuts(state: Callable[[Integers, Floats], Floats], lines: int) -> tuple[Integers, Floats]:
    """The lines, and the places from -1 to 1 on them, at which `state` changes."""
    samples = np.linspace(-_INSIDE, _INSIDE, _SAMPLES)
    states = state(np.arange(lines), samples[:, None])
    section, line = np.nonzero((states[:, 1:] != states[:, :-1]).any(axis=0))
    low, end, last = samples[section], samples[section + 1], states[:, section + 1, line]
    found = [(line[:0], low[:0])]
    for _ in range(_CUTS_PER_SAMPLE):
        if not len(line):
            break
        first, high = state(line, low[None]), end
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_before = (state(line, middle[None]) == first).all(axis=(0, 1))
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found.append((line, high))
        goes_on = (state(line, high[None])[:, 0] != last).any(axis=0)
        line, low, end, last = line[goes_on], high[goes_on], end[goes_on], last[:, goes_on]
    line, at = (np.concatenate(each) for each in zip(*found))
    return line, at


def _between(lines: int, cut: Integers, at: Floats, count: int) -> tuple[Integers, Floats, Floats]:
    """Gauss rules on the segments of all lines: each point's line, place and weight."""
    line = np.concatenate([np.arange(lines), cut])
    start = np.concatenate([np.full(lines, -1.0), at])
    order = np.lexsort([start, line])
    line, start, rule = line[order], start[order], gauss(count)
    half = (np.where(np.diff(line, append=-1) == 0, np.roll(start, -1), 1.0) - start)[:, None] / 2
    places = start[:, None] + half * (1 + rule.points)
    return line.repeat(count), places.ravel(), (half * rule.weights).ravel()
