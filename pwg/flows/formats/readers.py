"""Reads CFD results through VTK, and XDMF through meshio, into plain arrays."""

import locale
import re
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import replace
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from pwg.arrays import Floats
from pwg.errors import InputError
from pwg.flows.grid import Grid

VTK_SUFFIXES, XDMF_SUFFIXES = (".foam", ".openfoam", ".vtm", ".vtu", ".vtk"), (".xdmf", ".xmf")
_MESHIO_TYPES = {"triangle": 5, "quad": 9, "triangle6": 22, "quad8": 23, "quad9": 28}
_MESHIO_TYPES |= {"tetra": 10, "hexahedron": 12, "wedge": 13, "pyramid": 14, "polygon": 7}


def has_cells(path: Path) -> bool:
    return path.suffix.lower() in VTK_SUFFIXES + XDMF_SUFFIXES


def read_grid(path: Path, time: float | None, region: str | None = None) -> Grid:
    """At `time`, or else the last time in the file."""
    if not path.is_file():
        advice = "; an empty file of that name in the case's folder will do" * (
            path.suffix == ".foam"
        )
        raise InputError(f"{path}: there is no such file{advice}")
    language = locale.setlocale(locale.LC_ALL)
    try:
        return (_read_xdmf if path.suffix.lower() in XDMF_SUFFIXES else _read_vtk)(path, time)
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:  # meshio exits on some files
        raise InputError(f"{path}: cannot read it ({type(error).__name__}: {error})") from None
    finally:
        # VTK 9.3 leaves the process in the C locale, in which Python reads and writes only ASCII.
        locale.setlocale(locale.LC_ALL, language)


def _chosen_time(path: Path, times: list[float], wanted: float | None) -> float | None:
    if wanted is None:
        return times[-1] if times else None
    for time in times:
        if abs(time - wanted) <= 1e-6 * abs(wanted):
            return time
    listed = ", ".join(f"{time:g}" for time in times[-20:]) or "no times"
    raise InputError(f"{path}: it has no time {wanted:g}; it has {listed}")


def _read_xdmf(path: Path, wanted: float | None) -> Grid:
    import meshio

    with redirect_stderr(StringIO()), redirect_stdout(StringIO()):
        if b"Temporal" in path.read_bytes():
            with meshio.xdmf.TimeSeriesReader(path) as series:
                points, blocks = series.read_points_cells()
                times = [
                    float(each.find("Time").attrib["Value"])
                    for each in series.collection
                    if each.find("Time") is not None
                ]
                time = _chosen_time(path, times, wanted)
                _, on_points, on_cells = series.read_data(times.index(time or 0.0))
        else:
            mesh, time = meshio.xdmf.read(path), _chosen_time(path, [], wanted)
            points = mesh.points
            blocks = mesh.cells
            on_points = mesh.point_data
            on_cells = mesh.cell_data
    sizes = np.concatenate([np.full(len(block), block.data.shape[1]) for block in blocks])
    kinds = [
        np.full(len(block), _MESHIO_TYPES.get(block.type, 3 if block.dim < 2 else 0))
        for block in blocks
    ]
    return Grid(
        np.pad(np.asarray(points, float), [(0, 0), (0, 3 - points.shape[1])]),
        np.concatenate(kinds),
        np.append(0, sizes.cumsum()),
        np.concatenate([block.data.ravel() for block in blocks]).astype(np.int64),
        {name: _columns(np.concatenate(parts)) for name, parts in on_cells.items()},
        {name: _columns(values) for name, values in on_points.items()},
        time=time,
    )


def _columns(values: Any) -> Floats:
    return np.array(values, dtype=float).reshape(len(values), -1)


def _read_vtk(path: Path, wanted: float | None) -> Grid:
    try:
        from vtkmodules import vtkIOGeometry, vtkIOLegacy, vtkIOXML
    except ImportError:
        raise InputError(
            f"{path}: reading it needs VTK, which is pwg's optional extra `cfd`: "
            "pip install vtk, or pip install '.[cfd]' in pwg's folder"
        ) from None
    suffix = path.suffix.lower()
    readers: dict[str, Any] = {
        ".vtm": vtkIOXML.vtkXMLMultiBlockDataReader,
        ".vtu": vtkIOXML.vtkXMLUnstructuredGridReader,
        ".vtk": vtkIOLegacy.vtkDataSetReader,
    }
    with _complaints(path):
        reader = readers.get(suffix, vtkIOGeometry.vtkOpenFOAMReader)()
        reader.SetFileName(str(path))
        if suffix == ".vtk":
            for kind in ("Scalars", "Vectors", "Fields"):
                getattr(reader, f"ReadAll{kind}On")()
        if suffix in readers:
            reader.Update()
            time = None
        else:
            time = _read_foam(reader, path, wanted)
        blocks = dict(_blocks(reader.GetOutputDataObject(0), ""))
    if not blocks:
        raise InputError(f"{path}: it holds no cells")
    parts = {name: _grid(block) for name, block in blocks.items()}
    dimensions = {name: block.GetCell(0).GetCellDimension() for name, block in blocks.items()}
    main, *others = (name for name in blocks if dimensions[name] == max(dimensions.values()))
    if others:
        raise InputError(f"{path}: it has several meshes ({main}, {others[0]}); export one alone")
    if suffix in readers:
        stamp = blocks[main].GetFieldData().GetArray("TimeValue")
        time = _chosen_time(path, [stamp.GetTuple1(0)] if stamp else [], wanted)
    return replace(parts.pop(main), patches=parts, time=time)


def _read_foam(reader: Any, path: Path, wanted: float | None) -> float | None:
    reader.CreateCellToPointOff()
    reader.UpdateInformation()
    for index in range(reader.GetNumberOfPatchArrays()):
        name = reader.GetPatchArrayName(index)
        reader.SetPatchArrayStatus(name, int(not name.startswith("group/")))
    stored = reader.GetTimeValues()
    times = [
        stored.GetTuple1(index) for index in range(stored.GetNumberOfTuples() if stored else 0)
    ]
    time = _chosen_time(path, times, wanted)
    names = [folder.name for folder in path.with_name("processor0").glob("*")]
    later = [
        name
        for name in names
        if re.fullmatch(r"[\d.]+(e[-+]\d+)?", name) and float(name) > (time or 0)
    ]
    if later and wanted is None:
        raise InputError(f"{path}: its last results are in processor*; run reconstructPar first")
    reader.UpdateTimeStep(time or 0.0)
    return time


@contextmanager
def _complaints(path: Path) -> Iterator[None]:
    """VTK prints its errors, and goes on with what it has."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    former, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(former)
        vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_INFO)
    _, is_fault, said = window.GetOutput().partition("ERROR")
    if is_fault:
        raise InputError(f"{path}: VTK cannot read it: {said.partition('): ')[2].splitlines()[0]}")


def _blocks(data: Any, name: str) -> Iterator[tuple[str, Any]]:
    if data is not None and data.IsA("vtkMultiBlockDataSet"):
        from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet

        for index in range(data.GetNumberOfBlocks()):
            own = data.GetMetaData(index).Get(vtkCompositeDataSet.NAME()) or str(index)
            if own != "lagrangian":
                yield from _blocks(data.GetBlock(index), own)
    elif data is not None and data.GetNumberOfCells():
        yield name, data


def _grid(block: Any) -> Grid:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if not block.IsA("vtkUnstructuredGrid"):
        unstructured = vtkAppendFilter()
        unstructured.AddInputData(block)
        unstructured.Update()
        block = unstructured.GetOutput()

    to_numpy: Any = vtk_to_numpy

    def array(values: Any) -> Any:
        return to_numpy(values).copy()

    def fields(data: Any) -> dict[str, Floats]:
        arrays = filter(None, map(data.GetArray, range(data.GetNumberOfArrays())))
        return {each.GetName(): _columns(array(each)) for each in arrays}

    cells = block.GetCells()
    try:
        types = block.GetCellTypes()
    except TypeError:  # before VTK 9.6
        types = block.GetCellTypesArray()
    return Grid(
        array(block.GetPoints().GetData()).astype(float),
        array(types),
        array(cells.GetOffsetsArray()).astype(np.int64),
        array(cells.GetConnectivityArray()).astype(np.int64),
        fields(block.GetCellData()),
        fields(block.GetPointData()),
    )
