"""solution.vtkhdf: u on Lagrange quadrilaterals that share no points, for ParaView."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from pwg.arrays import Floats
from pwg.io.files import drafting, publish, writing_together
from pwg.io.hdf5 import Rows, declare, open_to_read, write_in_parallel
from pwg.mesh.geometry.maps import CORNERS, side_points
from pwg.parallel.collectives import offset_of
from pwg.results.step import Step

FORMAT = 1
"""The version of pwg's layout of the file, which is not the version of VTKHDF."""
CELLS_PER_PIECE = 1 << 20
"""The number of cells in each piece of the grid, whatever the number of ranks that write it.

ParaView distributes whole pieces among its own ranks.
"""
_LAGRANGE_QUADRILATERAL = 70
"""The number of the cell type VTK_LAGRANGE_QUADRILATERAL."""
_POINTS_PER_BATCH = 1 << 16
"""The number of points evaluated and written at a time, which bounds the memory needed."""


@contextmanager
def drafted_vtkhdf(path: Path, step: Step) -> Iterator[None]:
    """Write a draft of the file, and rename it to `path` once the block has run. Collective."""
    solution = step.solution
    comm = solution.function.comm
    # u has degree k in either reference coordinate. Degree 2 draws a curved cell well enough.
    geometry_degree = 2 if solution.function.mesh.midnode_offsets.any() else 1
    nodes = _nodes(max(solution.degree, geometry_degree))
    rows = _rows(step, nodes, offset_of(comm, len(solution.function.cells)))
    with drafting(path, comm) as draft:
        write_in_parallel(draft, path, comm, lambda file: _lay_out(file, step, nodes), rows)
        yield
        with writing_together(path, comm):
            if comm.rank == 0:
                publish(draft, path)


def write_vtkhdf(path: Path, step: Step) -> None:
    """Replace `path` atomically. Collective."""
    with drafted_vtkhdf(path, step):
        pass


def holds_level(path: Path, step: Step) -> bool:
    """Return whether `path` is a readable VTKHDF file of this very step."""
    try:
        with open_to_read(path) as file:
            return all(file.attrs[name] == value for name, value in _root_attributes(step).items())
    except (OSError, KeyError, RuntimeError):
        return False


def _root_attributes(step: Step) -> dict[str, float]:
    """Return the attributes that identify the level that a file holds."""
    return {"format": FORMAT, "level": step.level, "estimator": step.estimator}


@cache
def _nodes(order: int) -> Floats:
    """Return the reference coordinates of a Lagrange quadrilateral's nodes, [2, node].

    They are in VTK's order: the corners, then the sides with ξ or η increasing, then the interior.
    """
    inner = np.linspace(-1, 1, order + 1)[1:-1]
    inside = np.reshape(np.meshgrid(inner, inner), (2, -1))
    return np.hstack([CORNERS, side_points(inner).reshape(2, -1), inside])


def _lay_out(file: h5py.File, step: Step, nodes: Floats) -> None:
    """Write the file's attributes and piece sizes, and declare its other datasets."""
    cells, points = step.cells, step.cells * nodes.shape[1]
    pieces = np.diff([*range(0, cells, CELLS_PER_PIECE), cells])
    file.attrs.update(_root_attributes(step))
    root = file.create_group("VTKHDF")
    root.attrs["Version"] = (1, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    root["NumberOfCells"] = pieces
    root["NumberOfPoints"] = root["NumberOfConnectivityIds"] = pieces * nodes.shape[1]
    for name, shape, dtype in (
        ("Points", (points, 3), "f8"),  # Single precision would flatten thin cells.
        ("Connectivity", (points,), "i4"),
        ("Offsets", (cells + len(pieces),), "i4"),
        ("Types", (cells,), "u1"),
        ("PointData/u", (points,), "f8"),
        ("CellData/indicator", (cells,), "f8"),
        ("CellData/level", (cells,), "i4"),
        ("CellData/rank", (cells,), "i4"),
    ):
        declare(file, f"VTKHDF/{name}", shape, dtype)
    root["PointData/u"].attrs["Attribute"] = np.bytes_("Scalars")


def _rows(step: Step, nodes: Floats, first: int) -> Iterator[Rows]:
    """Yield this rank's rows of each dataset. `first` is the global index of its first cell."""
    solution = step.solution
    per_cell = nodes.shape[1]
    count = len(solution.function.cells)
    yield "VTKHDF/Types", first, np.full(count, _LAGRANGE_QUADRILATERAL, "u1")
    yield "VTKHDF/CellData/indicator", first, solution.indicators
    yield "VTKHDF/CellData/level", first, solution.function.cells.level.astype("i4")
    yield "VTKHDF/CellData/rank", first, np.full(count, solution.function.comm.rank, "i4")
    # Each piece has one more offset than cells, written by the rank that holds its first cell.
    # So a rank's offsets start at cell + ceil(cell / CELLS_PER_PIECE).
    start, stop = (cell - (-cell // CELLS_PER_PIECE) for cell in (first, first + count))
    offsets = np.arange(start, stop) % (CELLS_PER_PIECE + 1) * per_cell
    yield "VTKHDF/Offsets", start, offsets.astype("i4")

    batch_size = _POINTS_PER_BATCH // per_cell
    points = np.zeros((batch_size, per_cell, 3))
    for start in range(0, count, batch_size):
        batch = slice(start, start + batch_size)
        row = (first + start) * per_cell
        maps = solution.function.cells[batch].maps(solution.function.mesh)
        points[: len(maps), :, :2] = maps.points(nodes).T
        yield "VTKHDF/Points", row, points[: len(maps)].reshape(-1, 3)
        yield "VTKHDF/PointData/u", row, solution.function.values(batch, nodes).T.ravel()
        in_piece = ((first + start + np.arange(len(maps))) % CELLS_PER_PIECE).astype("i4")
        connectivity = in_piece[:, None] * per_cell + np.arange(per_cell, dtype="i4")
        yield "VTKHDF/Connectivity", row, connectivity.ravel()
