"""Converts cells into linear or quadratic triangles and quadrilaterals, polygons and lines."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from pwg.arrays import Integers
from pwg.errors import InputError
from pwg.flows.formats.cells import CellType, cell_groups, inherited_regions, rows_of, with_cells
from pwg.flows.formats.lagrange import cut_lagrange_cells
from pwg.flows.grid import Grid
from pwg.phrases import counted

_Pieces = tuple[int, Integers, Integers]
"""New cells of one type: the type, the old cell that each is part of, and [new cell, node]."""

_LINES = (CellType.POLY_LINE, CellType.QUADRATIC_LINE, CellType.CUBIC_LINE, CellType.LAGRANGE_LINE)
_RENAMED = {
    (CellType.POLYGON, 3): CellType.TRIANGLE,
    (CellType.POLYGON, 4): CellType.QUAD,
    (CellType.LAGRANGE_TRIANGLE, 3): CellType.TRIANGLE,
    (CellType.LAGRANGE_TRIANGLE, 6): CellType.QUADRATIC_TRIANGLE,
    (CellType.LAGRANGE_TRIANGLE, 7): CellType.BIQUADRATIC_TRIANGLE,
    (CellType.LAGRANGE_QUAD, 4): CellType.QUAD,
    (CellType.LAGRANGE_QUAD, 9): CellType.BIQUADRATIC_QUAD,
    (CellType.BEZIER_TRIANGLE, 3): CellType.TRIANGLE,
    (CellType.BEZIER_QUAD, 4): CellType.QUAD,
    (CellType.PENTAGONAL_PRISM, 10): CellType.POLYHEDRON,
    (CellType.HEXAGONAL_PRISM, 12): CellType.POLYHEDRON,
}
"""By a cell's type and number of nodes, the more common type that has the same nodes."""


def with_common_cells(path: Path, grid: Grid) -> Grid:
    """Return the grid with cells of the types that a section takes, in the order of the file."""
    pieces: list[_Pieces] = []
    for stored_type, cells, nodes in cell_groups(grid):
        size = nodes.shape[1]
        cell_type = _RENAMED.get((stored_type, size), stored_type)  # type: ignore[arg-type]
        if cell_type in (CellType.BEZIER_TRIANGLE, CellType.BEZIER_QUAD):
            raise InputError(
                f"{path}: it has Bézier cells, whose values are not those at their points. Write "
                "it with Lagrange cells, or apply ParaView's filter Tessellate and save the result"
            )
        if cell_type in (CellType.LAGRANGE_TRIANGLE, CellType.LAGRANGE_QUAD):
            grid, new_type, new_nodes = cut_lagrange_cells(path, grid, cell_type, nodes)
            pieces.append((new_type, cells.repeat(len(new_nodes) // len(cells)), new_nodes))
            continue
        if cell_type == CellType.BIQUADRATIC_TRIANGLE:
            note = (
                f"{path.name} has {counted(len(cells), 'triangle')} of seven nodes. They are read "
                "as quadratic triangles, without the value at the centre."
            )
            grid = replace(grid, notes=(*grid.notes, note))
        new_type, local = _pattern(cell_type, size)
        new_nodes = nodes[:, local].reshape(-1, local.shape[1])
        pieces += _without_repeated_corners(new_type, cells.repeat(len(local)), new_nodes)
    parents = np.concatenate([cells for _, cells, _ in pieces])
    sizes = np.concatenate([np.full(len(nodes), nodes.shape[1]) for _, _, nodes in pieces])
    converted = replace(
        grid,
        types=np.concatenate([np.full(len(cells), kind) for kind, cells, _ in pieces]),
        offsets=np.append(0, sizes.cumsum()),
        connectivity=np.concatenate([nodes.ravel() for _, _, nodes in pieces]),
        cell_data=rows_of(grid.cell_data, parents),
        regions=inherited_regions(grid, parents),
    )
    return with_cells(converted, np.argsort(parents, kind="stable"))


def _pattern(cell_type: int, size: int) -> tuple[int, Integers]:
    """Return the type of a cell's pieces, and their nodes among the cell's, [piece, node]."""
    own = np.arange(size)
    if cell_type in _LINES:
        if cell_type != CellType.POLY_LINE:
            # The ends come first. The side of a quadratic cell stays whole, as that cell does.
            own = own[:2] if size == 3 else np.concatenate([[0], own[2:], [1]])
        return CellType.LINE, np.column_stack([own[:-1], own[1:]])
    if cell_type == CellType.TRIANGLE_STRIP:
        is_odd = own[:-2] % 2
        return CellType.TRIANGLE, np.column_stack([own[:-2] + is_odd, own[1:-1] - is_odd, own[2:]])
    if cell_type == CellType.BIQUADRATIC_TRIANGLE:
        return CellType.QUADRATIC_TRIANGLE, own[None, :6]
    if cell_type == CellType.QUADRATIC_LINEAR_QUAD:
        return CellType.QUAD, np.array([[0, 4, 5, 3], [4, 1, 2, 5]])
    if cell_type == CellType.QUADRATIC_POLYGON:
        return CellType.POLYGON, (own // 2 + own % 2 * (size // 2))[None]
    return cell_type, own[None]


def _without_repeated_corners(cell_type: int, cells: Integers, nodes: Integers) -> list[_Pieces]:
    """Turn quadrilaterals with a collapsed side into triangles, and drop cells without an area."""
    if cell_type not in (CellType.TRIANGLE, CellType.QUAD):
        return [(cell_type, cells, nodes)]
    is_new = nodes != np.roll(nodes, 1, axis=1)
    pieces: list[_Pieces] = []
    for new_type, count in ((CellType.TRIANGLE, 3), (CellType.QUAD, 4)):
        fits = is_new.sum(axis=1) == count
        pieces.append((new_type, cells[fits], nodes[fits][is_new[fits]].reshape(-1, count)))
    return pieces
