"""Refines a mesh until polynomials on its cells hold all that a file's data can tell."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pwg.arrays import Flags, Floats
from pwg.element.rules import square
from pwg.flows.fitting.bernstein import bernstein, projected, projection_matrix
from pwg.flows.fitting.interpolant import CORRECTION, NOISE, VALUES, Interpolant, cell_batches
from pwg.flows.fitting.scalar import DEGREE, bounds_of
from pwg.flows.fitting.velocity import with_masked_walls
from pwg.flows.fitting.walls import FlowDomain
from pwg.limits import MAX_BASE_CELLS
from pwg.mesh.build.box import cell_indices, grid_lines
from pwg.mesh.build.grading import cut_box
from pwg.mesh.build.subdivision import Subdivision
from pwg.mesh.geometry.base import BaseMesh
from pwg.mesh.geometry.graphs import components

_MAX_SPACINGS = 6.3
"""The most spacings of the data that a cell spans. It is not whole, so that there are no ties."""
_NEGLIGIBLE_MISFIT = 1e-5
"""A misfit below this fraction of the data's range is always allowed."""
_CHEAP_CELLS, _VALUES_PER_CELL = 20_000, 8
"""Refinement adds at most 4 cells for each datum, and beyond `_CHEAP_CELLS` one for several."""
_MAX_ROUNDS = 40


class _Accuracy(NamedTuple):
    """How closely cubics must follow the interpolant. The numbers are empirical."""

    of_correction: float
    """The misfit allowed, over the interpolant's own error. Its kinks alone leave about 0.4."""
    of_range: float
    """A limit on that allowance, as a fraction of the range of the data."""
    of_noise: float
    """The further misfit allowed, over the deviation of the noise."""
    min_spacings: float
    """A cell that spans fewer spacings than this is not split again."""
    is_bounded: bool
    """Whether the fit keeps within `bounds_of` the data, so that what they cut off counts."""


_VELOCITY = _Accuracy(0.7, 1.0, 1.5, 1.1, is_bounded=False)
"""A velocity is smooth. To follow the kinks of its interpolant would spoil its slope at a wall."""
_SCALAR = _Accuracy(0.7, 3e-4, 1.0, 0.55, is_bounded=True)
_RECONSTRUCTION = _Accuracy(0.7, 1.0, 1.5, 1.1, is_bounded=True)
"""The small jumps of a reconstruction from cell values are not worth following."""
_EXACT = _Accuracy(0.0, 0.0, 0.0, 0.55, is_bounded=True)
"""A box can take the lines of the data's own grid, on whose cells the interpolant is exact."""


class DataToResolve(NamedTuple):
    """An interpolant, and the cells of the unrefined mesh on which it is needed."""

    data: Interpolant
    domain: FlowDomain
    cells: Flags
    is_solenoidal: bool


def resolve_data(mesh: BaseMesh, is_box: bool, files: Sequence[DataToResolve]) -> Subdivision:
    """Return the mesh, with rows of cells halved until it has the resolution of all the data.

    First no cell may span many spacings of the data, so that samples see all of them. Then a cubic
    must fit the data on each cell about as well as they are known. A box stays a box.
    """
    count = sum(each.data.count for each in files)
    added = max(min(4 * count, _CHEAP_CELLS), count // _VALUES_PER_CELL)
    most = min(len(mesh.cells) + added, MAX_BASE_CELLS // 2)
    lines = next((each.data.grid_lines for each in files if each.data.grid_lines), None)
    halve = partial(_halve_box, mesh, lines) if is_box else partial(_halve_rows, mesh)
    refined = Subdivision.of(mesh)
    for is_sampled in (False, True):
        for _ in range(_MAX_ROUNDS):
            excess = np.zeros((2, len(refined.parent)))
            for data, domain, cells, is_solenoidal in files:
                part = domain.on(refined).within(own := cells[refined.parent])
                if not is_sampled:
                    found = data.spacings_in_cells(part.mesh) / _MAX_SPACINGS
                elif is_solenoidal:
                    found = _excess_of_misfit(
                        part.mesh, with_masked_walls(part, data)[0], _VELOCITY
                    )
                else:
                    is_exact = is_box and data.grid_lines and data.count <= _CHEAP_CELLS
                    accuracy = _SCALAR if data.is_given_by_file else _RECONSTRUCTION
                    found = _excess_of_misfit(part.mesh, data, _EXACT if is_exact else accuracy)
                excess[:, own] = np.fmax(excess[:, own], found)
            if not (finer := _affordable(halve, refined, excess, most)):
                break
            refined = finer
    return refined


def _affordable(
    halve: Callable[[Subdivision, Flags], Subdivision], cut: Subdivision, excess: Floats, most: int
) -> Subdivision | None:
    """Halve the cells whose `excess` is above 1, or the worst of them within `most` cells."""
    threshold = 1.0
    while (excess > threshold).any():
        if len((finer := halve(cut, excess > threshold)).parent) <= most:
            return finer if len(finer.parent) > len(cut.parent) else None
        threshold = float(np.median(excess[excess > threshold])) * (1 + 1e-6)
    return None


def _excess_of_misfit(mesh: BaseMesh, data: Interpolant, accuracy: _Accuracy) -> Floats:
    """Return the misfit of a cubic along ξ and along η, over the most allowed, [2, cell]."""
    spacings = data.spacings_in_cells(mesh)
    line, excess = data.line_rule(spacings, DEGREE + 1), np.zeros_like(spacings)
    rule, count = square(line, line), len(line.points)
    remainder = np.eye(count) - bernstein(DEGREE, line.points).T @ projection_matrix(DEGREE, line)
    remainders = np.kron(remainder, np.eye(count)), np.kron(np.eye(count), remainder)
    floor = _NEGLIGIBLE_MISFIT * np.ptp(data.value_range) + 1e-12 * np.abs(data.value_range).max()

    def mean_square(values: Floats) -> Floats:
        return (rule.weights / 4) @ (values**2).sum(axis=0)

    candidates = np.flatnonzero(spacings.max(axis=0) > accuracy.min_spacings)
    for batch in cell_batches(len(candidates), len(rule.weights)):
        samples = data.sample_cells(mesh, cells := candidates[batch], rule.points)
        misfits = np.array([mean_square(each @ samples[VALUES]) for each in remainders])
        if accuracy.is_bounded:
            coefficients = projected(samples[VALUES], DEGREE, line)
            lower, upper = bounds_of(mesh, cells, samples[VALUES], data)[:, :, None, None]
            cut_off = coefficients - coefficients.clip(lower, upper)
            misfits += (cut_off**2).sum(axis=0).mean(axis=(0, 1))
        allowed = mean_square(accuracy.of_correction * samples[CORRECTION])
        allowed = np.minimum(allowed, (accuracy.of_range * np.ptp(data.value_range)) ** 2)
        allowed += mean_square(accuracy.of_noise * samples[NOISE]) + floor**2
        excess[:, cells] = np.sqrt(misfits / (allowed + np.finfo(float).tiny))
    return excess * (spacings > accuracy.min_spacings)


def _halve_box(
    box: BaseMesh, data_lines: list[Floats] | None, cut: Subdivision, marks: Flags
) -> Subdivision:
    """Add a grid line through each marked cell, on a line of the data's grid if one is near."""
    old, new = grid_lines(cut.mesh), []
    for axis, interval in enumerate(cell_indices(len(old[0]) - 1, len(old[1]) - 1)):
        marked = np.unique(interval[marks[axis]])
        low, high = old[axis][marked], old[axis][marked + 1]
        middles = (low + high) / 2
        if data_lines:
            lines = data_lines[axis]
            # The middle is shifted a little, lest rounding decide between two lines.
            shifted = middles + 1e-3 * (high - low)
            nearest = lines[np.interp(shifted, lines, np.arange(len(lines))).round().astype(int)]
            middles = np.where(np.abs(nearest - middles) < 0.4 * (high - low), nearest, middles)
        new.append(np.union1d(old[axis], middles))
    return cut_box(box, new)


def _halve_rows(whole: BaseMesh, cut: Subdivision, marks: Flags) -> Subdivision:
    """Halve the marked cells along ξ or η, and their whole rows, so that the mesh conforms."""
    mesh = cut.mesh
    number = np.arange(mesh.cells.size).reshape(-1, 4)
    # Opposite sides of a cell are in one row, which continues in the neighbours.
    row_of_side, is_inner = number // 4 * 2 + number % 2, mesh.across >= 0
    links = row_of_side[is_inner], row_of_side.ravel()[mesh.across[is_inner]]
    row = components(2 * len(mesh.cells), *links)[row_of_side]
    return cut.cut(np.isin(row, row[:, :2][marks.T]) / 2).with_groups(whole)
