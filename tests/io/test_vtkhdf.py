"""VTKHDF output, checked with VTK's own reader and shape functions."""

from importlib.metadata import version

import numpy as np
import pytest
from mpi4py import MPI
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOHDF import vtkHDFReader

from pwg.io import vtkhdf
from tests.support.solutions import box, fitted, leaves, ring, step_of, twisted, wavy

WORLD = MPI.COMM_WORLD
INSIDE = np.array([[0.13, 0.5, 0.91], [0.29, 0.77, 0.06]])
FIELDS = ("level", "indicator", "rank")


def read(path):
    """Read a VTKHDF file as one unstructured grid, joining its pieces."""
    reader = vtkHDFReader()
    reader.SetFileName(str(path))
    reader.Update()
    data = reader.GetOutputDataObject(0)
    if data.IsA("vtkUnstructuredGrid"):
        return data
    joined = vtkAppendFilter()
    for index in range(data.GetNumberOfPartitions()):
        joined.AddInputData(data.GetPartition(index))
    joined.Update()
    return joined.GetOutput()


def interpolate(grid):
    """Return x, y and u, each [point, cell], at the same parametric points in every cell."""
    u = vtk_to_numpy(grid.GetPointData().GetArray("u"))
    found = np.empty((3, INSIDE.shape[1], grid.GetNumberOfCells()))
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        nodes = [cell.GetPointId(node) for node in range(cell.GetNumberOfPoints())]
        for point, (r, s) in enumerate(INSIDE.T):
            position, weights = [0.0] * 3, [0.0] * len(nodes)
            cell.EvaluateLocation(reference(0), [r, s, 0], position, weights)
            found[:, point, index] = *position[:2], u[nodes] @ weights
    return found


def check(path, mesh, cells, solution):
    """Write the solution, and check the geometry, u and cell data that VTK reads back."""
    vtkhdf.write_vtkhdf(path, step_of(solution))
    grid = read(path)
    if not version("vtk").startswith("9.3."):  # Its reader makes no array the active one.
        assert grid.GetPointData().GetScalars().GetName() == "u"
    x, y, u = interpolate(grid)
    assert np.abs([x, y] - cells.maps(mesh).points(2 * INSIDE - 1)).max() < 1e-13
    assert np.abs(u - solution(x, y)).max() < 1e-11
    field = {name: vtk_to_numpy(grid.GetCellData().GetArray(name)) for name in FIELDS}
    assert np.array_equal(field["level"], cells.level)
    assert np.array_equal(field["indicator"], 1 / np.arange(1.0, len(cells) + 1))
    counts = solution.function.comm.allgather(solution.local_cells)
    assert np.array_equal(field["rank"], np.repeat(np.arange(len(counts)), counts))


@pytest.mark.mpi
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 8])
def test_vtk_interpolates_what_pwg_probes(shared_path, degree):
    for name, mesh in {"box": box(), "twisted": twisted(), "curved": ring()}.items():
        cells = leaves(mesh, 2)
        check(shared_path / f"{name}.vtkhdf", mesh, cells, fitted(mesh, cells, degree, wavy, WORLD))


@pytest.mark.mpi
@pytest.mark.parametrize("cells_per_piece", [8, 13])
def test_a_large_mesh_is_cut_into_pieces(shared_path, monkeypatch, cells_per_piece):
    monkeypatch.setattr(vtkhdf, "CELLS_PER_PIECE", cells_per_piece)
    monkeypatch.setattr(vtkhdf, "_POINTS_PER_BATCH", 50)
    mesh = ring()
    cells = leaves(mesh, 1, lambda cells: cells.level == 0)
    check(shared_path / "u.vtkhdf", mesh, cells, fitted(mesh, cells, 2, wavy, WORLD))


def test_thin_cells_keep_their_width(tmp_path):
    mesh = box([0, 1], [1 - 1e-9, 1])
    vtkhdf.write_vtkhdf(tmp_path / "u.vtkhdf", step_of(fitted(mesh, leaves(mesh), 3, wavy)))
    y = vtk_to_numpy(read(tmp_path / "u.vtkhdf").GetPoints().GetData())[:, 1]
    assert (1 - np.unique(y.round(14))) * 3e9 == pytest.approx([3, 2, 1, 0], abs=1e-4)
