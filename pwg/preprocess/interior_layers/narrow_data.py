"""Finds where a formula has a narrow spot in the domain, or a steep part along the boundary."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats, Integers
from pwg.element.rules import gauss
from pwg.formula.graph import Node
from pwg.formula.intervals import is_polynomial
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.cells import Cells
from pwg.mesh.geometry.graphs import components
from pwg.mesh.geometry.subcells import Subcells
from pwg.problem.analysis.sharp_data import Datum
from pwg.subcell.feature_search import Samples, bounds_within

_MIN_AMPLITUDE = 0.02
"""A feature counts if it has this fraction of the formula's range. Empirical."""
_SECTIONS = 16
"""The number of parts into which each step of the search cuts a part that is sharp."""
_MAX_GROUP = 24
"""The search leaves a group of more parts than this, as along a front or the rim of a disc."""
_MAX_PARTS = 2000
"""A formula that is sharp on more parts than this is a fine pattern, and has no single features."""
_MAX_SPOT = 0.02
"""A spot is narrow if its width is below this fraction of the mesh's size. Empirical."""


class _Feature(NamedTuple):
    amplitude: float
    centre: Floats
    width: float


def narrow_features(mesh: BaseMesh, datum: Datum, finest: float) -> Iterator[tuple[Floats, float]]:
    """Yield the centre, [2], and the width of each narrow feature of a datum.

    Parts of the mesh are divided while interval bounds show that the formula may be sharp on them,
    down to the size `finest`. Each group of neighbouring parts is one feature.
    """
    graph, largest = datum.graph, _MAX_SPOT * np.ptp(mesh.vertices, axis=0).max()
    if graph is None or is_polynomial(graph):
        return
    for _, parts in datum.subcells(mesh, Cells.roots(len(mesh.cells))):
        extremes, found = np.zeros(0), list[_Feature]()
        samples, is_sharp = _inspect(graph, parts, extremes)
        while 0 < is_sharp.sum() <= _MAX_PARTS:
            extremes = np.append(extremes, [samples.min(), samples.max()])
            parts, coarse = parts[is_sharp], samples[:, is_sharp]
            groups = _groups(parts.centres, _radii(parts))
            is_open = (np.bincount(groups)[groups] <= _MAX_GROUP) & (_radii(parts) > finest)
            children, owners = parts[is_open].divided(_SECTIONS), groups[is_open].repeat(_SECTIONS)
            samples, is_sharp = _inspect(graph, children, extremes)
            for group in np.unique(groups):
                if (own := owners == group).any():
                    feature = _feature(children[own], samples[:, own])
                else:
                    feature = _feature(parts[groups == group], coarse[:, groups == group])
                found = _with_finer(found, feature) if feature.width < largest else found
            parts = children
        # Bounds alone prove nothing, since they may be far too wide.
        least = _MIN_AMPLITUDE * np.ptp(np.append(extremes, samples)) if found else 0
        yield from ((each.centre, each.width) for each in found if each.amplitude > least)


def _with_finer(found: list[_Feature], new: _Feature) -> list[_Feature]:
    """Return the features with `new` in place of those that it refines, unless it is a detail."""
    is_near = [np.hypot(*(each.centre - new.centre)) < 3 * each.width for each in found]
    if any(near and 2 * new.amplitude < each.amplitude for near, each in zip(is_near, found)):
        return found
    return [*(each for near, each in zip(is_near, found) if not near), new]


def _feature(parts: Subcells, samples: Floats) -> _Feature:
    """Return the feature that is made of what varies on some parts."""
    weights = np.ptp(samples, axis=0) + np.finfo(float).tiny
    centre = np.average(parts.centres, axis=1, weights=weights)
    squares = ((parts.centres - centre[:, None]) ** 2).sum(axis=0) + _radii(parts) ** 2 / 3
    variance = np.average(squares, weights=weights) / parts.dimension
    return _Feature(float(np.ptp(samples)), centre, float(np.sqrt(variance)))


def _radii(parts: Subcells) -> Floats:
    return np.hypot(*np.abs(parts.spans).sum(axis=0)) + np.zeros(len(parts))


def _inspect(graph: Node, parts: Subcells, extremes: Floats) -> tuple[Floats, Flags]:
    """Return samples of a formula, [point, part], and flag the parts where it may be sharp.

    `extremes` holds the least and the greatest of the earlier samples.
    """
    if not len(parts):
        return np.zeros((1, 0)), np.zeros(0, bool)
    samples, bounds = Samples.of(graph, parts, gauss(3)).values, bounds_within(graph, parts)
    least = _MIN_AMPLITUDE * np.ptp(np.append(extremes, samples))
    return samples, bounds.is_sharp & (np.minimum(bounds.sharp_amplitude, bounds.width) > least)


def _groups(centres: Floats, radii: Floats) -> Integers:
    """Label each of some discs with the first of the group in which they touch, or nearly."""
    distances = np.hypot(*(centres[:, None] - centres[..., None]))
    return components(len(radii), *np.nonzero(distances < 1.5 * (radii + radii[:, None])))
