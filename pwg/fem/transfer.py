"""Carries a function from one forest to another on the same base mesh, keeping its integral."""

from dataclasses import replace

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.element.legendre import cell_dimension, cell_values
from pwg.element.quadrature import Interior
from pwg.element.rules import gauss, mass_rule, square
from pwg.element.series import Series
from pwg.fem.function import Function
from pwg.mesh.forest.overlap import fetch_overlapping, overlapping_pairs
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells

_BATCH = 2048
"""The number of cells, or of pairs of cells, that are integrated at a time."""
_MIN_PAIRS_PER_MATRIX = 16
"""The number of similar pairs of cells from which a shared matrix is faster. Empirical."""


def transfer(u: Function, cells: Cells) -> Function:
    """Return the L2 projection of u0 onto the leaves of another forest. Collective.

    `cells` are this rank's part of that forest, which may be finer in some places and coarser in
    others. Every cell keeps the integral of u0 over it. The traces are not carried.
    """
    source, coefficients = fetch_overlapping(u.comm, u.cells, u.u0, cells)
    old, new = overlapping_pairs(source, cells)
    u0 = np.zeros((len(cells), cell_dimension(u.degree)))
    is_pending = source.level[old] != cells.level[new]
    u0[new[~is_pending]] = coefficients[old[~is_pending]]
    if u.mesh.maps.is_affine and not u.mesh.axisymmetry:
        for pairs in _group_by_relative_position(
            source[old], cells[new], np.flatnonzero(is_pending)
        ):
            matrix = _projection(u.degree, source[old[pairs[:1]]], cells[new[pairs[:1]]])
            u0[new[pairs]] += coefficients[old[pairs]] @ matrix.T
            is_pending[pairs] = False
    old, new = old[is_pending], new[is_pending]
    changed, place = np.unique(new, return_inverse=True)
    moments = np.zeros((len(changed), u0.shape[1]))
    for first in range(0, len(new), _BATCH):
        batch = slice(first, first + _BATCH)
        given = source[old[batch]], coefficients[old[batch]], cells[new[batch]]
        np.add.at(moments, place[batch], _moments(u.mesh, u.degree, *given).T)
    for first in range(0, len(changed), _BATCH):
        batch = slice(first, first + _BATCH)
        interior = _interior(u.mesh, u.degree, cells[changed[batch]])
        u0[changed[batch]] += interior.project(moments[batch].T).T
    return replace(u, cells=cells, u0=u0, ub=None)


def _group_by_relative_position(source: Cells, target: Cells, among: Integers) -> list[Integers]:
    """Group the pairs `among` by the size and position of the smaller cell within the larger.

    Groups that are too small to repay a matrix are left out.
    """
    steps = (target.level - source.level)[among]
    finer = np.where(steps > 0, target.position[:, among], source.position[:, among])
    # The low bits of the finer cell's position say where it lies within the coarser one.
    keys = np.vstack([steps, finer & ((1 << np.abs(steps)) - 1)])
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.diff(keys[:, order], prepend=0, append=0).any(axis=0))
    is_common = np.diff(starts) >= _MIN_PAIRS_PER_MATRIX
    return [among[order[a:b]] for a, b in zip(starts[:-1][is_common], starts[1:][is_common])]


def _projection(degree: int, source: Cells, target: Cells) -> Floats:
    """Return the L2 projection [target function, source function] between two parallelograms."""
    rule = square(gauss(degree + 1), gauss(degree + 1))
    finer = _finer(source, target)
    old, new = (
        cell_values(degree, _within(finer, each, rule.points)[..., 0]) for each in (source, target)
    )
    # The divisor is the reference area 4, times the target's area over that of the overlap.
    return (new * rule.weights) @ old.T / 4.0 ** (1 + finer.level[0] - target.level[0])


def _moments(mesh: BaseMesh, degree: int, source: Cells, rows: Floats, target: Cells) -> Floats:
    """Integrate u0 against the target's basis, over each pair's overlap, as [function, pair]."""
    finer = _finer(source, target)
    interior = _interior(mesh, degree, finer)
    old, new = (
        Series(each.maps(mesh).basis_coordinates(_within(finer, each, interior.rule.points)))
        for each in (source, target)
    )
    return new.moments(degree, interior.weights * old.values(rows.T))


def _interior(mesh: BaseMesh, degree: int, cells: Cells) -> Interior:
    """Return a quadrature on these cells that is exact for their mass matrices."""
    rule = mass_rule(degree, mesh.maps)
    return Interior(cells.maps(mesh), degree, square(rule, rule))


def _finer(first: Cells, second: Cells) -> Cells:
    """Return the smaller cell of each pair."""
    is_finer = (first.level > second.level)[:, None]
    return Cells(np.where(is_finer, first.addresses, second.addresses))


def _within(inner: Cells, outer: Cells, reference: Floats) -> Floats:
    """Turn reference points of the inner cells into those of the outer, [2, point, cell]."""
    steps = inner.level - outer.level
    offsets = inner.position - (outer.position << steps)
    return (2.0 * offsets[:, None] + 1 + reference[..., None]) / 2.0**steps - 1
