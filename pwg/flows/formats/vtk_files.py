"""Reads a VTK file of any kind, and follows those that only list other files."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

from pwg.errors import InputError
from pwg.flows.formats.blocks import Block, assemble
from pwg.flows.formats.other_formats import HDF5_SIGNATURE, first_bytes, refuse_content
from pwg.flows.formats.times import chosen_time
from pwg.flows.formats.vtk_datasets import HDF, LEGACY, XML_KINDS, read_datasets
from pwg.flows.grid import Grid

_COLLECTION, _SERIES = "Collection", "series"
_PARTITIONED = ("vtkPartitionedDataSet", "vtkMultiPieceDataSet", "Piece", "Partitions")
"""The XML elements whose children are the pieces of one block."""
_COMPOSITE_KINDS = ("vtkMultiBlockDataSet", "vtkPartitionedDataSetCollection", *_PARTITIONED[:2])

_Entry = tuple[tuple[str, ...], str]
"""The names of a block, and the name of the file that holds it."""


def read_vtk(path: Path, time: float | None, region: str | None) -> Grid:
    """Return the mesh and fields of a VTK file at `time`, or else at its last time."""
    blocks, time = _read_blocks(path, time, ())
    return replace(assemble(path, blocks, region), time=time)


def _read_blocks(
    path: Path, time: float | None, listed_by: tuple[Path, ...]
) -> tuple[list[Block], float | None]:
    """Return the blocks of a file and of those that it lists, and their time."""
    kind = _kind(path)
    if kind in (LEGACY, HDF, *XML_KINDS):
        if kind in XML_KINDS and kind.startswith("P") and kind != "PolyData":
            for piece in _xml(path).iter("Piece"):
                _listed_file(path, piece.get("Source", ""))
        return read_datasets(path, kind, time)
    if path.resolve() in listed_by:
        raise InputError(f"{path}: it lists itself as one of its parts. Write it again")
    own_time = None
    if kind in _COMPOSITE_KINDS:
        entries = [entry for tree in _xml(path).findall(kind) for entry in _block_entries(tree, ())]
    else:
        steps = _series_steps(path) if kind == _SERIES else _collection_steps(path)
        own_time = chosen_time(path, [step for step in steps if step is not None], time)
        entries = steps.get(None, []) if own_time is None else steps[own_time] + steps.get(None, [])
    blocks, times = [], []
    for names, file in entries:
        parts, part_time = _read_blocks(
            _listed_file(path, file), None, (*listed_by, path.resolve())
        )
        blocks += [replace(part, names=names + part.names) for part in parts]
        times += [] if part_time is None else [part_time]
    return blocks, chosen_time(path, times[:1], time) if own_time is None else own_time


def _kind(path: Path) -> str:
    """Return the kind of a VTK file by its content, since endings are often mixed up."""
    start = first_bytes(path)
    if start.lower().startswith(b"# vtk datafile"):
        return LEGACY
    if start.startswith(HDF5_SIGNATURE) and _is_vtkhdf(path):
        return HDF
    if path.suffix.lower() == ".series" and start.lstrip().startswith(b"{"):
        return _SERIES
    if not (match := re.search(rb"<VTKFile\b[^>]*?\btype\s*=\s*['\"](\w+)", start)):
        refuse_content(path, "a VTK file")
    kind = match[1].decode()
    if kind not in (*XML_KINDS, *_COMPOSITE_KINDS, _COLLECTION):
        raise InputError(
            f"{path}: it holds a {kind}, which is not a mesh that pwg reads. Convert it to an "
            "unstructured grid in ParaView, and save that as a .vtu file"
        )
    return kind


def _is_vtkhdf(path: Path) -> bool:
    """Return whether an HDF5 file is laid out as VTKHDF."""
    import h5py

    with h5py.File(path, "r") as file:
        return "VTKHDF" in file


def _xml(path: Path) -> Element:
    """Return the root of a file that lists other files."""
    # Appended data are raw bytes, which are not XML.
    text, appended, _ = path.read_bytes().partition(b"<AppendedData")
    try:
        return fromstring(text.lstrip() + (b"</VTKFile>" if appended else b""))
    except ParseError as error:
        raise InputError(
            f"{path}: its XML is damaged or incomplete ({error}). If a run is still writing it, "
            "wait for that to end; otherwise write it again"
        ) from None


def _listed_file(path: Path, name: str) -> Path:
    """Return the path of a file that `path` lists."""
    for spelling in (name, name.replace("\\", "/")):
        if (listed := path.parent / spelling).is_file():
            return listed
    raise InputError(
        f"{path}: it lists the file {path.parent / name}, which does not exist. Copy the listed "
        "files along with it"
    )


def _block_entries(parent: Element, names: tuple[str, ...]) -> Iterator[_Entry]:
    """Yield the files below an element of a multiblock file."""
    for index, child in enumerate(parent):
        name = child.get("name") or child.get("index") or str(index)
        own = names if parent.tag in _PARTITIONED else (*names, name)
        if file := child.get("file"):
            yield own, file
        else:
            yield from _block_entries(child, own)


def _collection_steps(path: Path) -> dict[float | None, list[_Entry]]:
    """Return the files of a .pvd file by their time, which is None if they have none."""
    datasets: dict[float | None, list[Element]] = {}
    for dataset in _xml(path).iterfind("Collection/DataSet[@file]"):
        stamp = dataset.get("timestep")
        datasets.setdefault(_time(path, stamp) if stamp else None, []).append(dataset)
    return {time: _part_entries(parts) for time, parts in datasets.items()}


def _part_entries(parts: list[Element]) -> list[_Entry]:
    """Return the files of one time, named by the first attribute that tells them apart."""
    files = [part.attrib["file"] for part in parts]
    if len(parts) == 1:
        return [(tuple(filter(None, [parts[0].get("name")])), files[0])]
    for attribute in ("name", "group", "part"):
        names = [part.get(attribute, "") for part in parts]
        if all(names) and len(set(names)) > 1:
            break
    else:
        names = [Path(file).stem for file in files]
    return [((name,), file) for name, file in zip(names, files)]


def _series_steps(path: Path) -> dict[float | None, list[_Entry]]:
    """Return the files of ParaView's JSON list of files by their time."""
    try:
        files = json.loads(path.read_bytes())["files"]
        stamps = {str(file["time"]): str(file["name"]) for file in files}
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f'{path}: it is not a complete JSON list of "files", each with a "name" and a "time". '
            "Name one of the files of the series instead"
        ) from None
    return {_time(path, stamp): [((), name)] for stamp, name in stamps.items()}


def _time(path: Path, text: str) -> float:
    """Return the number that a list of files gives as a time."""
    try:
        return float(text)
    except ValueError:
        raise InputError(f'{path}: its time "{text}" is not a number. Correct it') from None
