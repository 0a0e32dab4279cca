"""Merges the points and cells that a file holds more than once."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.flows.formats.cells import CellType, cell_groups, with_cells
from pwg.flows.grid import Grid

_SHARE_OF_SPACING = 1e-2
"""Copies of a point lie within this share of the least spacing of a cell's nodes. Empirical."""
_ROUND_OFF = 1e-4
"""They also lie within this share of the largest coordinate, which allows for five digits."""
_NEIGHBOURS = 8
"""The number of nearest points among which the copies of a point are sought."""
_LEAST_JUMP = 1e-5
"""Values that differ by less than this share of a field's largest value differ by round-off."""
CORNER_COUNTS: dict[int, int] = {
    CellType.QUADRATIC_TRIANGLE: 3,
    CellType.LAGRANGE_TRIANGLE: 3,
    CellType.QUADRATIC_QUAD: 4,
    CellType.BIQUADRATIC_QUAD: 4,
    CellType.LAGRANGE_QUAD: 4,
}
"""The number of corners of the cell types that have further nodes after them."""


def without_duplicates(path: Path, grid: Grid, closes_seams: bool) -> Grid:
    """Join the parts of a grid that touch but share no points. Every point must be in a cell.

    The parts may be single cells, blocks or the pieces of a parallel run. Points that are doubled
    within one part are the two sides of a slit, and stay apart unless `closes_seams` is true.
    """
    part = _parts(grid)
    if part.max() == 0 and not closes_seams:
        return grid
    label = _coincident(grid.points, _tolerances(grid))
    if not closes_seams:
        one_part = np.empty(label.max() + 1, int)
        one_part[label] = part
        joins_parts = np.bincount(label, part != one_part[label]) > 0
        label = np.where(joins_parts[label], label, len(joins_parts) + np.arange(len(label)))
    first, number = _numbered_in_order(label)
    if len(first) == len(label):
        return grid
    point_data, jumps = averaged(grid.point_data, number, len(first))
    merged = replace(
        grid,
        points=grid.points[first],
        connectivity=number[grid.connectivity],
        point_data=point_data,
        notes=grid.notes + jump_notes(path, jumps),
    )
    return _without_repeated_cells(path, merged, bool(jumps))


def averaged(
    fields: Mapping[str, Floats], number: Integers, count: int
) -> tuple[dict[str, Floats], dict[str, tuple[float, float]]]:
    """Average the finite values of the rows that have the same `number`, into `count` rows.

    Also return the largest jump and the largest value of each field whose copies differ.
    """
    order = np.argsort(number, kind="stable")
    starts = np.flatnonzero(np.diff(number[order], prepend=-1))
    means, jumps = {}, {}
    for name, stored in fields.items():
        is_finite = np.isfinite(stored[order])
        values = np.where(is_finite, stored[order], np.nan)
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        sums = np.add.reduceat(np.nan_to_num(values), starts)
        mean = sums / np.maximum(np.add.reduceat(is_finite, starts, dtype=int), 1)
        means[name] = np.full((count, values.shape[1]), np.nan)
        means[name][number[order[starts]]] = np.where(low < high, mean, low)
        jump = float(np.nanmax(high - low, initial=0))
        largest = float(np.nanmax(np.abs(values), initial=0))
        if jump > _LEAST_JUMP * largest:
            jumps[name] = jump, largest
    return means, jumps


def jump_notes(path: Path, jumps: Mapping[str, tuple[float, float]]) -> tuple[str, ...]:
    """Return a note on the jumps that `averaged` has found, if there are any."""
    if not jumps:
        return ()
    listed = "; ".join(
        f"{jump:.3g} in {name}, or {100 * jump / largest:.3g}% of its largest value"
        for name, (jump, largest) in jumps.items()
    )
    return (
        f"Neighbouring cells of {path.name} have different values at the points where they meet, "
        f"so the mean is taken there. The largest jump is {listed}.",
    )


def corner_keys(grid: Grid) -> Integers:
    """Return a 64-bit hash of each cell's corners, which does not depend on their order."""
    of_point = np.random.default_rng(0).integers(2**63, size=len(grid.points), dtype=np.uint64)
    keys = np.zeros(len(grid.types), np.uint64)
    for cell_type, cells, nodes in cell_groups(grid):
        keys[cells] = of_point[nodes[:, : CORNER_COUNTS.get(cell_type)]].sum(axis=1)
    return keys


def _without_repeated_cells(path: Path, grid: Grid, has_jumps: bool) -> Grid:
    """Keep one of the cells that have the same corners, with the fields and regions of all."""
    first, number = _numbered_in_order(corner_keys(grid))
    if len(first) == len(number):
        return grid
    cell_data, jumps = averaged(grid.cell_data, number, len(first))
    sizes = np.diff(grid.offsets)
    if has_jumps or jumps or (sizes != sizes[first][number]).any():
        remedy = "Write it with each cell only once"
        if len(grid.regions) > 1:
            remedy = f"Name one of its blocks as `region`: {', '.join(grid.regions)}"
        raise InputError(
            f"{path}: some of its cells lie on top of each other, with different values or "
            f"nodes. {remedy}"
        )
    regions = {name: np.unique(number[cells]) for name, cells in grid.regions.items()}
    return replace(with_cells(grid, first), cell_data=cell_data, regions=regions)


def _numbered_in_order(labels: Integers) -> tuple[Integers, Integers]:
    """Number the labels by first appearance. Return where each first appears, and all numbers."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse]


def _components(count: int, first: Integers, second: Integers) -> Integers:
    """Label the connected components of a graph of `count` nodes with the given edges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _parts(grid: Grid) -> Integers:
    """Label the points, so that those which are connected through cells have the same label."""
    first_nodes = np.repeat(grid.connectivity[grid.offsets[:-1]], np.diff(grid.offsets))
    return _components(len(grid.points), first_nodes, grid.connectivity)


def _tolerances(grid: Grid) -> Floats:
    """Return for each point the distance within which another point is a copy of it."""
    tolerances = np.full(len(grid.points), _ROUND_OFF * np.abs(grid.points).max())
    # Nodes that are nearer than this are the ends of a collapsed side.
    least = 1e-14 * np.abs(grid.points).max()
    for _, _, nodes in cell_groups(grid):
        places = grid.points[nodes]
        squares = np.full(len(nodes), np.inf)
        for shift in range(1, nodes.shape[1] // 2 + 1):
            steps = places - np.roll(places, shift, axis=1)
            lengths = np.einsum("cnx,cnx->cn", steps, steps)
            squares = np.minimum(squares, lengths.min(1, where=lengths > least**2, initial=np.inf))
        by_node = np.repeat(_SHARE_OF_SPACING * np.sqrt(squares), nodes.shape[1])
        np.minimum.at(tolerances, nodes.ravel(), by_node)
    return np.maximum(tolerances, max(least, np.finfo(float).tiny))


def _coincident(points: Floats, tolerances: Floats) -> Integers:
    """Label the points, so that those within each other's tolerance have the same label."""
    from scipy.spatial import KDTree

    # Rounding finds most copies cheaply. The tree then finds those that were rounded apart.
    rounded = np.round(points / (tolerances.min() / 2))
    order = np.lexsort(rounded.T)
    is_first = np.append(True, np.diff(rounded[order], axis=0).any(axis=1))
    box = np.empty(len(points), int)
    box[order] = is_first.cumsum() - 1
    places, reach = points[order[is_first]], tolerances[order[is_first]]
    tree = KDTree(places, balanced_tree=False)
    distances, others = tree.query(places, _NEIGHBOURS, distance_upper_bound=reach.max())
    own, rank = np.nonzero(distances <= reach[:, None])
    other = others[own, rank]
    is_mutual = distances[own, rank] <= reach[other]
    return _components(len(places), own[is_mutual], other[is_mutual])[box]
