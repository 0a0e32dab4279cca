"""VTK's cell types, and the operations that select, join and check the cells of a `Grid`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum
from pathlib import Path

import numpy as np

from pwg.arrays import Floats, Integers
from pwg.errors import InputError
from pwg.flows.grid import Grid


class CellType(IntEnum):
    """VTK's numbers for the types of cell that the readers make or convert."""

    POLY_VERTEX = 2
    LINE = 3
    POLY_LINE = 4
    TRIANGLE = 5
    TRIANGLE_STRIP = 6
    POLYGON = 7
    QUAD = 9
    TETRAHEDRON = 10
    HEXAHEDRON = 12
    WEDGE = 13
    PYRAMID = 14
    PENTAGONAL_PRISM = 15
    HEXAGONAL_PRISM = 16
    QUADRATIC_LINE = 21
    QUADRATIC_TRIANGLE = 22
    QUADRATIC_QUAD = 23
    BIQUADRATIC_QUAD = 28
    QUADRATIC_LINEAR_QUAD = 30
    BIQUADRATIC_TRIANGLE = 34
    CUBIC_LINE = 35
    QUADRATIC_POLYGON = 36
    POLYHEDRON = 42
    LAGRANGE_LINE = 68
    LAGRANGE_TRIANGLE = 69
    LAGRANGE_QUAD = 70
    BEZIER_TRIANGLE = 76
    BEZIER_QUAD = 77


_TYPES_BY_DIMENSION = (
    (0, 1, 2),
    (3, 4, 21, 35, 68, 75),
    (5, 6, 7, 8, 9, 22, 23, 28, 30, 34, 36, 69, 70, 76, 77),
    (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, *range(71, 75), *range(78, 82)),
)
"""All of VTK's cell types, by their dimension from 0 to 3."""
NODE_COUNTS = {3: 2, 5: 3, 8: 4, 9: 4, 10: 4, 11: 8, 12: 8, 13: 6, 14: 5}
"""The number of nodes of the common cell types that have a fixed number."""
NODE_COUNTS |= {21: 3, 22: 6, 23: 8, 28: 9, 30: 6, 34: 7}


def cell_dimensions(grid: Grid) -> Integers:
    """Return the dimension of each cell, or -1 where its type is unknown."""
    dimensions = np.full(len(grid.types), -1)
    for dimension, types in enumerate(_TYPES_BY_DIMENSION):
        dimensions[np.isin(grid.types, types)] = dimension
    return dimensions


def dimension_of(grid: Grid) -> int:
    """Return the highest dimension of a cell, which is 0 for points alone."""
    return int(cell_dimensions(grid).max(initial=0))


def uniform_grid(points: Floats, cell_type: int, nodes: Integers) -> Grid:
    """Return a grid without fields whose cells, [cell, node], are all of one type."""
    offsets = nodes.shape[1] * np.arange(len(nodes) + 1)
    return Grid(points, np.full(len(nodes), cell_type), offsets, nodes.ravel(), {}, {})


def lattice_points(lines: Sequence[Floats]) -> Floats:
    """Return the points, [point, axis], with the given coordinates on each axis; x runs fastest."""
    coordinates = np.meshgrid(*lines[::-1], indexing="ij")[::-1]
    return np.stack(coordinates, axis=-1).reshape(-1, len(lines))


def structured_grid(points: Floats, counts: Sequence[int]) -> Grid:
    """Return the grid on a lattice of points with the given counts, the first running fastest."""
    numbers = np.arange(len(points)).reshape([count for count in counts[::-1] if count > 1])
    if not numbers.ndim:
        return uniform_grid(points, CellType.POLY_VERTEX, numbers.reshape(1, 1))
    first = numbers[(slice(-1),) * numbers.ndim].reshape(-1, 1)
    row, layer = numbers.shape[-1], int(np.prod(numbers.shape[-2:]))
    quad = np.array([0, 1, row + 1, row])
    cell_type, steps = {
        1: (CellType.LINE, quad[:2]),
        2: (CellType.QUAD, quad),
        3: (CellType.HEXAHEDRON, np.append(quad, quad + layer)),
    }[numbers.ndim]
    return uniform_grid(points, cell_type, first + steps)


def ranges(starts: Integers, sizes: Integers) -> Integers:
    """Return the numbers from each start to start + size - 1, one range after the other."""
    return np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())


def record_starts(lengths: Integers) -> Integers:
    """Return where the records of a list begin, given the length that one would have at each entry.

    Each record begins where the one before ends, so they are a path through a graph.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    end = len(lengths)
    following = np.minimum(np.arange(end) + lengths, end)
    rows = np.append(np.arange(end + 1), end)
    steps = csr_array((np.ones(end), following, rows), shape=(end + 1, end + 1))
    return breadth_first_order(steps, 0, return_predecessors=False)[:-1].astype(int)


def cell_groups(grid: Grid) -> Iterator[tuple[int, Integers, Integers]]:
    """Yield the cells that agree in type and size: the type, their numbers, and [cell, node]."""
    sizes = np.diff(grid.offsets)
    for cell_type in np.unique(grid.types):
        is_of_type = grid.types == cell_type
        for size in np.unique(sizes[is_of_type]):
            cells = np.flatnonzero(is_of_type & (sizes == size))
            nodes = grid.connectivity[grid.offsets[cells, None] + np.arange(size)]
            yield int(cell_type), cells, nodes


def rows_of(fields: Mapping[str, Floats], rows: Integers) -> dict[str, Floats]:
    """Return the given rows of every field."""
    return {name: values[rows] for name, values in fields.items()}


def with_cells(grid: Grid, cells: Integers) -> Grid:
    """Return the grid of the given cells, in that order, and of only the points that they use."""
    sizes = np.diff(grid.offsets)[cells]
    nodes = grid.connectivity[ranges(grid.offsets[cells], sizes)]
    is_used = np.bincount(nodes, minlength=len(grid.points)) > 0
    used = np.flatnonzero(is_used)
    return replace(
        grid,
        points=grid.points[used],
        types=grid.types[cells],
        offsets=np.append(0, sizes.cumsum()),
        connectivity=(is_used.cumsum() - 1)[nodes],
        cell_data=rows_of(grid.cell_data, cells),
        point_data=rows_of(grid.point_data, used),
        regions=inherited_regions(grid, cells),
    )


def inherited_regions(grid: Grid, parents: Integers) -> dict[str, Integers]:
    """Return the regions of new cells, each of which comes from the grid's cell in `parents`."""
    regions = {
        name: np.flatnonzero(np.isin(parents, cells)) for name, cells in grid.regions.items()
    }
    return {name: cells for name, cells in regions.items() if len(cells)}


def joined(grids: Sequence[Grid]) -> Grid:
    """Return the grids as one, without merging points. A field is NaN in a grid that lacks it."""
    if len(grids) == 1:
        return grids[0]
    point_counts = [len(grid.points) for grid in grids]
    cell_counts = [len(grid.types) for grid in grids]
    regions: dict[str, list[Integers]] = {}
    for grid, first_cell in zip(grids, np.cumsum([0, *cell_counts])):
        for name, cells in grid.regions.items():
            regions.setdefault(name, []).append(cells + first_cell)
    first_points = np.cumsum([0, *point_counts])
    return Grid(
        np.concatenate([grid.points for grid in grids]),
        np.concatenate([grid.types for grid in grids]),
        np.concatenate([[0], *(np.diff(grid.offsets) for grid in grids)]).cumsum(),
        np.concatenate([grid.connectivity + first for grid, first in zip(grids, first_points)]),
        _joined_fields([grid.cell_data for grid in grids], cell_counts),
        _joined_fields([grid.point_data for grid in grids], point_counts),
        regions={name: np.concatenate(parts) for name, parts in regions.items()},
        notes=tuple(dict.fromkeys(note for grid in grids for note in grid.notes)),
    )


def _joined_fields(parts: list[Mapping[str, Floats]], counts: list[int]) -> dict[str, Floats]:
    """Join the fields of several grids, which have `counts` rows."""
    fields: dict[str, Floats] = {}
    for part, first in zip(parts, np.cumsum([0, *counts])):
        for name, values in part.items():
            if name not in fields:
                fields[name] = np.full((sum(counts), values.shape[1]), np.nan)
            if values.shape[1] == fields[name].shape[1]:
                fields[name][first : first + len(values)] = values
    return fields


def check_consistency(path: Path, grid: Grid) -> None:
    """Refuse a grid whose arrays do not fit one another, as those of a damaged file."""
    if fault := _inconsistency(grid):
        raise InputError(f"{path}: the file is damaged, since {fault}. Write it again")


def _inconsistency(grid: Grid) -> str | None:
    """Return a clause that says what is wrong with the grid, or None."""
    sizes, nodes = np.diff(grid.offsets), grid.connectivity
    if len(sizes) != len(grid.types) or (sizes < 0).any() or sizes.sum() != len(nodes):
        return "its lists of cells and of their types do not agree"
    if len(nodes) and not 0 <= nodes.min() <= nodes.max() < len(grid.points):
        return f"a cell refers to a point that is not among its {len(grid.points):,} points"
    dimensions = cell_dimensions(grid)
    if (dimensions < 0).any():
        return f"a cell has the unknown type {grid.types[dimensions.argmin()]}"
    is_wrong = (dimensions > 0) & (sizes <= dimensions)
    for cell_type, count in NODE_COUNTS.items():
        is_wrong |= (grid.types == cell_type) & (sizes != count)
    if is_wrong.any():
        return f"cell {is_wrong.argmax()} has the wrong number of points for its type"
    for fields, count, noun in (
        (grid.point_data, len(grid.points), "points"),
        (grid.cell_data, len(grid.types), "cells"),
    ):
        for name, values in fields.items():
            if len(values) != count:
                return f"{name} has {len(values):,} values for {count:,} {noun}"
    return None
