"""Reads one VTK file through the VTK library, and turns its data sets into plain arrays."""

import locale
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.flows.formats.blocks import Block
from pwg.flows.formats.cells import (
    CellType,
    check_consistency,
    joined,
    lattice_points,
    structured_grid,
)
from pwg.flows.formats.fields import DUPLICATE_CELL, GHOST_ARRAY
from pwg.flows.formats.times import chosen_time
from pwg.flows.formats.vtk_legacy import checked_content
from pwg.flows.grid import Grid

LEGACY, HDF = "legacy", "HDF"
"""The kinds of VTK file that are not XML."""
_SERIAL_KINDS = ("UnstructuredGrid", "PolyData", "ImageData", "RectilinearGrid", "StructuredGrid")
XML_KINDS = (*_SERIAL_KINDS, *(f"P{kind}" for kind in _SERIAL_KINDS))
"""The values of `type` in the XML files that hold one data set, whole or in pieces."""
_TIME_ARRAYS = ("TimeValue", "TIME")
"""The names under which a data set holds its time."""


def read_datasets(path: Path, kind: str, time: float | None) -> tuple[list[Block], float | None]:
    """Return the blocks of a file of the given kind at `time` or its last time, and that time."""
    reader = _new_reader(path, kind)
    with _errors_raised(path):
        reader.UpdateInformation()
    times = _time_steps(reader) if kind == HDF else []
    step = chosen_time(path, times, time) if times else None
    with _errors_raised(path):
        reader.Update() if step is None else reader.UpdateTimeStep(step)
    datasets = list(_leaves(reader.GetOutputDataObject(0), ()))
    blocks = [_block(path, names, dataset, kind) for names, dataset in datasets]
    if step is None:
        stamps = [
            each.GetFieldData().GetArray(name) for _, each in datasets for name in _TIME_ARRAYS
        ]
        times = [
            stamp.GetComponent(0, 0) for stamp in stamps if stamp and stamp.GetNumberOfTuples()
        ]
        step = chosen_time(path, times[:1], time)
    return blocks, step


def _new_reader(path: Path, kind: str) -> Any:
    """Return VTK's reader for a file of the given kind."""
    try:
        from vtkmodules import vtkIOHDF, vtkIOLegacy, vtkIOXML
    except ImportError:
        raise InputError(
            f"{path}: reading it needs VTK, which is pwg's optional extra `cfd`: "
            "pip install vtk, or pip install '.[cfd]' in pwg's folder"
        ) from None
    reader: Any
    if kind != LEGACY:
        reader = (
            vtkIOHDF.vtkHDFReader if kind == HDF else getattr(vtkIOXML, f"vtkXML{kind}Reader")
        )()
        reader.SetFileName(str(path))
        return reader
    reader = vtkIOLegacy.vtkGenericDataObjectReader()
    content = checked_content(path)
    reader.ReadFromInputStringOn()
    reader.SetBinaryInputString(content, len(content))
    # Otherwise only the first array of each sort is read.
    for sort in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):
        getattr(reader, f"ReadAll{sort}On")()
    return reader


@contextmanager
def _errors_raised(path: Path) -> Iterator[None]:
    """Raise what VTK reports as an error. VTK itself prints it, and goes on with what it has."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    language = locale.setlocale(locale.LC_ALL)
    former, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(former)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_INFO)
        # VTK 9.3 leaves the process in the C locale, in which Python reads and writes only ASCII.
        locale.setlocale(locale.LC_ALL, language)
    output = window.GetOutput()
    text = output.decode(errors="replace") if isinstance(output, bytes) else output
    for heading, report in re.findall(r"(ERROR|Warning): In .*\n(?:\w+ \(\w+\): )?(.*)", text):
        # A legacy file that ends too soon gets only a warning.
        if heading == "ERROR" or report.startswith("Error"):
            cause = "".join(filter(str.isprintable, report))[:300].strip().rstrip(".!")
            raise InputError(
                f'{path}: VTK cannot read it, and reports "{cause}". If the file is damaged or '
                "incomplete, write it again"
            )


def _time_steps(reader: Any) -> list[float]:
    """Return the times among which the reader can choose."""
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline

    return list(reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or ())


def _leaves(data: Any, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield the data sets within a data object, each with the names of its blocks."""
    if data is None:
        return
    if data.IsA("vtkPartitionedDataSet"):
        for index in range(data.GetNumberOfPartitions()):
            yield from _leaves(data.GetPartitionAsDataObject(index), names)
        return
    if data.IsA("vtkMultiBlockDataSet"):
        children = map(data.GetBlock, range(data.GetNumberOfBlocks()))
    elif data.IsA("vtkPartitionedDataSetCollection"):
        children = map(data.GetPartitionedDataSet, range(data.GetNumberOfPartitionedDataSets()))
    else:
        yield names, data
        return
    for index, child in enumerate(children):
        name = data.GetMetaData(index).Get(data.NAME()) or str(index)
        yield from _leaves(child, (*names, name))


def _block(path: Path, names: tuple[str, ...], dataset: Any, kind: str) -> Block:
    """Return a data set with its fields as a block."""
    is_structured = hasattr(dataset, "GetExtent")
    if not dataset.IsA("vtkDataSet"):
        raise InputError(
            f"{path}: it holds a {dataset.GetClassName()}, which is not a mesh that pwg reads. "
            "Convert it to an unstructured grid in ParaView, and save that as a .vtu file"
        )
    grid = _structured(path, dataset) if is_structured else _unstructured(dataset)
    cell_data = _fields(dataset.GetCellData())
    if is_structured and kind.startswith("P") and GHOST_ARRAY in cell_data:
        # VTK has put the pieces into one lattice, in which no cell is there twice.
        cell_data[GHOST_ARRAY] -= cell_data[GHOST_ARRAY] % (2 * DUPLICATE_CELL)
    if (np.diff(cell_data.get("HigherOrderDegrees", np.zeros((0, 2)))[:, :2]) != 0).any():
        raise InputError(
            f"{path}: its cells are not of one order in all directions. Apply ParaView's filter "
            "Tessellate, and save the result"
        )
    grid = replace(grid, cell_data=cell_data, point_data=_fields(dataset.GetPointData()))
    check_consistency(path, grid)
    return Block(names, grid, is_structured)


def _array(values: Any, dtype: type) -> Any:
    """Return a copy of a VTK array, which may be missing, as a NumPy array."""
    from vtkmodules.util import numpy_support

    if values is None or not values.GetNumberOfTuples():
        return np.zeros(0, dtype)
    if values.IsA("vtkBitArray"):
        numbers = numpy_support.create_vtk_array(numpy_support.get_vtk_array_type(np.uint8))
        numbers.DeepCopy(values)
        values = numbers
    with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN too.
        return np.array(numpy_support.vtk_to_numpy(values), dtype)


def _fields(data: Any) -> dict[str, Floats]:
    """Return the numeric arrays of the points or cells by name, as [row, component]."""
    fields = {}
    for index in range(data.GetNumberOfArrays()):
        if (array := data.GetArray(index)) is not None:
            name = array.GetName() or f"array {index}"
            name = name.decode("latin-1") if isinstance(name, bytes) else name
            fields[name] = _array(array, float).reshape(-1, array.GetNumberOfComponents())
    return fields


def _points(dataset: Any) -> Floats:
    """Return the stored coordinates of a data set, [point, 3]."""
    points = dataset.GetPoints()
    return _array(None if points is None else points.GetData(), float).reshape(-1, 3)


def _structured(path: Path, dataset: Any) -> Grid:
    """Return the points and cells of an image, a rectilinear grid or a structured grid."""
    first, last = np.reshape(dataset.GetExtent(), (3, 2)).T
    counts = np.maximum(last - first + 1, 0).tolist()
    if dataset.IsA("vtkStructuredGrid"):
        points = _points(dataset)
    elif dataset.IsA("vtkRectilinearGrid"):
        lines = [_array(getattr(dataset, f"Get{axis}Coordinates")(), float) for axis in "XYZ"]
        points = lattice_points(lines)
    else:
        indices = lattice_points([np.arange(low, high + 1.0) for low, high in zip(first, last)])
        direction = np.reshape(dataset.GetDirectionMatrix().GetData(), (3, 3))
        points = dataset.GetOrigin() + (indices * dataset.GetSpacing()) @ direction.T
    if len(points) != np.prod(counts) or not len(points):
        raise InputError(
            f"{path}: the file is damaged, since it has {len(points):,} points for a grid of "
            f"{' × '.join(map(str, counts))}. Write it again"
        )
    return structured_grid(points, counts)


def _unstructured(dataset: Any) -> Grid:
    """Return the points and cells of an unstructured grid or of polygonal data."""
    points = _points(dataset)
    if dataset.IsA("vtkPolyData"):
        lists = {
            CellType.POLY_VERTEX: dataset.GetVerts(),
            CellType.POLY_LINE: dataset.GetLines(),
            CellType.POLYGON: dataset.GetPolys(),
            CellType.TRIANGLE_STRIP: dataset.GetStrips(),
        }
        parts = [
            _listed_cells(points[:0], np.full(cells.GetNumberOfCells(), cell_type), cells)
            for cell_type, cells in lists.items()
        ]
        return replace(joined(parts), points=points)
    try:
        types = dataset.GetCellTypes()
    except TypeError:  # before VTK 9.6
        types = dataset.GetCellTypesArray()
    return _listed_cells(points, _array(types, int), dataset.GetCells())


def _listed_cells(points: Floats, types: Any, cells: Any) -> Grid:
    """Return the grid of a VTK cell array, which may be missing."""
    if cells is None or not cells.GetNumberOfCells():
        return Grid(points, types, np.zeros(1, int), np.zeros(0, int), {}, {})
    offsets, nodes = _array(cells.GetOffsetsArray(), int), _array(cells.GetConnectivityArray(), int)
    return Grid(points, types, offsets, nodes, {}, {})
